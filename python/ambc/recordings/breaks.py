"""A recording's gaps, retunes and dates, from the list of captures that its metadata gives."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..core.timeline import Mark, parse_utc
from .source import Gap, Source


class Capture(NamedTuple):
    """Where a run of samples begins. None is what the metadata does not say."""

    start: int  # in the file
    position: int | None = None  # with the lost samples counted
    frequency: float | None = None
    utc: str | None = None


def follow_captures(source: Source, captures: Sequence[Capture]) -> None:
    """Put the gaps among a source's chunks, mark its times, and tell the user."""
    gaps: dict[int, Gap] = {}
    lost = 0
    lead = captures[0].position - captures[0].start if captures[0].position else 0
    frequency = source.frequency = captures[0].frequency
    for start, position, tuned, utc in sorted(captures, key=lambda each: each.start):
        jump = 0 if position is None else position - start - lead
        lead += jump
        retuned = tuned if frequency not in (None, tuned) else None
        frequency = tuned or frequency
        if start and (jump or retuned):
            gaps[start] = Gap(max(jump, 0), retuned, in_file=True)
            lost += gaps[start].lost
        if utc and not parse_utc(utc):
            source.notices.append(f"{source.name}: its date, {str(utc)[:40]!r}, is no ISO 8601 time; ignoring it")
            utc = None
        if utc or start in gaps:
            source.marks.append(Mark(start, lost, utc))
    if retunes := [(at, gap.frequency) for at, gap in gaps.items() if gap.frequency]:
        at, frequency = retunes[0]
        more = f", and {len(retunes) - 1:,} more after that" if len(retunes) > 1 else ""
        source.notices.append(f"{source.name}: has a retune to {frequency:.10g} Hz at sample {at:,}{more}")
    if lost:
        count = sum(gap.lost > 0 for gap in gaps.values())
        source.notices.append(f"{source.name}: has gaps ({count:,}), in which {lost:,} samples were lost")
    unbroken = source.chunks
    source.chunks = lambda: _broken(unbroken(), gaps)


def _broken(chunks: Iterator[np.ndarray | Gap], gaps: dict[int, Gap]) -> Iterator[np.ndarray | Gap]:
    done = 0
    ahead = sorted(gaps, reverse=True)
    for chunk in chunks:
        assert not isinstance(chunk, Gap)
        while ahead and ahead[-1] < done + chunk.shape[1]:
            before, chunk = np.split(chunk, [ahead[-1] - done], axis=1)
            done = ahead.pop()
            yield from (before, gaps[done])
        done += chunk.shape[1]
        yield chunk
