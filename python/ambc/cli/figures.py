"""``ambc figures``."""

import math
import os
from argparse import Namespace
from concurrent.futures import Executor
from pathlib import Path

from ..core.errors import BadInput, one_of
from ..core.outputs import check_output
from ..core.scopes import Scope, check_scopes
from ..experiments.drawing import draw_estimates, draw_figure, draw_flaws
from ..experiments.figures import Figure, figures, flaw_panels
from ..experiments.point import Point
from ..experiments.results import Row
from ..experiments.sweep import Plan, Sweep, workforce
from ..recordings.reading import open_recording
from .ber import add_workforce, complete
from .console import say
from .options import add_force
from .parsing import Parser

_FULL = Plan(errors=3000, slots=20_000)
_QUICK = Plan(errors=300, slots=650)
_OTHERS = ("estimates", "imperfect_bd")  # which are not one set of curves
_USUAL_RECORDING = "wifi/cable_11a_6mbps.ci16"


def configure(parser: Parser) -> None:
    add = parser.add_argument
    add("--out", type=Path, default=Path("figures"), metavar="FOLDER", help="default: figures")
    add("--quick", action="store_true", help="fewer slots: about a minute on two cores")
    add("--only", type=lambda text: text.split(","), metavar="NAME[,NAME]", help="just these figures")
    add(
        "--recording",
        metavar="FILE",
        help=f"of Wi-Fi, for the figure on a real carrier; default: $AMBC_CAPTURES/{_USUAL_RECORDING}",
    )
    add_workforce(parser)
    add_force(parser)


def run(options: Namespace) -> None:
    recording = options.recording or _usual_recording()
    is_wanted = "recording" in (options.only or ["recording"])
    check_scopes(options.given, [Scope(["recording"], "the figure of that name", is_wanted, tolerated=True)])
    effort = _QUICK if options.quick else _FULL
    known = {figure.name: figure for figure in figures(recording)}
    if recording:
        open_recording(recording)
    elif is_wanted:
        say("no figure on a real carrier; name a Wi-Fi recording with --recording")
    names = [name for name in options.only or [*_OTHERS, *known] if recording or name != "recording"]
    try:
        options.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise BadInput(f"{options.out}: cannot make this folder: {error.strerror}") from None
    for name in names:
        one_of("figure", name, [*_OTHERS, *known])
        for suffix in (".png", ".csv"):
            check_output(options.out / f"{name}{suffix}", options.force)
    with workforce(options.workers, options.scheduler) as team:
        for name in names:
            if figure := known.get(name):
                draw_figure(figure, _measure([figure], effort, options.seed, team), options.out)
            elif name == "imperfect_bd":
                draw_flaws(flaw_panels(), _measure(flaw_panels(), effort, options.seed, team), options.out)
            else:
                draw_estimates(options.seed, options.out)
            print(options.out / f"{name}.png", flush=True)


def _measure(panels: list[Figure], effort: Plan, seed: int, team: tuple[Executor, int]) -> dict[Point, Row]:
    points = [each for panel in panels for point in panel.curves.values() for each in panel.along(point)]
    sweep = Sweep(points, Plan(effort.errors, math.ceil(effort.slots * panels[0].effort), seed))
    complete(sweep, team)
    return dict(zip(points, sweep.rows(), strict=True))


def _usual_recording() -> str | None:
    beside = [place / "../shared/captures" for place in (Path(), Path(__file__).parents[3])]
    folders = [Path(os.environ["AMBC_CAPTURES"])] if "AMBC_CAPTURES" in os.environ else beside
    return next((os.path.relpath(path) for each in folders if (path := Path(each, _USUAL_RECORDING)).exists()), None)
