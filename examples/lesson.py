"""Draw a picture of docs/first-hour.md, as NAME.png. Try: python examples/lesson.py carrier plain.sigmf-data"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from gnuradio import ambc
from scipy import signal

ORANGE, BLUE = "#d55e00", "#0072b2"
PILOT_SIGNS = np.array([1, -1, -1, 1])  # with which a BD opens each slot


def first_frame(recording: str) -> np.ndarray:
    """Return a Wi-Fi frame's points, (symbols, 48 data subcarriers), with the direct channel divided out."""
    slot = next(iter(ambc.read_slots(recording, "wifi")))
    is_data = (slot.channel != 0) & (slot.pilots[0] == 0)
    return slot.symbols[:, is_data] / slot.channel[is_data]


def reflection_in(points: np.ndarray) -> np.ndarray:
    """Take the carrier's data away: guess that each point is the nearest QPSK point, divide by that, and subtract 1."""
    guesses = (np.sign(points.real) + 1j * np.sign(points.imag)) / np.sqrt(2)
    left = points / guesses - 1
    return left - left.mean(axis=0)


def aligned(reflection: np.ndarray) -> np.ndarray:
    """Turn it by the phase that the pilot symbols show, so that bit 0 lies at the right."""
    pilots = PILOT_SIGNS @ reflection[:4].mean(axis=1)
    return (reflection * np.exp(-1j * np.angle(pilots))).real


def draw_spectrum(axes: plt.Axes, recording: str, rate: float) -> None:
    samples = np.fromfile(recording, np.complex64)
    hertz, power = np.fft.fftshift(signal.welch(samples, rate, nperseg=512, return_onesided=False, detrend=False), 1)
    axes.plot(hertz / 1e6, 10 * np.log10(power / power.max()), color=BLUE)
    axes.set(xlabel="frequency from the centre, MHz", ylabel="power, dB")


def draw_points(axes: plt.Axes, points: np.ndarray, **style: str) -> None:
    axes.plot(points.real.ravel(), points.imag.ravel(), linestyle="", markersize=1.5, **style)
    axes.set(xlabel="in phase", ylabel="quadrature", xlim=(-1.3, 1.3), ylim=(-1.3, 1.3), aspect="equal")


def carrier(figure: plt.Figure, recording: str) -> None:
    left, right = figure.subplots(1, 2)
    draw_spectrum(left, recording, 20e6)
    left.set_title("Spectrum: 52 subcarriers side by side")
    draw_points(right, first_frame(recording), marker=".", color=BLUE)
    right.set_title("Constellation of one frame")


def constellation(figure: plt.Figure, recording: str) -> None:
    axes = figure.subplots()
    points = first_frame(recording)
    is_zero = aligned(reflection_in(points)).mean(axis=1) > 0
    draw_points(axes, points[is_zero], marker="o", color=BLUE, label="while the BD sends 0")
    draw_points(axes, points[~is_zero], marker="x", color=ORANGE, label="while it sends 1")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, markerscale=4)
    axes.set_title("Each point splits in two")


def flips(figure: plt.Figure, recording: str) -> None:
    upper, lower = figure.subplots(2, sharex=True)
    reflection = aligned(reflection_in(first_frame(recording)))[:40]
    upper.plot(reflection[:, 10], ".-", color="grey", drawstyle="steps-mid")
    upper.set(title="What is left on one subcarrier", ylabel="reflection")
    mean = reflection.mean(axis=1)
    lower.plot(mean, ".-", color=ORANGE, drawstyle="steps-mid")
    lower.axvspan(-0.5, 3.5, color="0.9")
    top = 1.3 * np.abs(mean).max()
    for symbol, value in enumerate(mean):
        lower.text(symbol, top, "0" if value > 0 else "1", ha="center", va="center")
    lower.set(title="The mean of 48, and the bits; pilot bits shaded", xlabel="OFDM symbol", ylabel="reflection")
    lower.set_ylim(-top, 1.3 * top)


def matched(figure: plt.Figure, seed: str = "0") -> None:
    for axes, scheme in zip(figure.subplots(1, 2, sharex=True, sharey=True), ("cuif", "camf"), strict=True):
        for value in ambc.draw_slots(1, scheme, alpha2=1, seed=int(seed)).response[0]:
            axes.plot([0, value.real], [0, value.imag], "-o", color=ORANGE, markevery=[1], markersize=3, linewidth=0.7)
        axes.set(title=f"{scheme.upper()}: V on each of 32 subcarriers", xlabel="in phase", aspect="equal")
        axes.set(xlim=(-2.5, 2.5), ylim=(-2.5, 2.5), ylabel="quadrature")


def switch(figure: plt.Figure, recording: str) -> None:
    axes = figure.subplots()
    draw_spectrum(axes, recording, 2.4e6)
    axes.set_title("A station with a copy on either side, and a weaker station")


PICTURES = {each.__name__: each for each in (carrier, constellation, flips, matched, switch)}

if __name__ == "__main__":
    if len(sys.argv) != 3 or sys.argv[1] not in PICTURES:
        sys.exit(f"usage: lesson.py {'|'.join(PICTURES)} RECORDING (for matched, a seed)")
    canvas = plt.figure(figsize=(7, 3.2), layout="constrained")
    PICTURES[sys.argv[1]](canvas, sys.argv[2])
    canvas.savefig(f"{sys.argv[1]}.png", dpi=110)
