"""The journal from which an unfinished sweep resumes: a heading, and then a line for each batch."""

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

VERSION = 2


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
        kept = lines[: 1 + _replay(lines[1:], sweep)]
        file.truncate(sum(len(line) + 1 for line in kept))
        file.write(b"" if kept else _heading(sweep, VERSION) + b"\n")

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
    chosen = [
        {key: value for key, value in vars(each).items() if value != getattr(Point, key)} for each in sweep.points
    ]
    chosen += [{"described": repr(each.described())} for each in sweep.points if each.protocol]
    settings = hashlib.sha256(json.dumps([vars(sweep.plan), chosen, sweep.code]).encode()).hexdigest()
    return json.dumps({"format": "ambc-ber-journal", "version": version, "sweep": settings}).encode()


def _replay(lines: list[bytes], sweep: Sweep) -> int:
    """Add the batches up to the first damaged line. Return how many."""
    for done, line in enumerate(lines):
        try:
            index, first, *rest = json.loads(line)
            is_version_1 = not isinstance(first, list)
            counts = _migrated(sweep.points[index], first, *rest) if is_version_1 else Counts(ErrorSums(*first), *rest)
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
