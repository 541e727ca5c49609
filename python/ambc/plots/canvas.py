"""Matplotlib figures that need no display."""

from pathlib import Path

import matplotlib.figure

from ..core.outputs import whole_file
from ..core.text import printable


def new_canvas(width: float, height: float) -> matplotlib.figure.Figure:
    """Return a figure of this size, in inches."""
    return matplotlib.figure.Figure((width, height), layout="constrained")


def plain(text: object) -> str:
    """Return a user's text so that Matplotlib does not take it for mathematics."""
    return printable(str(text)).replace("$", r"\$")


def save(canvas: matplotlib.figure.Figure, path: Path) -> None:
    with whole_file(path) as file:
        canvas.savefig(file, format=path.suffix[1:].lower(), dpi=110)
