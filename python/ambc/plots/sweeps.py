"""Draw a sweep's rows: error rates against the swept parameter, with a curve for each combination of the others."""

import math
import textwrap
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.ticker
import matplotlib.transforms
import numpy as np
from scipy import special

from ..core.errors import BadInput
from ..core.notices import notify_once
from ..simulation.model import PAPERS_SNR_DB
from . import COLOURS
from .canvas import log_axis, new_canvas, plain, save
from .words import AXES, Row, in_words, title_of

# Each measure's column, its words, and its value where nothing was heard.
MEASURES = {
    "ber": ("ber", "bit error rate", 0.5),
    "packet-loss": ("packet_loss", "packet loss", 1.0),
    "goodput": ("goodput_bps", "goodput, bit/s", 0.0),
}
# The marker and the legend of each kind of point that is no plain measurement. All but the first are a row's ``note``.
_MARKS = {
    "no error": ("v", "no {} (bar: 95% upper bound)"),
    "nothing heard": ("x", "nothing heard"),
    "loss is a lower bound": ("^", "lower bound"),
    "loss unknown": ("$?$", "loss unknown"),
}
_MARKERS = "osDPph<>"
_DASHES = ("-", "--", "-.", ":")
_APART = 4.5 / 72  # inches, between marks that share a place on the frame
_MOST_NAMED = 24  # curves that a legend has room for
_NARROW = 5.0  # inches, under which the type is smaller and the legend goes below
_LINE = 0.16  # inches, of a legend
_LETTER = 0.58 / 72  # inches of width for each point of a font's size


class Look(NamedTuple):
    """How to draw. None chooses by the rows.

    Attributes:
        labels: for the curves, in the legend's order.
        size: the width and the height, in inches.
    """

    measure: str | None = None
    axis: str | None = None
    title: str | None = None
    x_label: str | None = None
    y_label: str | None = None
    labels: Sequence[str] | None = None
    size: tuple[float, float] = (7.16, 4.0)


def draw_sweep(rows: list[Row], varied: list[str], path: Path, look: Look) -> None:
    """Plot one of the ``MEASURES`` against a column. A row that cannot be drawn is named in a notice."""
    snr = look.axis if look.axis in ("snr_db", "cnr_db") else "cnr_db" if _has(rows, "cnr_db") else "snr_db"
    rows = [_with_snr(row, snr) for row in rows]
    renamed = {"alpha2": "alpha2" if look.axis == "alpha2" else "reflection_db", "snr_db": snr, "cnr_db": snr}
    varied = [*dict.fromkeys(renamed.get(name, name) for name in varied)]
    measure = look.measure or _usual_measure(rows)
    axis = look.axis or _swept(rows, varied, snr)
    rows = _drawable(rows, axis, measure)
    names = [name for name in varied if name != axis]
    curves = _curves(rows, names)
    if look.labels and len(look.labels) != len(curves):
        raise BadInput(f"give one --label for each of the {len(curves)} curves: {'; '.join(curves)}")
    for label, name in zip(look.labels or (), curves, strict=False):  # sorting the rows changes the curves' order
        notify_once(f"{label!r} labels the curve of {name or 'all rows'}")
    width = look.size[0]
    with matplotlib.rc_context({"font.size": 8 if width < _NARROW else 10, "legend.fontsize": "small"}):
        canvas = new_canvas(*look.size)
        axes = canvas.subplots()
        places = _lay_out_x(axes, [row[axis] for row in rows], axis, width)
        marks = set()
        taken = Counter[float]()
        for label, own, style in zip(look.labels or curves, curves.values(), _styles(curves, names), strict=True):
            style |= {"label": f" {plain(label)}" if label else ""}  # Matplotlib hides a label that opens with _
            style |= {"linestyle": ""} if isinstance(own[0][axis], str) else {}
            marks |= draw_curve(axes, [places[row[axis]] for row in own], own, measure, style, taken)
        is_measured_snr = axis == "snr_db" and rows[0].get("path") == "capture"
        x_label = "measured Es/N0 of the direct path, dB" if is_measured_snr else AXES.get(axis, plain(axis))
        axes.set_xlabel(x_label if look.x_label is None else plain(look.x_label))
        axes.set_ylabel(MEASURES[measure][1] if look.y_label is None else plain(look.y_label))
        title = title_of(rows, [*varied, axis]) if look.title is None else look.title
        axes.set_title("\n".join(_wrapped(plain(line), 0.85 * width) for line in title.split("\n")), fontsize="medium")
        lay_out_y(axes, rows, measure)
        _add_legend(axes, marks, "error" if measure == "ber" else "loss", width)
        save(canvas, path)


def draw_curve(
    axes: Any, x: Sequence[float], rows: list[Row], measure: str, style: dict[str, Any], taken: Counter[float]
) -> set[str]:
    """Plot rows with their 95% intervals. Return the kinds of ``_MARKS`` among them.

    A mark that has no height stands on the frame, beside those that have ``taken`` its place.
    """
    places = np.array(x)
    kinds = np.array([_kind(row, measure) for row in rows])
    value, low, high = np.array([_interval(row, measure) for row in rows], float).T
    is_plain = kinds == ""
    joined = np.where(is_plain | (kinds == "nothing heard"), value, np.nan)
    axes.plot(places, joined, markevery=list(is_plain), markersize=4, linewidth=1.1, **style)
    bars = np.maximum([value - low, high - value], 0)
    has_bar = (is_plain | (kinds == "no error")) & (high > low)
    if has_bar.any():
        thin = {"fmt": "none", "ecolor": style["color"], "elinewidth": 0.6, "capsize": 1.5, "zorder": 1}
        axes.errorbar(places[has_bar], value[has_bar], bars[:, has_bar], **thin)
    for place, height, kind in zip(places[~is_plain], value[~is_plain], kinds[~is_plain], strict=True):
        look = {"marker": _MARKS[kind][0], "color": style["color"], "markerfacecolor": style.get("markerfacecolor")}
        if kind in ("no error", "loss unknown"):
            aside = _APART * math.ceil(taken[place] / 2) * (-1) ** taken[place]
            taken[place] += 1
            on_frame = matplotlib.transforms.offset_copy(axes.get_xaxis_transform(), axes.figure, aside)
            look |= {"transform": on_frame, "clip_on": False, "zorder": 3}
            height = 0
        axes.plot(place, height, markersize=5, **look)
    return {*kinds} - {""}


def lay_out_y(axes: Any, rows: list[Row], measure: str) -> None:
    """Show each measured point. A formula's curve, which has no interval, may run off the foot."""
    axes.grid(alpha=0.3)
    if measure == "goodput":
        axes.set_ylim(-0.03 * (top := max(axes.get_ylim()[1], 1)), top)
        return
    known = [row for row in rows if _kind(row, measure) != "loss unknown" and not _is_formula(row)] or rows
    value, low, high = np.array([_interval(row, measure) for row in known], float).T
    feet = np.where(value > 0, np.maximum(low, value / 10), high)
    log_axis(axes, np.min(feet, where=feet > 0, initial=0.5), np.max(high, where=high > 0, initial=0) or 1)


def _has(rows: list[Row], column: str) -> bool:
    return any(row.get(column) is not None for row in rows)


def _is_formula(row: Row) -> bool:
    return bool(row.get("curve")) and row.get("ber_high") is None


def _with_snr(row: Row, kind: str) -> Row:
    """Return a simulated row with its SNR as this kind."""
    other, step = ("snr_db", -PAPERS_SNR_DB) if kind == "cnr_db" else ("cnr_db", PAPERS_SNR_DB)
    if row.get(other) is None or row.get("path") == "capture":
        return row
    return row | {kind: row[other] + step, other: None}


def _usual_measure(rows: list[Row]) -> str:
    """Return the BER if every row in which something was heard has one; a switch has no bits in slots."""
    heard = [row for row in rows if row.get("note") != "nothing heard"]
    has_loss = _has(rows, "packet_loss") or any(row.get("note") for row in heard)
    if heard and all(row["ber"] is not None for row in heard):
        return "ber"
    return "packet-loss" if has_loss else "goodput" if _has(heard, "goodput_bps") and not _has(rows, "ber") else "ber"


def _swept(rows: list[Row], varied: list[str], snr: str) -> str:
    """Return the number that takes the most values, or else the name that does."""
    if any(row.get("path") == "capture" for row in rows):
        has_levels = all(row.get("reflection_db") is not None for row in rows)
        return "distance_m" if _has(rows, "distance_m") else "reflection_db" if has_levels else "recording"

    def merit(name: str) -> tuple[bool, int]:
        values = {row.get(name) for row in rows} - {None}
        return not any(isinstance(each, str) for each in values), len(values)

    return max(varied or [snr, "reflection_db"], key=merit)


def _drawable(rows: list[Row], axis: str, measure: str) -> list[Row]:
    """Return the rows that have a place and a value, in the axis's order."""
    column = MEASURES[measure][0]
    lacks = [
        axis if row.get(axis) is None else column if row.get(column) is None and not _kind(row, measure) else None
        for row in rows
    ]
    if all(lacks):
        raise BadInput(
            f"no row has a value of {lacks[0]}; choose another with {'--x' if lacks[0] == axis else '--plot'}"
        )
    for name in dict.fromkeys(filter(None, lacks)):
        left = [row.get("recording") or f"row {i + 1}" for i, row in enumerate(rows) if lacks[i] == name]
        notify_once(f"warning: not drawn, for lack of {name}: {', '.join(left)}")
    kept = [row for row, lack in zip(rows, lacks, strict=True) if not lack]
    if any(isinstance(row[axis], str) for row in kept):
        return [row | {axis: in_words(axis, str(row[axis])) or row[axis]} for row in kept]
    return sorted(kept, key=lambda row: row[axis])


def _curves(rows: list[Row], names: list[str]) -> dict[str, list[Row]]:
    """Group the rows by their other settings. Where two curves would get the same words, they keep their values."""
    curves: dict[Any, list[Row]] = {}
    for row in rows:
        curves.setdefault(row.get("curve") or tuple(row.get(name) for name in names), []).append(row)
    labels = [key if isinstance(key, str) else ", ".join(filter(None, map(in_words, names, key))) for key in curves]
    return {
        label if labels.count(label) == 1 else ", ".join(map(str, key)): own
        for label, (key, own) in zip(labels, curves.items(), strict=True)
    }


def _styles(curves: dict[str, list[Row]], names: list[str]) -> list[dict[str, Any]]:
    """Tell curves apart by marker and dashes, not by colour alone.

    Those that differ only in scheme, or else in the last of several settings, share a colour and a marker.
    """
    dashed = names[-1] if len(names) > 1 and "scheme" not in names else "scheme"
    families = [label.replace(in_words(dashed, own[0].get(dashed)), "", 1) for label, own in curves.items()]
    numbers = [*dict.fromkeys(families)]
    styles = []
    for i, (family, own) in enumerate(zip(families, curves.values(), strict=True)):
        number = numbers.index(family)
        variant = families[:i].count(family) + number // len(_MARKERS)
        colour = COLOURS[number % len(COLOURS)]
        dashes = _DASHES[(variant if len(numbers) < len(families) else number) % len(_DASHES)]
        marker = {"marker": _MARKERS[number % len(_MARKERS)], "markerfacecolor": "white" if variant % 2 else colour}
        formula = {"color": "grey", "linestyle": _DASHES[2 + i % 2]}
        styles.append(formula if _is_formula(own[0]) else {"color": colour, "linestyle": dashes, **marker})
    return styles


def _kind(row: Row, measure: str) -> str:
    """Return a row's kind in ``_MARKS``, or "" for a plain measurement."""
    note = row.get("note")
    if note == "nothing heard" or (note in _MARKS and measure == "packet-loss"):
        return note
    return "no error" if measure != "goodput" and row.get(MEASURES[measure][0]) == 0 else ""


def _interval(row: Row, measure: str) -> list[float | None]:
    """Return the value, and the ends of its 95% interval if it has one."""
    column, _, unheard = MEASURES[measure]
    value = unheard if row.get("note") == "nothing heard" else row.get(column)
    if measure == "ber" and not row.get("note"):
        return [value, *(value if row.get(each) is None else row[each] for each in ("ber_low", "ber_high"))]
    # Clopper and Pearson's interval. Packets that share a draw of the channels count as one.
    count = min(row.get("packets_sent") or 0, row.get("draws") or math.inf)
    if measure != "packet-loss" or row.get("note") or value is None or not count:
        return [value] * 3
    lost = value * count
    low = special.betaincinv(lost, count - lost + 1, 0.025) if lost > 0 else 0
    return [value, low, special.betaincinv(lost + 1, count - lost, 0.975) if lost < count else 1]


def _lay_out_x(axes: Any, values: list[Any], axis: str, width: float) -> dict[Any, float]:
    """Return each value's place. A few values that fill the axis evenly are its ticks."""
    values = [*dict.fromkeys(values)]
    if isinstance(values[0], str):
        is_crowded = len(values) * max(map(len, values)) > _letters_in(0.8 * width)
        slant = {"rotation": 45, "ha": "right"} if is_crowded else {}
        axes.set_xticks(range(len(values)), [*map(plain, values)], **slant)
        axes.set_xlim(-0.5, len(values) - 0.5)
        return {value: place for place, value in enumerate(values)}
    is_log = not axis.endswith("_db") and 0 < 8 * values[0] <= values[-1] and len({*np.diff(values).round(9)}) > 1
    if is_log:
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(
            matplotlib.ticker.LogLocator(subs=(1, 2, 5) if values[-1] < 1e3 * values[0] else (1,))
        )
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_locator(matplotlib.ticker.NullLocator())
    scaled = np.log(values) if is_log else np.array(values, float)
    ends = scaled[[0, -1]] + np.array([-0.05, 0.05]) * (np.ptp(scaled) or 20)
    axes.set_xlim(np.exp(ends) if is_log else ends)
    steps = np.diff(scaled)
    if len(values) <= 2 * width + 1 and all(steps > 0.1 * steps.sum()) and all(float(f"{x:.3g}") == x for x in values):
        axes.set_xticks(values)
    return {value: value for value in values}


def _add_legend(axes: Any, marks: set[str], noun: str, width: float) -> None:
    """Put it beside the axes, or in a narrow figure below them. The figure grows taller if it must."""
    if len(axes.get_legend_handles_labels()[0]) > _MOST_NAMED:
        notify_once(f"warning: over {_MOST_NAMED} curves, so the plot has no legend; sweep fewer settings at once")
        return
    for marker, label in (each for kind, each in _MARKS.items() if kind in marks):
        axes.plot(
            [], [], marker=marker, linestyle="", color="dimgrey", markerfacecolor="none", label=label.format(noun)
        )
    handles, labels = axes.get_legend_handles_labels()
    labels = [_wrapped(each.strip(), (0.9 if width < _NARROW else 0.36) * width) for each in labels]
    lines = sum(each.count("\n") + 1 for each in labels)
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    height = (lines + 5) * _LINE
    if width < _NARROW:
        columns = 2 if all(len(each) <= _letters_in(0.47 * width) for each in labels) else 1
        slanted = max((len(each.get_text()) for each in axes.get_xticklabels() if each.get_rotation()), default=0) / 2
        below = matplotlib.transforms.blended_transform_factory(axes.figure.transFigure, axes.transAxes)
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
        place |= {"borderaxespad": 4.5 + slanted, "ncol": columns}
        height = (lines / columns + slanted + 14) * _LINE
    if handles:
        axes.legend(handles, labels, frameon=False, handlelength=2.6, labelspacing=0.3, columnspacing=1, **place)
        axes.figure.set_figheight(max(axes.figure.get_figheight(), height))


def _letters_in(inches: float) -> int:
    return int(inches / (_LETTER * matplotlib.rcParams["font.size"]))


def _wrapped(text: str, inches: float) -> str:
    return textwrap.fill(text, _letters_in(inches))
