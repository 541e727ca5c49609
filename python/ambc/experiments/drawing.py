"""Draw the figures, each with its CSV."""

import itertools
from pathlib import Path
from typing import Any

import matplotlib.figure
import numpy as np

from ..core.outputs import whole_file
from .figures import Figure
from .model_trial import detect_in_model
from .point import KNOWN_PHASE, Point
from .results import VERSION, Row, write_rows

_COLOURS = ("#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#7f7f7f")  # Okabe and Ito's
_DEEPEST = 1e-7


def draw_figure(figure: Figure, rows: dict[Point, Row], folder: Path) -> None:
    """Plot each curve with its 95% intervals. A point without an error is left out."""
    canvas = matplotlib.figure.Figure((8.6, 4.4), layout="constrained")
    axes, table, colours = canvas.subplots(), [], {}  # type: ignore[var-annotated]
    for label, point in figure.curves.items():
        own = [
            {"curve": label, figure.axis: value, **rows[each]}
            for value, each in zip(figure.values, figure.along(point), strict=True)
        ]
        table += own
        ber, low, high = (np.array([row[key] or np.nan for row in own]) for key in ("ber", "ber_low", "ber_high"))
        colour = colours.setdefault(label.removeprefix("CAMF").removeprefix("CUIF"), _COLOURS[len(colours)])
        style: dict[str, Any] = (
            {"linestyle": "--", "marker": "s", "markerfacecolor": "white"}
            if point.scheme == "cuif"
            else {"marker": "o"}
        )
        axes.errorbar(
            figure.values,
            ber,
            [ber - low, high - ber],
            label=label,
            color=colour,
            markersize=4,
            capsize=2,
            elinewidth=0.6,
            **style,
        )
    floor = max(min((row["ber"] for row in table if row["ber"]), default=1e-4) / 10, _DEEPEST)
    for (label, formula), dashes in zip(figure.formulas.items(), itertools.cycle((":", "-.")), strict=False):
        bers = [float(formula(each)) for each in figure.along(Point())]
        axes.plot(figure.values, bers, dashes, color="grey", label=label)
        table += [
            {"curve": label, figure.axis: x, "version": VERSION, "ber": y}
            for x, y in zip(figure.values, bers, strict=True)
        ]
    if figure.axis in ("alpha2", "subcarriers"):
        axes.set_xscale("log")
        axes.tick_params("x", which="minor", bottom=False, labelbottom=False)
    axes.set_xticks(figure.values, [f"{value:g}" for value in figure.values])
    axes.set(title=figure.title, xlabel=figure.axis_label, ylabel="BER", yscale="log", ylim=(floor, 0.7))
    axes.grid(alpha=0.3)
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small", handlelength=3)
    _save(canvas, table, folder / figure.name)


def draw_estimates(seed: int, folder: Path) -> None:
    """Plot one slot's backscatter channel and its estimates, at 4 dB."""
    canvas, table = matplotlib.figure.Figure((8.6, 5), layout="constrained"), []
    for scheme, (upper, lower) in zip(("camf", "cuif"), canvas.subplots(2, 2, sharex=True).T, strict=True):
        drawn = Point(scheme=scheme, snr_db=4.0).model().draw(1, rng := np.random.default_rng(seed))
        responses = {"true": drawn.response}
        for label, detector in (("paper's EM", KNOWN_PHASE), ("structured-em", "structured-em")):
            responses[label] = detect_in_model(Point(scheme=scheme, detector=detector, snr_db=4.0), drawn, rng).response
        for (label, response), look in zip(responses.items(), ({"color": "black"}, *_marks()), strict=True):
            upper.plot(np.abs(response.ravel()), label=label, **look)
            lower.plot(np.angle(response.ravel()), **look)
            common = {"version": VERSION, "seed": seed, "scheme": scheme, "curve": label}
            table += [
                {**common, "subcarrier": k, "real": v.real, "imag": v.imag}
                for k, v in enumerate(response.ravel().tolist())
            ]
        upper.set(title=f"{scheme.upper()}, one slot at 4 dB", ylabel="|V|", ylim=(0, None))
        lower.set(xlabel="subcarrier", ylabel="phase of V, rad", ylim=(-3.4, 3.4))
    upper.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small")
    _save(canvas, table, folder / "estimates")


def _marks() -> list[dict[str, Any]]:
    return [
        {"color": colour, "marker": marker, "linestyle": "", "markersize": 4}
        for colour, marker in zip(_COLOURS, "xo", strict=False)
    ]


def _save(canvas: matplotlib.figure.Figure, table: list[Row], stem: Path) -> None:
    write_rows(stem.with_suffix(".csv"), table)
    with whole_file(stem.with_suffix(".png")) as file:
        canvas.savefig(file, format="png", dpi=110)
