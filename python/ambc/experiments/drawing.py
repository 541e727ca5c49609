"""Draw the figures, each with its CSV."""

from collections import Counter
from pathlib import Path

import matplotlib.figure
import numpy as np

from ..plots import COLOURS
from ..plots.canvas import new_canvas, save
from ..plots.sweeps import Look, draw_curve, draw_sweep
from ..plots.words import AXES
from .figures import Figure
from .model_trial import detect_in_model
from .point import KNOWN_PHASE, Point
from .results import VERSION, Row, write_rows

_DEEPEST = 1e-7
_DOTS = {"linestyle": "", "markersize": 4}
_ESTIMATES: tuple[dict, ...] = (
    {"color": "black"},
    {"color": COLOURS[0], "marker": "x", **_DOTS},
    {"color": COLOURS[1], "marker": "o", **_DOTS},
)


def draw_figure(figure: Figure, rows: dict[Point, Row], folder: Path) -> None:
    """Plot each curve with its 95% intervals."""
    table = [
        {"curve": label, figure.axis: value, **rows[each]}
        for label, point in figure.curves.items()
        for value, each in zip(figure.values, figure.along(point), strict=True)
    ]
    table += [
        {"curve": label, figure.axis: value, "version": VERSION, "ber": float(formula(each))}
        for label, formula in figure.formulas.items()
        for value, each in zip(figure.values, figure.along(Point()), strict=True)
    ]
    write_rows(folder / f"{figure.name}.csv", table)
    draw_sweep(table, [], folder / f"{figure.name}.png", Look("ber", figure.axis, figure.title))


def draw_flaws(panels: list[Figure], rows: dict[Point, Row], folder: Path) -> None:
    """Plot CAMF beside CUIF against each flaw of the BD, and shade where CAMF's gain is gone."""
    canvas = new_canvas(10.5, 6)
    *places, spare = canvas.subplots(2, 3, sharey=True).ravel()
    table = []
    for panel, axes in zip(panels, places, strict=True):
        curves = []
        taken = Counter[float]()
        for (label, point), colour, marker in zip(panel.curves.items(), COLOURS, "os", strict=False):
            own = [{"curve": f"{panel.axis}, {label}", **rows[each]} for each in panel.along(point)]
            table += own
            curves.append(np.array([row["ber"] for row in own]))
            style = {"label": point.scheme.upper(), "color": colour, "marker": marker}
            draw_curve(axes, panel.values, own, "ber", style, taken)
        x = np.linspace(panel.values[0], panel.values[-1], 200)
        camf, cuif = (np.interp(x, panel.values, np.log(each + _DEEPEST)) for each in curves)
        shading = {"color": "grey", "alpha": 0.2, "linewidth": 0, "label": "CAMF has over 0.8 of CUIF's errors"}
        axes.fill_between(x, 0, 1, camf > cuif + np.log(0.8), transform=axes.get_xaxis_transform(), **shading)
        axes.set(xlabel=AXES[panel.axis] + (", at 10 Hz" if panel.axis == "estimate_age_ms" else ""), yscale="log")
        axes.grid(alpha=0.3)
    for axes in places[::3]:
        axes.set_ylabel("BER")
    spare.axis("off")
    spare.legend(*places[0].get_legend_handles_labels(), loc="center", frameon=False)
    canvas.suptitle("Where CAMF's gain over CUIF is gone, at 4 dB")
    _save(canvas, table, folder / "imperfect_bd")


def draw_estimates(seed: int, folder: Path) -> None:
    """Plot one slot's backscatter channel and its estimates, at 4 dB."""
    canvas = new_canvas(8.6, 5)
    table = []
    for scheme, (upper, lower) in zip(("camf", "cuif"), canvas.subplots(2, 2, sharex=True).T, strict=True):
        drawn = Point(scheme=scheme, snr_db=4.0).model().draw(1, rng := np.random.default_rng(seed))
        responses = {"true": drawn.response}
        for label, detector in (("paper's EM", KNOWN_PHASE), ("structured-em", "structured-em")):
            responses[label] = detect_in_model(Point(scheme=scheme, detector=detector, snr_db=4.0), drawn, rng).response
        for (label, response), look in zip(responses.items(), _ESTIMATES, strict=True):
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


def _save(canvas: matplotlib.figure.Figure, table: list[Row], stem: Path) -> None:
    write_rows(stem.with_suffix(".csv"), table)
    save(canvas, stem.with_suffix(".png"))
