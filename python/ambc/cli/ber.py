"""``ambc ber``."""

import argparse
import contextlib
import dataclasses
import itertools
import math
from argparse import Namespace
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ..core.errors import BadInput, within
from ..core.outputs import check_output
from ..core.text import printable
from ..experiments.point import Counts, Point
from ..experiments.results import Row, journal, rows_of, write_rows
from ..experiments.sweep import Plan, Sweep, workforce
from .console import say
from .options import add_force
from .parsing import Parser, count, hertz, number, whole

_MOST_POINTS = 10_000
_SHOWN = ("ber", "ber_low", "ber_high", "errors", "slots", "packet_loss", "goodput_bps")


def configure(parser: Parser) -> None:
    group = parser.add_argument_group(
        "parameters", "Each takes a value, a list (1,2,4) or a range (FIRST:LAST:STEP). All combinations run."
    )
    for each in dataclasses.fields(Point):
        default = f" ({each.default})" if each.default not in ("", -1) else ""
        read = hertz if each.name.endswith(("_hz", "rate", "shift")) else number
        kind = (lambda text: [text]) if each.name == "recording" else partial(_values, type(each.default), read)
        flag = f"--{each.name.replace('_', '-')}"
        group.add_argument(
            flag, type=kind, nargs="+", action="extend", metavar="X", help=each.metadata["help"] + default
        )
    group.add_argument(
        "--reflection-db",
        type=partial(_values, float, number),
        nargs="+",
        action="extend",
        metavar="X",
        help="alpha2, in dB",
    )
    group = parser.add_argument_group("the run")
    add = group.add_argument
    add(
        "--errors",
        type=count,
        default=Plan.errors,
        metavar="N",
        help=f"wrong bits at which a point stops ({Plan.errors})",
    )
    add("--slots", type=count, default=Plan.slots, metavar="N", help=f"or else at this many slots ({Plan.slots})")
    add("--out", type=Path, metavar="FILE", help=".csv or .json; the same command resumes an unfinished one")
    add_workforce(group)
    add_force(group)


def add_workforce(group: Any) -> None:
    group.add_argument("--seed", type=whole, default=0, metavar="N", help="of all that is random (0)")
    group.add_argument("--workers", type=count, metavar="N", help="default: one for each core")
    group.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def run(options: Namespace) -> None:
    axes = _axes(options)
    points = [Point(**dict(zip(axes, values, strict=True))) for values in itertools.product(*axes.values())]
    sweep, out = Sweep(points, Plan(options.errors, options.slots, options.seed)), options.out
    with contextlib.ExitStack() as stack:
        note = stack.enter_context(_journal(sweep, out, options.force))
        if any(sweep.batches):
            say(f"{out}: resuming at {sweep.progress / len(points):.0%}")
        try:
            complete(sweep, stack.enter_context(workforce(options.workers, options.scheduler)), note)
        except KeyboardInterrupt:
            raise KeyboardInterrupt("interrupted" + "; the same command resumes" * bool(note)) from None
        if out:
            write_rows(out, rows_of(sweep))
    if str(out) != "-":
        level = {"alpha2": "reflection_db"} if options.reflection_db else {}
        varied = [level.get(name, name) for name in axes if len(axes[name]) > 1]
        _print(rows_of(sweep), varied or ["scheme", "detector", "snr_db"])


def _journal(sweep: Sweep, out: Path | None, force: bool) -> contextlib.AbstractContextManager[Any]:
    """Check the output, and open its journal if it is to be a file."""
    if out is None or str(out) == "-" or out.is_fifo() or out.is_char_device():
        return contextlib.nullcontext()
    names = [each for point in sweep.points for each in (point.recording, point.detector.rpartition(":")[0])]
    check_output(out, force, map(Path, filter(None, names)))
    return journal(Path(f"{out}.partial"), sweep, force)


def complete(sweep: Sweep, team: tuple[Executor, int], note: Callable[[int, Counts], None] | None = None) -> None:
    """Run a sweep under a progress bar."""
    look = "{l_bar}{bar}| {n:.1f}/{total} points, {remaining} left"
    with tqdm(total=len(sweep.points), initial=sweep.progress, bar_format=look, leave=False, disable=None) as bar:

        def tell(index: int, counts: Counts) -> None:
            if note:
                note(index, counts)
            bar.update(0 if bar.disable else max(sweep.progress - bar.n - 1e-9, 0))

        sweep.run(*team, tell)


def _values(kind: type, read: Callable[[str], float], text: str) -> list[Any]:
    if kind is str:
        return text.split(",")
    values: list[float] = []
    for part in text.split(","):
        first, *rest = map(read, part.split(":"))
        last, step = (*rest, 1.0)[:2] if rest else (first, 1.0)
        if len(rest) > 2 or not step or not 0 <= (last - first) / step < _MOST_POINTS:
            raise argparse.ArgumentTypeError(f"{part!r} is not FIRST:LAST:STEP with up to {_MOST_POINTS} steps")
        values += [float(f"{first + step * i:.12g}") for i in range(math.floor((last - first) / step + 1e-9) + 1)]
    if kind is int and any(each != int(each) for each in values):
        raise argparse.ArgumentTypeError(f"{text!r} must be whole numbers")
    return list(map(kind, values))


def _axes(options: Namespace) -> dict[str, list[Any]]:
    given = {name: list(itertools.chain(*lists)) for name, lists in vars(options).items() if isinstance(lists, list)}
    if "reflection_db" in given:
        if "alpha2" in given:
            raise BadInput("give --alpha2 or --reflection-db, not both")
        given["alpha2"] = [10 ** (min(each, 100) / 10) for each in given.pop("reflection_db")]
    if "recording" in given:
        given.setdefault("path", ["recording"])
    if any(given.get("shift", ())):
        given = {
            "path": ["flowgraph"],
            "scheme": ["switch"],
            "fading": ["held"] if "recording" not in given else ["slot"],
        } | given
    within("the number of points", math.prod(map(len, given.values())), 1, _MOST_POINTS)
    return {each.name: given[each.name] for each in dataclasses.fields(Point) if each.name in given}


def _print(rows: list[Row], varied: list[str]) -> None:
    def cell(value: Any) -> str:
        if isinstance(value, float):
            return f"{value:.3g}" if abs(value) < 100 else f"{value:.0f}"
        return "-" if value is None else printable(str(value))

    table = [[*varied, *_SHOWN], *([cell(row[name]) for name in (*varied, *_SHOWN)] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for line in table:
        print("  ".join(text.rjust(width) for text, width in zip(line, widths, strict=True)))
