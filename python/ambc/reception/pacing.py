"""Keep up with a live source: shed the optional work, and take it up again when there is time."""

from ..core.optional import OptionalWork

_WINDOW_S = 0.25  # of signal, over which the load is taken
_FULL = 0.95  # the share of real time from which the receiver is falling behind
_EASY = 0.7
_NEGLIGIBLE = 0.02
_RETRY_WINDOWS = 40  # after which it is tried again, since the air may have changed


class Pacer:
    """Compares the time that reading took with the time that the samples lasted."""

    def __init__(self, work: OptionalWork, rate: float) -> None:
        self._work = work
        self._rate = rate
        self._sample = 0.0
        self._seconds = (0.0, 0.0)
        self._cost = 0.0  # the load that the work made when it last ran
        self._windows = 0  # since the last change

    def adjust(self, sample: float, busy_seconds: tuple[float, float]) -> str | None:
        """Note that reading up to ``sample`` has kept each of two threads so busy. Return what to tell the user."""
        lasted = (sample - self._sample) / self._rate
        if lasted < _WINDOW_S:
            return None
        load = max(now - before for now, before in zip(busy_seconds, self._seconds, strict=True)) / lasted
        self._sample = sample
        self._seconds = busy_seconds
        self._windows += 1
        work = self._work
        self._cost = self._cost if work.is_shed else work.take_seconds() / lasted
        if not work.is_shed and load > _FULL and self._cost > _NEGLIGIBLE:
            work.is_shed = True
            self._windows = 0
            return f"the source outruns the receiver; leaving out {work.name} for as long as it does"
        if work.is_shed and load < _EASY and (load + self._cost < _EASY or self._windows > _RETRY_WINDOWS):
            work.is_shed = False
            self._windows = 0
        return None
