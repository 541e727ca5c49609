"""``ambc ber``."""

import argparse
import contextlib
import dataclasses
import itertools
import math
import sys
from argparse import Namespace
from collections.abc import Callable, Collection
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ..core.errors import BadInput
from ..core.outputs import check_output
from ..core.scopes import Scope, check_scopes, flag_of
from ..core.text import printable
from ..core.user_code import file_of
from ..experiments.counts import Counts
from ..experiments.journal import journal
from ..experiments.point import MOST_POINTS, SETTINGS, combinations
from ..experiments.results import UNKNOWN_STAGES, Row, read_rows, varied, write_rows
from ..experiments.sweep import USUAL_FACTOR, Plan, Sweep, workforce
from ..plots import PICTURES
from ..simulation.channels.room import DISTANCES, GAINS
from ..simulation.flaws import Flaws
from .console import counted, say
from .options import add_force
from .parsing import Parser, count, hertz, number, whole

_SHOWN = ("ber", "ber_low", "ber_high", "errors", "slots", "draws", "packet_loss", "goodput_bps")
# The groups of the help. Each of their options is a field of ``Point``, but for the level in dB.
_PARAMETERS = {
    "what is simulated": ("path", "cnr_db", "snr_db", "reflection_db", "alpha2", "link"),
    "the carrier": ("carrier", "constellation", "subcarriers", "symbols", "prefix", "recording", "rate"),
    "the BD": ("scheme", "states", "spread", "chip_rate", "shift", "protocol", "devices", "message_bytes", "repeats"),
    "the receiver": ("detector", "stages", "iterations", "antennas", "cfo_hz", "clock_ppm", "linewidth_hz", "missed"),
    "the channels": ("profile", "direct", "incoming", "outgoing", "taps", "decay_db", "delay_spread_ns", "rician_k"),
    "their movement": ("doppler_hz", "fading"),
    "a level from distances": ("frequency", *DISTANCES, *GAINS),
    "the BD's flaws": tuple(each.name for each in dataclasses.fields(Flaws)),
}
_SIZES = {"column": (3.5, 3.0), "page": (7.16, 4.0)}  # in inches: one column of an IEEE journal, and both
_OF_A_PICTURE = ("title", "x_label", "y_label", "label", "size")


def configure(parser: Parser) -> None:
    parser.description = (
        f"{parser.description}\n\nEach option from --path to --bd-clock-ppm takes a value, a list (1,2,4) or a\n"
        "range (FIRST:LAST:STEP). All combinations run."
    )
    for title, names in _PARAMETERS.items():
        group = parser.add_argument_group(title)
        for name in names:
            _add_parameter(group, name)
    add = parser.add_argument_group("when a point stops").add_argument
    add("--within", type=number, metavar="FACTOR", help=f"once its BER is known to this factor ({USUAL_FACTOR:g})")
    add(
        "--errors", type=count, metavar="N", help=f"at so many wrong bits, in place of the usual factor ({Plan.errors})"
    )
    add("--slots", type=count, default=Plan.slots, metavar="N", help=f"or else at this many slots ({Plan.slots})")
    add("--draws", type=count, default=0, metavar="N", help="but never before this many draws of the channels")
    group = parser.add_argument_group("the run")
    told = ".csv or .json, or a plot as .png, .pdf or .svg; may be repeated. The same command resumes a sweep"
    group.add_argument("--out", type=Path, action="append", metavar="FILE", help=told)
    told = "run nothing; draw these stored results"
    group.add_argument("--from", dest="stored", type=Path, nargs="+", metavar="FILE", help=told)
    add_workforce(group)
    add_force(group)
    add = parser.add_argument_group("the plot").add_argument
    add("--plot", choices=("ber", "packet-loss", "goodput"), help="what to draw (the BER, if there is one)")
    add("--x", metavar="COLUMN", type=_column, help="what to draw it against (the number that was swept)")
    add("--title", metavar="TEXT", help="'' for none (what all rows share)")
    add("--x-label", metavar="TEXT", help="in place of the usual words")
    add("--y-label", metavar="TEXT", help="likewise")
    add("--label", action="append", metavar="TEXT", help="of a curve; repeat it for each, in the legend's order")
    add(
        "--size",
        type=_size,
        default=_SIZES["page"],
        help="column (3.5 inches wide), page (7.16) or WIDTHxHEIGHT in inches",
    )


def _add_parameter(group: Any, name: str) -> None:
    field = SETTINGS.get(name)
    default = field.default if field else math.inf
    told = field.metadata["help"] if field else "the BD path's power over the direct path's: --alpha2 in dB"
    read = hertz if name.endswith(("_hz", "rate", "shift", "frequency")) else number
    kind = (lambda text: [text]) if name == "recording" else partial(_values, type(default), read)
    told += "" if default in ("", -1, math.inf) else f" ({default})"
    group.add_argument(flag_of(name), type=kind, nargs="+", action="extend", metavar="X", help=told)


def _size(text: str) -> tuple[float, ...]:
    size = _SIZES.get(text.lower()) or tuple(map(number, text.lower().split("x") if "x" in text.lower() else ()))
    if len(size) != 2 or not 2 <= min(size) <= max(size) <= 30:
        raise argparse.ArgumentTypeError(f"must be column, page or WIDTHxHEIGHT, from 2 to 30 inches, not {text!r}")
    return size


def add_workforce(group: Any) -> None:
    group.add_argument("--seed", type=whole, default=0, metavar="N", help="of all that is random (0)")
    group.add_argument("--workers", type=count, metavar="N", help="default: one for each core")
    group.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def run(options: Namespace) -> None:
    outputs = options.out or []
    names = (name for group in _PARAMETERS.values() for name in group)
    given = {name: [*itertools.chain(*each)] for name in names if (each := getattr(options, name))}
    check_scopes(options.given, _scopes(options, given, outputs))
    if options.stored:
        if not outputs:
            raise BadInput("--from runs nothing; give it an --out, such as sweep.png")
        _check(outputs, options.force, options.stored)
        return _store([row for path in options.stored for row in _stored_rows(path)], outputs, options)
    plan = Plan.of(options.errors, options.slots, options.seed, options.draws, options.within)
    sweep = Sweep(combinations(given), plan)
    has_bits = any(point.is_slotted or point.protocol for point in sweep.points)
    check_scopes(options.given, [Scope(("errors", "within"), "a BER, which a switch does not give", has_bits, True)])
    if "all" in given.get("stages", ()) and any(point.path == "model" for point in sweep.points):
        say("warning: the model path runs no stages, so its rows say none; see --path")
    inputs = [
        each
        for point in sweep.points
        for each in (point.recording, point.protocol, file_of(point.detector), file_of(point.scheme))
    ]
    outputs = _with_the_numbers(outputs)
    files = _check(outputs, options.force, [*map(Path, filter(None, inputs))])
    with contextlib.ExitStack() as stack:
        note = stack.enter_context(journal(Path(f"{files[0]}.partial"), sweep, options.force)) if files else None
        if any(sweep.batches):
            say(f"{files[0]}: resuming at {sweep.progress / len(sweep.points):.0%}")
        try:
            complete(sweep, stack.enter_context(workforce(options.workers, options.scheduler)), note)
        except KeyboardInterrupt:
            raise KeyboardInterrupt("interrupted; the same command resumes" if note else "interrupted") from None
        _store(rows := sweep.rows(), outputs, options)
    if Path("-") not in outputs:
        level = {"alpha2": "reflection_db"} if options.reflection_db else {}
        snr = "cnr_db" if options.cnr_db else "snr_db"
        usual = ["protocol", snr] if options.protocol else ["scheme", "detector", snr]
        _print(rows, [level.get(name, name) for name in varied(rows)] or usual)
    _warn_of_wide_intervals(sweep, options.within or USUAL_FACTOR)


def _scopes(options: Namespace, parameters: Collection[str], outputs: list[Path]) -> list[Scope]:
    return [
        Scope(("plot", "x", *_OF_A_PICTURE), "a picture, such as --out sweep.png", any(map(_is_picture, outputs))),
        Scope((*parameters, "draws", "within"), "a new sweep, and --from runs nothing", not options.stored),
        Scope(("errors", "slots", "seed", "workers", "scheduler"), "a new sweep", not options.stored, tolerated=True),
        Scope(("force",), "an --out", outputs, tolerated=True),
    ]


def _warn_of_wide_intervals(sweep: Sweep, factor: float) -> None:
    measured = zip(sweep.counts, sweep.points, strict=True)
    if wide := [counts for counts, point in measured if counts.bits and counts.factor(point.room_moves) > factor]:
        sys.stdout.flush()
        say(
            f"warning: at {len(wide)} of {counted(len(sweep.points), 'point')} the BER is not known within a factor of "
            f"{factor:g}, after {counted(int(min(each.sums.draws for each in wide)), 'draw')} or more; raise "
            f"{'--slots' if all(each.slots >= sweep.plan.slots for each in wide) else '--errors'}"
        )


def _stored_rows(path: Path) -> list[Row]:
    rows = read_rows(path)
    if any(row["stages"] == UNKNOWN_STAGES for row in rows):
        say(f"warning: {path}: does not say which stages ran; if 1.2.0 or earlier measured it, measure it again")
    return rows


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
            from ..plots.sweeps import Look, draw_sweep  # Matplotlib is slow to import

            look = Look(options.plot, options.x, *(getattr(options, name) for name in _OF_A_PICTURE))
            draw_sweep(rows, varied(rows), path, look)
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
