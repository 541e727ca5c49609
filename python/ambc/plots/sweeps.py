"""Draw a sweep's rows: error rates against the swept parameter, with a curve for each combination of the others."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import binomtest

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
}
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


def finish_axes(axes: Any, has_bounds: bool) -> None:
    if has_bounds:
        axes.plot([], [], "v", color="grey", markerfacecolor="none", label="no error: 95% upper bound")
    axes.set_yscale("log")
    axes.grid(alpha=0.3)
    if 0 < len(axes.get_legend_handles_labels()[0]) <= _MOST_NAMED + 1:
        axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small", handlelength=3)


def draw_sweep(rows: list[Row], varied: list[str], path: Path) -> None:
    """Plot the BER, or the packet loss if some point has no bits in slots, as a switch has not."""
    varied = ["reflection_db" if name == "alpha2" else name for name in varied]
    axis = _swept(rows, varied)
    by_packets = any(row["ber"] is None for row in rows)
    curves: dict[str, list[Row]] = {}
    for row in sorted(rows, key=lambda each: 0 if isinstance(each[axis], str) else each[axis]):
        label = ", ".join(plain(_named(name, row[name])) for name in varied if name != axis)
        curves.setdefault(label.lstrip("_"), []).append(row)
    canvas = new_canvas(8.6, 4.6)
    axes = canvas.subplots()
    has_bounds = False
    for (label, own), ((line, marker), colour) in zip(
        curves.items(), itertools.cycle(itertools.product(_LINES, COLOURS))
    ):
        rates = np.array(
            [_packet_loss(row) if by_packets else [row["ber"], row["ber_low"], row["ber_high"]] for row in own], float
        )
        is_named = isinstance(own[0][axis], str)
        x = [plain(row[axis]) if is_named else row[axis] for row in own]
        draw_curve(axes, x, rates, label=label, color=colour, linestyle="" if is_named else line, marker=marker)
        has_bounds |= bool(np.any(rates[:, 0] == 0))
    values = [row[axis] for row in rows]
    if not isinstance(values[0], str) and not axis.endswith("_db") and 0 < 16 * min(values) <= max(values):
        axes.set_xscale("log")
    fixed = [
        name
        for name in ("path", "carrier", "scheme", "detector", "snr_db", "reflection_db")
        if name not in (*varied, axis)
    ]
    axes.set_title(", ".join(plain(_named(name, rows[0][name])) for name in fixed), fontsize="medium")
    axes.set(xlabel=AXES.get(axis, axis), ylabel=f"{'packet loss' if by_packets else 'BER'}, with 95% intervals")
    finish_axes(axes, has_bounds)
    save(canvas, path)


def _swept(rows: list[Row], varied: list[str]) -> str:
    """Return the number that takes the most values, or else the name that does."""
    return max(
        varied or ["snr_db"], key=lambda name: (not isinstance(rows[0][name], str), len({row[name] for row in rows}))
    )


def _named(name: str, value: Any) -> str:
    if isinstance(value, str):
        return value
    return (
        f"{name.removesuffix('_db').replace('snr', 'SNR').replace('_', ' ')} {value:.4g}{' dB' * name.endswith('_db')}"
    )


def _packet_loss(row: Row) -> list[float]:
    if not (sent := int(row["packets_sent"] or 0)):
        return [np.nan] * 3
    return [row["packet_loss"], *binomtest(round(row["packet_loss"] * sent), sent).proportion_ci()]
