"""Work that a receiver can leave out when it is short of time, at the cost of some reach."""

import time


class OptionalWork:
    """Times what is done within ``with``.

    Attributes:
        name: as a notice calls it.
        is_shed: whether to leave it out for now.
        seconds: that it has taken since they were last asked for.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self.is_shed = False
        self.seconds = 0.0

    def __enter__(self) -> None:
        self._began = time.perf_counter()

    def __exit__(self, *_: object) -> None:
        self.seconds += time.perf_counter() - self._began

    def take_seconds(self) -> float:
        """Return the time that it has taken since the last call."""
        seconds = self.seconds
        self.seconds = 0.0
        return seconds
