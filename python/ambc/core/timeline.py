"""When a sample was taken: in seconds into the input, and in UTC where that is known."""

import bisect
import re
import time
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime, timedelta, timezone
from typing import Any, NamedTuple

_ISO_TIME = r"(\d{4})-?(\d\d)-?(\d\d)[T _]?(\d\d):?(\d\d):?(\d\d)([.,]\d+)?\s*(?:Z|([-+]\d\d):?(\d\d)?)?"


class Mark(NamedTuple):
    """What a source says of one of its samples."""

    sample: int
    lost: int = 0  # samples before it that its index does not count
    utc: str | None = None  # as ISO 8601


class Timeline:
    """Turns the index of a sample into times. A live source may add to its ``marks``, which are in order."""

    def __init__(self, rate: float, marks: Sequence[Mark] = ()) -> None:
        self.rate = rate
        self._marks = marks

    def seconds(self, sample: int) -> float:
        lost = next(self._latest_marks(sample), Mark(0)).lost if self._marks else 0
        return (sample + lost) / self.rate

    def utc(self, sample: int) -> str | None:
        """Count on from the latest mark that has a time."""
        mark = next((each for each in self._latest_marks(sample) if each.utc), None)
        if mark is None or (known := parse_utc(mark.utc)) is None:
            return None
        if sample == mark.sample and str(mark.utc).endswith("Z"):
            return mark.utc
        try:
            return utc_text(known + timedelta(seconds=self.seconds(sample) - self.seconds(mark.sample)))
        except OverflowError:
            return None

    def stamp(self, sample: int) -> dict[str, Any]:
        """Return a record's ``time_s``, and its ``utc`` if that is known."""
        utc = self.utc(sample) if self._marks else None
        return {"time_s": round(self.seconds(sample), 9), **({"utc": utc} if utc else {})}

    def _latest_marks(self, sample: int) -> Iterator[Mark]:
        """Yield the marks up to a sample, the latest first."""
        count = bisect.bisect_right(self._marks, sample, key=lambda mark: mark.sample)
        return (self._marks[i] for i in reversed(range(count)))


class Stamps:
    """Tells the samples that a radio lost. gr-uhd and gr-soapy stamp a stream at its start and after each overflow.

    Args:
        may_run_double: whether the radio's clock may count bytes for samples, as SoapyRTLSDR 0.3.3's does.
        now: this computer's clock, by which that is told.
    """

    def __init__(self, rate: float, may_run_double: bool = False, now: Callable[[], float] = time.monotonic) -> None:
        self._rate = rate
        self._may_run_double = may_run_double
        self._now = now
        self._first: tuple[int, int, float, float] | None = None
        self._lost = 0

    def lost_before(self, sample: int, whole_s: int, fraction_s: float) -> int:
        """Return the samples that are missing between the last stamp and this one."""
        self._first = self._first or (sample, whole_s, fraction_s, self._now())
        first_sample, first_whole, first_fraction, began = self._first
        elapsed = whole_s - first_whole + fraction_s - first_fraction
        taken = sample - first_sample
        if self._may_run_double and elapsed / 2 * self._rate >= taken and elapsed > 1.4 * (self._now() - began):
            elapsed /= 2
        lost = max(round(elapsed * self._rate) - taken - self._lost, 0)
        self._lost += lost
        return lost


def parse_utc(text: object) -> datetime | None:
    """Return the moment that some ISO 8601 text names, or None. With no zone it is taken as UTC.

    >>> utc_text(parse_utc("2026-01-01T01:00:00.123456789+01:00"))
    '2026-01-01T00:00:00.123457Z'
    """
    if not (match := re.fullmatch(_ISO_TIME, str(text).strip().upper())):
        return None
    year, month, day, hour, minute, second = map(int, match.groups()[:6])
    fraction = float((match[7] or "0").replace(",", "."))
    zone = timedelta(hours=abs(int(match[8] or 0)), minutes=int(match[9] or 0))
    try:
        local = datetime(year, month, day, hour, minute, tzinfo=timezone.utc) + timedelta(seconds=second + fraction)
        return local + zone if (match[8] or "").startswith("-") else local - zone
    except (ValueError, OverflowError):
        return None


def utc_text(moment: datetime) -> str:
    return moment.replace(tzinfo=None).isoformat(timespec="microseconds") + "Z"
