"""Keep up with a live source: shed the costliest optional work, and take it up again when there is time."""

from collections.abc import Sequence

from ..core.optional import OptionalWork

_WINDOW_S = 0.25  # of signal, over which the load is taken
_FULL = 0.95  # the share of real time from which the receiver is falling behind
_EASY = 0.7
_NEGLIGIBLE = 0.02
_RETRY_WINDOWS = 40  # after which the last thing shed is tried again, since the air may have changed


class Pacer:
    """Compares the time that reading took with the time that the samples lasted."""

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._sample = 0.0
        self._seconds = (0.0, 0.0)
        self._shed: list[tuple[OptionalWork, float]] = []  # each with the load that it made
        self._windows = 0  # since the last change

    def adjust(self, optional: Sequence[OptionalWork], sample: float, busy_seconds: tuple[float, float]) -> str | None:
        """Note that reading up to ``sample`` has kept each of two threads so busy. Return what to tell the user."""
        lasted = (sample - self._sample) / self._rate
        if lasted < _WINDOW_S:
            return None
        load = max(now - before for now, before in zip(busy_seconds, self._seconds, strict=True)) / lasted
        self._sample = sample
        self._seconds = busy_seconds
        self._windows += 1
        loads = {work: work.take_seconds() / lasted for work in optional}
        costliest = max((work for work in optional if not work.is_shed), key=loads.__getitem__, default=None)
        if load > _FULL and costliest and loads[costliest] > _NEGLIGIBLE:
            costliest.is_shed = True
            self._shed.append((costliest, loads[costliest]))
            self._windows = 0
            return f"the source outruns the receiver; leaving out {costliest.name} for as long as it does"
        if self._shed and load < _EASY and (load + self._shed[-1][1] < _EASY or self._windows > _RETRY_WINDOWS):
            self._shed.pop()[0].is_shed = False
            self._windows = 0
        return None
