"""The inspection sheet: one picture to read, or to attach to a question."""

import textwrap
from pathlib import Path
from typing import Any

import numpy as np

from ..core.maths import decibels
from ..reception.inspection.rates import spectrum_of
from ..reception.inspection.result import Inspection
from . import BACKSCATTER, DIRECT
from .canvas import least_span, new_canvas, plain, save

_COLUMNS = 512
_SHOWN_SLOTS = 600
_SHOWN_CYCLES = 20


def draw_sheet(found: Inspection, first_s: float, lines: list[str], path: Path) -> None:
    """Draw an inspection under its report. ``first_s`` is the time of its first sample."""
    lines = [part for line in lines for part in textwrap.wrap(line, 150, subsequent_indent="    ", max_lines=2)]
    canvas = new_canvas(12.4, 7.2 + 0.17 * len(lines))
    layout = [["text"] * 2, ["spectrogram", "channels"], ["slots", "channels"], ["waveform", "rates"]]
    axes = canvas.subplot_mosaic(layout, height_ratios=[0.17 * len(lines), 2.1, 1.2, 2], width_ratios=[3, 2])  # type: ignore[arg-type]
    axes["text"].axis("off")
    axes["text"].text(0, 1, "\n".join(map(plain, lines)), va="top", fontsize=9.5, in_layout=False)
    span = (first_s, first_s + found.samples / found.rate)
    _spectrogram(axes["spectrogram"], found, span)
    _slots(axes["slots"], found, span)
    _channels(axes["channels"], found)
    _waveform(axes["waveform"], found, first_s)
    _rates(axes["rates"], found)
    save(canvas, path)


def _unit(found: Inspection) -> tuple[float, str]:
    return (1e6, "MHz") if found.rate >= 1e6 else (1e3, "kHz")


def _note(axes: Any, words: str) -> None:
    axes.text(0.5, 0.5, words, ha="center", va="center", color="grey", transform=axes.transAxes)
    axes.set_yticks([])


def _spectrogram(axes: Any, found: Inspection, span: tuple[float, float]) -> None:
    spectra = found.band.spectra
    size, unit = _unit(found)
    firsts = np.arange(0, len(spectra), len(spectra) // _COLUMNS + 1)
    means = np.add.reduceat(spectra, firsts) / np.diff(firsts, append=len(spectra))[:, None]
    picture = decibels(means.T / found.band.noise)
    edge = found.rate / 2 / size
    image = axes.imshow(
        picture, origin="lower", aspect="auto", extent=(*span, -edge, edge), vmin=-3, vmax=max(picture.max(), 10)
    )
    axes.figure.colorbar(image, cax=axes.inset_axes((1.01, 0, 0.02, 1)), label="dB over the noise")
    axes.set(title="Spectrogram", ylabel=f"{unit} from the centre")


def _slots(axes: Any, found: Inspection, span: tuple[float, float]) -> None:
    axes.set(title="Slots that were found", xlabel="seconds", xlim=span)
    if not found.found:
        return _note(axes, "none: this is no carrier that we demodulate")
    facts = found.found.facts
    some = facts[:: len(facts) // _SHOWN_SLOTS + 1]
    snrs = found.found.snrs_db[:: len(facts) // _SHOWN_SLOTS + 1]
    starts, ends = (span[0] + some[name] / found.rate for name in ("start", "end"))
    axes.hlines(snrs, starts, ends, DIRECT, linewidth=2)
    axes.plot(starts, snrs, "|", color=DIRECT, markersize=6)
    axes.set(ylabel="SNR, dB", ylim=(snrs.min() - 3, snrs.max() + 3))


def _channels(axes: Any, found: Inspection) -> None:
    size, unit = _unit(found)
    level = found.reflection_db
    if found.found and not found.shift_hz:
        hertz, direct, backscatter = found.found.channels(found.keying)
    else:
        hertz = found.band.frequencies
        direct = found.band.spectra.mean(axis=0)
        backscatter = np.zeros(0)
    axes.plot(
        hertz / size,
        decibels(direct / (direct.mean() + 1e-30)),
        color=DIRECT,
        label="direct" if found.found else "signal",
    )
    if backscatter.any():
        axes.plot(hertz / size, decibels(backscatter / direct.mean()), color=BACKSCATTER, label="backscatter")
    elif level is not None:
        axes.axhline(level, color=BACKSCATTER, linestyle="--", label="backscatter, mean level")
    axes.set(title="Channels", xlabel=f"{unit} from the centre", ylabel="dB over the direct path's mean")
    least_span(axes, 10)
    axes.legend(frameon=False)
    axes.grid(alpha=0.3)


def _waveform(axes: Any, found: Inspection, first_s: float) -> None:
    axes.set(title="The reflection over time (a part)", xlabel="seconds")
    if not (keying := found.keying):
        axes.set_xticks([])
        return _note(axes, "no switching was seen")
    rows = len(keying.state)
    changes = np.count_nonzero(np.diff(keying.state[np.abs(keying.state) > 0.6] > 0))
    count = min(max(2 * _SHOWN_CYCLES * rows // (changes + 1), 100), 4000, rows)
    first = min(int(np.argmax(np.abs(keying.state[rows // 4 :]) > 0.8)) + rows // 4, rows - count)
    times = keying.times[first : first + count] + first_s
    state = keying.state[first : first + count]
    gaps = np.flatnonzero(np.diff(times) > 3 * np.median(np.diff(times))) + 1
    axes.plot(
        np.insert(times, gaps, np.nan),
        np.insert(state, gaps, np.nan),
        ".-",
        color=BACKSCATTER,
        markersize=2,
        linewidth=0.7,
    )
    axes.set(ylabel="state", ylim=(-2.1, 2.1))
    axes.ticklabel_format(axis="x", useOffset=False)
    axes.locator_params("x", nbins=6)


def _rates(axes: Any, found: Inspection) -> None:
    axes.set(title="Its spectrum, without the shift" if found.shift_hz else "Its spectrum", xlabel="Hz")
    if not found.keying:
        axes.set_xticks([])
        return _note(axes, "no switching was seen")
    spectrum = spectrum_of(found.keying.times, found.keying.state)
    heights = spectrum.around(frequencies := spectrum.in_steps())[0]
    axes.semilogx(frequencies, decibels(heights / (heights.max() + 1e-30)), color=BACKSCATTER, linewidth=0.8)
    for rate in () if found.shift_hz else found.keying_hz:
        axes.axvline(rate, color="grey", linestyle=":")
    axes.set(ylabel="dB below the peak", ylim=(-45, 3))
    axes.grid(alpha=0.3)
