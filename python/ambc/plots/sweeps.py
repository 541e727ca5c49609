"""Draw a sweep's rows: error rates against the swept parameter, with a curve for each combination of the others."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
from scipy import special

from ..core.errors import BadInput
from . import COLOURS
from .canvas import new_canvas, plain, save

Row = dict[str, Any]
AXES = {
    "snr_db": "SNR, dB (the paper's 1/N0; Es/N0 is 3 dB higher)",
    "reflection_db": "reflection, dB",
    "alpha2": r"$\alpha^2$",
    "iterations": "EM iterations",
    "subcarriers": "subcarriers, L",
    "taps": "taps, P",
    "symbols": "symbols in a slot, M",
    "prefix": "cyclic prefix, samples",
    "decay_db": "decay from tap to tap, dB",
    "spread": "spread, symbols a bit",
    "message_bytes": "message, bytes",
    "missed": "share of slots missed",
    "doppler_hz": "Doppler shift, Hz",
    "cfo_hz": "frequency offset, Hz",
    "clock_ppm": "clock error, ppm",
    "linewidth_hz": "phase noise linewidth, Hz",
    "chip_rate": "chip rate, Hz",
    "shift": "shift, Hz",
    "rate": "sample rate, Hz",
    "delay_spread_ns": "delay spread, ns",
    "rician_k": "Rician factor, K",
    "frequency": "frequency, Hz",
    "direct_m": "transmitter to receiver, m",
    "incoming_m": "transmitter to BD, m",
    "outgoing_m": "BD to receiver, m",
    "distance_m": "distance, m",
    "estimate_snr_db": "SNR of the BD's estimate, dB",
    "estimate_age_ms": "age of the BD's estimate, ms",
    "filter_bits": "bits of its filter's coefficients",
    "timing_error": "its timing error, samples",
    "bd_clock_ppm": "its clock error, ppm",
}
MEASURES = {"ber": "BER", "packet-loss": "packet loss", "goodput": "goodput, bit/s"}
_COLUMNS = {"ber": "ber", "packet-loss": "packet_loss", "goodput": "goodput_bps"}
_LINES = (("-", "o"), ("--", "s"), (":", "D"), ("-.", "^"))
_MOST_NAMED = 24  # curves that a legend has room for


def draw_curve(axes: Any, x: Sequence[Any], rates: np.ndarray, **style: Any) -> None:
    """Plot (n, 3) rates with their intervals. One with no error is a triangle at its upper bound."""
    rate, low, high = rates.T
    places = np.array(x)
    seen = np.where(rate > 0, rate, np.nan)
    bars = np.maximum([seen - low, high - seen], 0)
    axes.errorbar(places, seen, bars, markersize=4, capsize=2, elinewidth=0.6, **style)
    axes.plot(places[rate == 0], high[rate == 0], "v", color=style["color"], markerfacecolor="none", markersize=7)


def finish_axes(axes: Any, has_bounds: bool, scale: Literal["log", "linear"] = "log") -> None:
    if has_bounds:
        axes.plot([], [], "v", color="grey", markerfacecolor="none", label="no error: 95% upper bound")
    axes.set_yscale(scale)
    axes.grid(alpha=0.3)
    if 0 < len(axes.get_legend_handles_labels()[0]) <= _MOST_NAMED + 1:
        axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small", handlelength=3)


def draw_sweep(rows: list[Row], varied: list[str], path: Path, measure: str | None, axis: str | None) -> None:
    """Plot one of the ``MEASURES`` against a column. None chooses by the rows."""
    varied = ["reflection_db" if name == "alpha2" else name for name in varied]
    measure = measure or _usual_measure(rows)
    axis = axis or _swept(rows, varied)
    for name in (axis, _COLUMNS[measure]):
        if all(row.get(name) is None for row in rows):
            raise BadInput(f"no row has a value of {name}; choose another with {'--x' if name == axis else '--plot'}")
    rows = [row for row in rows if row.get(axis) is not None]
    is_named = any(isinstance(row[axis], str) for row in rows)
    canvas = new_canvas(8.6, 4.6)
    axes = canvas.subplots()
    has_bounds = False
    styles = itertools.cycle(itertools.product(_LINES, COLOURS))
    for label, own in _curves(rows if is_named else sorted(rows, key=lambda row: row[axis]), varied, axis).items():
        (line, marker), colour = next(styles)
        style: dict[str, Any] = {
            "label": label,
            "color": colour,
            "linestyle": "" if is_named else line,
            "marker": marker,
        }
        x = [plain(row[axis]) if is_named else row[axis] for row in own]
        if measure == "goodput":
            axes.plot(x, np.array([row["goodput_bps"] for row in own], float), markersize=4, clip_on=False, **style)
            continue
        rates = np.array([_ber(row) if measure == "ber" else _packet_loss(row) for row in own], float)
        draw_curve(axes, x, rates, **style)
        has_bounds |= bool(np.any(rates[:, 0] == 0))
    values = [row[axis] for row in rows]
    if not is_named and not axis.endswith("_db") and 0 < 16 * min(values) <= max(values):
        axes.set_xscale("log")
    if is_named and sum(len(plain(each)) for each in set(values)) > 70:
        axes.tick_params("x", labelrotation=60)
    axes.set_title(_title(rows, [*varied, axis]), fontsize="medium")
    is_measured_snr = axis == "snr_db" and rows[0].get("path") == "capture"
    axes.set_xlabel("Es/N0 of the direct path, dB" if is_measured_snr else AXES.get(axis, plain(axis)))
    axes.set_ylabel(MEASURES[measure] + ("" if measure == "goodput" else ", with 95% intervals"))
    finish_axes(axes, has_bounds, "linear" if measure == "goodput" else "log")
    if measure == "goodput":
        axes.set_ylim(0, None)
    save(canvas, path)


def _usual_measure(rows: list[Row]) -> str:
    """Return the first that every row has; a switch has no bits in slots. Or else the first that any has."""
    for enough in (all, any):
        for measure, column in _COLUMNS.items():
            if enough(row[column] is not None for row in rows) and (enough is any or measure != "goodput"):
                return measure
    return "ber"


def _swept(rows: list[Row], varied: list[str]) -> str:
    """Return the number that takes the most values, or else the name that does."""
    if any(row.get("path") == "capture" for row in rows):
        numbers = (name for name in ("distance_m", "reflection_db") if all(row.get(name) is not None for row in rows))
        return next(numbers, "recording")

    def merit(name: str) -> tuple[bool, int]:
        values = {row.get(name) for row in rows} - {None}
        return not any(isinstance(each, str) for each in values), len(values)

    return max(varied or ["snr_db", "reflection_db"], key=merit)


def _curves(rows: list[Row], varied: list[str], axis: str) -> dict[str, list[Row]]:
    curves: dict[str, list[Row]] = {}
    for row in rows:
        named = [_named(name, row[name]) for name in varied if name != axis and row.get(name) not in (None, "")]
        curves.setdefault(plain(row.get("curve") or ", ".join(named)).lstrip("_"), []).append(row)
    return curves


def _title(rows: list[Row], left_out: list[str]) -> str:
    names = ("path", "carrier", "protocol", "scheme", "detector", "profile", "snr_db", "reflection_db")
    shared = {name: {row.get(name) for row in rows} for name in names if name not in left_out}
    fixed = {name: values.pop() for name, values in shared.items() if len(values) == 1}
    return plain(", ".join(_named(name, value) for name, value in fixed.items() if value not in (None, "")))


def _named(name: str, value: Any) -> str:
    if isinstance(value, str):
        return value
    words = name.removesuffix("_db").replace("snr", "SNR").replace("_", " ")
    return f"{words} {value:.4g}{' dB' if name.endswith('_db') else ''}"


def _ber(row: Row) -> list[float | None]:
    return [row["ber"], *(row["ber"] if row[each] is None else row[each] for each in ("ber_low", "ber_high"))]


def _packet_loss(row: Row) -> list[float | None]:
    """Give Clopper and Pearson's interval. Packets that share a draw of the channels count as one."""
    loss = row["packet_loss"]
    count = min(row["packets_sent"] or 0, row.get("draws") or np.inf)
    if loss is None or not count:
        return [loss] * 3
    lost = loss * count
    low = special.betaincinv(lost, count - lost + 1, 0.025) if lost > 0 else 0
    return [loss, low, special.betaincinv(lost + 1, count - lost, 0.975) if lost < count else 1]
