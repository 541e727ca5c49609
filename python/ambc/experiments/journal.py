"""The journal from which an unfinished sweep resumes: a heading, and then a line for each batch.

Up to version 2, the stages put their own bits in place of the detector's, so a batch on a stream of slots is void.
This release only adds to such a journal: its own heading, and then its own batches.
"""

import contextlib
import fcntl
import hashlib
import json
from collections.abc import Callable, Iterator
from pathlib import Path

from ..core.errors import BadInput
from ..core.intervals import ErrorSums
from .counts import Counts
from .point import Point
from .sweep import Sweep

VERSION = 3


@contextlib.contextmanager
def journal(path: Path, sweep: Sweep, force: bool) -> Iterator[Callable[[int, Counts], None]]:
    """Take up what an earlier run noted, and yield the function that notes a batch. Success removes the file."""
    with open(path, "a+b", buffering=0) as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise BadInput(f"{path}: another sweep is writing it") from None
        file.seek(0)
        lines = file.read().split(b"\n")[:-1]  # a crash may have cut the last one
        if lines[:1] not in ([_heading(sweep, version)] for version in range(1, VERSION + 1)):
            if len(lines) > 1 and not force:
                raise BadInput(
                    f"{path}: holds an unfinished sweep with other settings; repeat its command, or pass --force"
                )
            lines = []
        heading = _heading(sweep, VERSION)
        kept = lines[: 1 + _replay(lines[1:], sweep, are_void_on_streams=lines[:1] != [heading])]
        has_void_batches = sum(sweep.batches) < len(kept) - 1
        if has_void_batches and heading not in kept and not force:
            raise BadInput(
                f"{path}: was begun by 1.2.0 or earlier, whose counts on a stream mix the stages' bits with the "
                "detector's; pass --force to measure those points again and keep the others, or name another --out"
            )
        file.truncate(sum(len(line) + 1 for line in kept))
        file.write(b"" if heading in kept else heading + b"\n")

        def note(index: int, counts: Counts) -> None:
            file.write(f"{json.dumps([index, *counts])}\n".encode())

        try:
            yield note
        except BaseException:
            if not any(sweep.batches):
                path.unlink()
            raise
        path.unlink()


def _heading(sweep: Sweep, version: int) -> bytes:
    # Defaults are left out, so that a journal outlives the addition of a parameter.
    chosen = [each.chosen for each in sweep.points]
    chosen += [{"described": repr(each.described())} for each in sweep.points if each.protocol]
    # The factor changes no batch, so a sweep may resume with another.
    plan = {key: value for key, value in vars(sweep.plan).items() if key in ("errors", "slots", "seed")}
    plan |= {"draws": sweep.plan.draws} if sweep.plan.draws else {}
    settings = hashlib.sha256(json.dumps([plan, chosen, sweep.code]).encode()).hexdigest()
    return json.dumps({"format": "ambc-ber-journal", "version": version, "sweep": settings}).encode()


def _replay(lines: list[bytes], sweep: Sweep, are_void_on_streams: bool = False) -> int:
    """Add the batches up to the first damaged line, but for void ones. Return how many lines are whole."""
    heading = _heading(sweep, VERSION)
    for done, line in enumerate(lines):
        if line == heading:
            are_void_on_streams = False
            continue
        try:
            index, first, *rest = json.loads(line)
            is_version_1 = not isinstance(first, list)
            counts = _migrated(sweep.points[index], first, *rest) if is_version_1 else Counts(ErrorSums(*first), *rest)
            if not (are_void_on_streams and sweep.points[index].is_stream_of_slots):
                sweep.add(index, counts)
        except (ValueError, TypeError, IndexError):
            return done
    return len(lines)


def _migrated(point: Point, slots: float, *others: float) -> Counts:
    """Version 1 summed over slots, even where a whole batch was one draw of the channels."""
    bits, errors, bad, bits_squared, errors_squared, errors_by_bits, sent, received, seconds = others
    sums = ErrorSums(slots, bits, errors, bad, bits_squared, errors_squared, errors_by_bits)
    if point.has_lasting_channels:
        sums = ErrorSums(1, bits, errors, min(bad, 1), bits**2, errors**2, errors * bits)
    return Counts(sums, slots, sent, received, seconds)
