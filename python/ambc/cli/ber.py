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

from ..core.errors import BadInput
from ..core.outputs import check_output
from ..core.text import printable
from ..core.user_code import file_of
from ..experiments.counts import Counts
from ..experiments.journal import journal
from ..experiments.point import MOST_POINTS, Point, combinations
from ..experiments.results import FEW_DRAWS, Row, read_rows, rows_of, varied, write_rows
from ..experiments.sweep import Plan, Sweep, workforce
from ..plots import PICTURES
from .console import counted, say
from .options import add_force
from .parsing import Parser, count, hertz, number, whole

_SHOWN = ("ber", "ber_low", "ber_high", "errors", "slots", "draws", "packet_loss", "goodput_bps")


def configure(parser: Parser) -> None:
    group = parser.add_argument_group(
        "parameters", "Each takes a value, a list (1,2,4) or a range (FIRST:LAST:STEP). All combinations run."
    )
    for each in dataclasses.fields(Point):
        default = f" ({each.default})" if each.default not in ("", -1) else ""
        read = hertz if each.name.endswith(("_hz", "rate", "shift", "frequency")) else number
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
    add(
        "--out",
        type=Path,
        action="append",
        metavar="FILE",
        help=".csv or .json, or a plot as .png, .pdf or .svg; may be repeated. The same command resumes a sweep",
    )
    add("--from", dest="stored", type=Path, nargs="+", metavar="FILE", help="run nothing; draw these stored results")
    add("--plot", choices=("ber", "packet-loss", "goodput"), help="what to draw (the BER, if there is one)")
    add("--x", metavar="COLUMN", type=_column, help="what to draw it against (the number that was swept)")
    add_workforce(group)
    add_force(group)


def add_workforce(group: Any) -> None:
    group.add_argument("--seed", type=whole, default=0, metavar="N", help="of all that is random (0)")
    group.add_argument("--workers", type=count, metavar="N", help="default: one for each core")
    group.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def run(options: Namespace) -> None:
    outputs = options.out or []
    given = {
        name: [*itertools.chain(*each)]
        for name, each in vars(options).items()
        if name not in ("out", "stored") and isinstance(each, list)
    }
    if (options.plot or options.x) and not any(map(_is_picture, outputs)):
        raise BadInput("--plot and --x are for a picture; add an --out such as sweep.png")
    if options.stored:
        if given or not outputs:
            raise BadInput("--from runs nothing; give it only an --out, such as sweep.png")
        _check(outputs, options.force, options.stored)
        return _store([row for path in options.stored for row in read_rows(path)], outputs, options)
    sweep = Sweep(combinations(given), Plan(options.errors, options.slots, options.seed))
    names = [
        each
        for point in sweep.points
        for each in (point.recording, point.protocol, file_of(point.detector), file_of(point.scheme))
    ]
    outputs = _with_the_numbers(outputs)
    files = _check(outputs, options.force, [*map(Path, filter(None, names))])
    with contextlib.ExitStack() as stack:
        note = stack.enter_context(journal(Path(f"{files[0]}.partial"), sweep, options.force)) if files else None
        if any(sweep.batches):
            say(f"{files[0]}: resuming at {sweep.progress / len(sweep.points):.0%}")
        try:
            complete(sweep, stack.enter_context(workforce(options.workers, options.scheduler)), note)
        except KeyboardInterrupt:
            raise KeyboardInterrupt("interrupted; the same command resumes" if note else "interrupted") from None
        _store(rows := rows_of(sweep), outputs, options)
    if few := [row["draws"] for row in rows if row["ber"] is not None and row["draws"] < FEW_DRAWS]:
        say(f"warning: only {counted(min(few), 'draw')} of the channels, so the interval is wide; raise --slots")
    if Path("-") not in outputs:
        level = {"alpha2": "reflection_db"} if options.reflection_db else {}
        usual = ["protocol", "snr_db"] if options.protocol else ["scheme", "detector", "snr_db"]
        _print(rows, [level.get(name, name) for name in varied(rows)] or usual)


def _is_picture(path: Path) -> bool:
    return path.suffix.lower() in PICTURES


def _with_the_numbers(outputs: list[Path]) -> list[Path]:
    """Add a CSV beside a picture that would be the only output, unless a file of that name is there."""
    if not outputs or not all(map(_is_picture, outputs)):
        return outputs
    if (beside := outputs[0].with_suffix(".csv")).exists():
        say(f"{beside}: exists, and is left as it is; name it with another --out to store the numbers there")
        return outputs
    return [*outputs, beside]


def _check(outputs: list[Path], force: bool, inputs: list[Path]) -> list[Path]:
    """Refuse outputs that would destroy something. Return those that are to be files."""
    files = [each for each in outputs if not (str(each) == "-" or each.is_fifo() or each.is_char_device())]
    for each in files:
        check_output(each, force, inputs)
    return files


def _column(text: str) -> str:
    return text.lower().replace("-", "_")


def _store(rows: list[Row], outputs: list[Path], options: Namespace) -> None:
    for path in sorted(outputs, key=_is_picture):
        if _is_picture(path):
            from ..plots.sweeps import draw_sweep  # Matplotlib is slow to import

            draw_sweep(rows, varied(rows), path, options.plot, options.x)
        else:
            write_rows(path, rows)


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
        if len(rest) > 2 or not step or not 0 <= (last - first) / step < MOST_POINTS:
            raise argparse.ArgumentTypeError(f"{part!r} is not FIRST:LAST:STEP with up to {MOST_POINTS} steps")
        values += [float(f"{first + step * i:.12g}") for i in range(math.floor((last - first) / step + 1e-9) + 1)]
    if kind is int and any(each != int(each) for each in values):
        raise argparse.ArgumentTypeError(f"{text!r} must be whole numbers")
    return list(map(kind, values))


def _print(rows: list[Row], varied: list[str]) -> None:
    def cell(value: Any) -> str:
        if isinstance(value, float):
            return f"{value:.3g}" if abs(value) < 100 else f"{value:.0f}"
        return "-" if value is None else printable(str(value))

    table = [[*varied, *_SHOWN], *([cell(row[name]) for name in (*varied, *_SHOWN)] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for line in table:
        print("  ".join(text.rjust(width) for text, width in zip(line, widths, strict=True)))
