"""The bounded queue between a thread that makes samples and one that takes them."""

import threading
from collections import Counter, deque

import numpy as np

from ..recordings.source import CHUNK, Gap


class Backlog:
    """Holds up to ``limit`` samples on each channel.

    Attributes:
        counts: mishaps, by kind. It adds the "dropped samples", if ``put`` was not to wait.
    """

    def __init__(self, channels: int, limit: int = 1 << 23, counts: Counter[str] | None = None) -> None:
        self._items: deque[np.ndarray | Gap] = deque()
        self._channels = channels
        self._limit = limit // channels
        self._closed = False
        self._changed = threading.Condition()
        self.held = 0
        self.counts = Counter[str]() if counts is None else counts

    def put(self, item: np.ndarray | Gap) -> None:
        """Add an item. If there is no room, drop all that waits: one long gap breaks fewer slots than many short."""
        with self._changed:
            if self.held >= self._limit:
                lost = self.held + sum(each.lost for each in self._items if isinstance(each, Gap))
                self.counts["dropped samples"] += self.held
                self._items = deque([Gap(lost)])
                self.held = 0
            self._items.append(item)
            self.held += 0 if isinstance(item, Gap) else item.shape[1]
            self._changed.notify_all()

    def wait_for_room(self, timeout: float | None = None) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: self.held < self._limit or self._closed, timeout)

    def get(self, timeout: float = 0.1) -> np.ndarray | Gap:
        """Return a gap, or the samples up to the next one; none if none came in time."""
        with self._changed:
            self._changed.wait_for(lambda: self._items, timeout)
            if self._items and isinstance(self._items[0], Gap):
                return self._items.popleft()
            parts = []
            count = 0
            while self._items and count < CHUNK and not isinstance(part := self._items[0], Gap):
                parts.append(part)
                count += part.shape[1]
                self._items.popleft()
            self.held -= count
            self._changed.notify_all()
        return parts[0] if len(parts) == 1 else np.hstack([np.zeros((self._channels, 0), np.complex64), *parts])

    def close(self) -> None:
        """Release a thread that waits for room."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()
