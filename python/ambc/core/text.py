"""Text from the air or from a file is untrusted. These keep it text wherever it is written."""

import re


def printable(text: str | bytes) -> str:
    """Return one line with every control character, and every byte that is not UTF-8, escaped."""
    if isinstance(text, bytes):
        text = text.replace(b"\\", b"\\\\").decode("utf-8", "backslashreplace")
    return "".join(each if each.isprintable() else each.encode("unicode_escape").decode() for each in text)


def csv_cell(value: object) -> object:
    """Return a value that a spreadsheet will not run as a formula."""
    if not isinstance(value, str | bytes):
        return value
    text = re.sub(r';(?=[\s"]*[-=+@])', ";'", printable(value))  # some split at semicolons, whatever the quotes
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
