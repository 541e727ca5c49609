"""Matplotlib figures that need no display."""

import math
from pathlib import Path
from typing import Any

import matplotlib.figure
import matplotlib.ticker

from ..core.outputs import whole_file
from ..core.text import printable


def new_canvas(width: float, height: float) -> matplotlib.figure.Figure:
    """Return a figure of this size, in inches."""
    return matplotlib.figure.Figure((width, height), layout="constrained")


def plain(text: object) -> str:
    """Return a user's text so that Matplotlib does not take it for mathematics."""
    return printable(str(text)).replace("$", r"\$")


def least_span(axes: Any, span: float) -> None:
    """Widen the y axis about its middle, so that rounding in a flat curve does not look like fading."""
    low, high = axes.get_ylim()
    if high - low < span:
        axes.set_ylim((low + high - span) / 2, (low + high + span) / 2)


def log_axis(axes: Any, low: float, high: float) -> None:
    """Make the y axis logarithmic, over these values and a decade at least. A short one has ticks at 1, 2 and 5."""
    low = min(low, high / 10)
    steps = (1, 2, 5) if high < 300 * low else (1,)
    decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    ticks = [float(f"{step}e{decade}") for decade in decades for step in steps]
    axes.set_yscale("log")
    axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks] if low >= 1e-4 and len(steps) > 1 else None)
    if low < 1e-4:
        axes.yaxis.set_major_formatter(matplotlib.ticker.LogFormatterSciNotation(minor_thresholds=(math.inf, math.inf)))
    axes.yaxis.set_minor_formatter(matplotlib.ticker.NullFormatter())
    axes.set_ylim(max(tick for tick in ticks if tick <= low) / 1.15, high * 1.3)


def save(canvas: matplotlib.figure.Figure, path: Path) -> None:
    """Write a picture about 1,000 dots wide. A PDF gets TrueType fonts, since journals refuse those of Type 3."""
    with whole_file(path) as file, matplotlib.rc_context({"pdf.fonttype": 42}):
        canvas.savefig(file, format=path.suffix[1:].lower(), dpi=max(110, round(1050 / canvas.get_figwidth())))
