"""The one receive path, with its records and its diagnosis."""
