"""Slots, constellations, schemes, errors, and safe text and outputs."""
