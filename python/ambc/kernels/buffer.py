"""The recent part of a stream that arrives in pieces."""

import numpy as np

from .lanes import WIDTH

# Once glibc has freed one large block, it keeps smaller ones for reuse. Until then it maps and zeroes
# fresh pages for every chunk of samples, which costs more than most of the work on them.
np.empty(30 << 20, np.uint8)


class SampleBuffer:
    """The recent part of a stream, addressed by absolute index. It begins at ``first``, after ``lead`` zeros."""

    def __init__(self, antennas: int = 1, lead: int = 0, dtype: type = np.complex64, first: int = 0) -> None:
        self.data: np.ndarray = np.zeros((antennas, lead + 4096), dtype)
        self.origin = first - lead  # the index of data[:, 0]
        self.end = first
        self._needed = first - lead

    @classmethod
    def holding(cls, samples: np.ndarray) -> "SampleBuffer":
        """Return a buffer of just these (A, n) samples, without copying them."""
        buffer = cls(len(samples))
        buffer.data = samples
        buffer.end = samples.shape[1]
        return buffer

    def extend(self, count: int) -> np.ndarray:
        """Lengthen the stream and return the new stretch, for the caller to fill."""
        is_full = self.end + count + WIDTH - self.origin > self.data.shape[1]
        # Where little is kept, going back to the front costs less than running on into memory that the cache has lost.
        if is_full or 8 * (self.end - self._needed) < count:
            kept = self[self._needed : self.end]
            if is_full and 2 * (kept.shape[1] + count + WIDTH) > self.data.shape[1]:
                self.data = np.zeros((len(kept), 2 * (kept.shape[1] + count + WIDTH)), kept.dtype)
            self.data[:, : kept.shape[1]] = kept
            self.origin = self._needed
        self.end += count
        return self[self.end - count : self.end]

    def append(self, samples: np.ndarray) -> None:
        self.extend(samples.shape[-1])[:] = samples

    def release(self, before: int) -> None:
        """Allow everything before an index to be forgotten."""
        self._needed = max(self._needed, min(before, self.end))

    def __getitem__(self, span: slice) -> np.ndarray:
        if not self.origin <= span.start <= span.stop <= self.end:
            raise IndexError(f"samples {span.start} to {span.stop} are not in the buffer")
        return self.data[:, span.start - self.origin : span.stop - self.origin]
