"""A radio as a source or a sink of samples, watched so that a stall is an error and not a hang."""

import contextlib
import math
import os
import re
import threading
import time
from collections import Counter
from collections.abc import Iterator
from datetime import datetime, timedelta, timezone

import numpy as np

from ..core.errors import RadioError
from ..core.timeline import Mark, Stamps, utc_text
from ..kernels.resampling import Resampler
from ..recordings.source import Gap, Source
from .addresses import RTL_TCP, Tuning
from .backlog import Backlog
from .drivers import open_radio
from .flowgraphs import Feeding, tapping
from .rtl_tcp import RtlTcp

_STALL_S = 3.0
_FAR_FASTER = 1.25
_MARKS = {b"sO": "overflows", b"sU": "underflows"}


def open_receiver(tuning: Tuning) -> Source:
    """A radio that must run far faster than was asked is filtered down, so that nothing after it pays for that."""
    radio = RtlTcp(tuning) if tuning.driver == RTL_TCP else _SourceBlock(tuning)
    rate = radio.rate
    channels = len(tuning.channels)

    def chunks() -> Iterator[np.ndarray | Gap]:
        backlog = Backlog(channels, counts=source.counts)
        with radio.running(backlog):
            heard = time.monotonic()
            while True:
                item = backlog.get()
                heard = time.monotonic() if isinstance(item, Gap) or item.size else heard
                if time.monotonic() - heard > _STALL_S:
                    raise RadioError(
                        f"{tuning.address}: no samples for {_STALL_S:g} s; the radio has stalled or is unplugged"
                    )
                if not source.marks and not isinstance(item, Gap) and item.size:  # by this computer's clock
                    began = datetime.now(timezone.utc) - timedelta(seconds=item.shape[1] / rate)
                    source.marks.append(Mark(0, utc=utc_text(began)))
                yield item

    source = Source(tuning.address, chunks, channels, rate, frequency=tuning.frequency, full_scale=1.0, live=True)
    source.notices.append(radio.settings)
    if not math.isclose(rate, tuning.rate, rel_tol=1e-6):
        source.notices.append(f"{tuning.address}: set {rate:.10g} Hz, not {tuning.rate:.10g}; resampling")
    if rate > _FAR_FASTER * tuning.rate:
        source.chunks = lambda: _resampled(chunks(), rate / tuning.rate, channels)
        source.rate = tuning.rate
    return source


class _SourceBlock:
    """A radio behind gr-uhd or gr-soapy. It has what an ``RtlTcp`` has."""

    def __init__(self, tuning: Tuning) -> None:
        self._tuning = tuning
        self._block, self.rate, self.settings = open_radio(tuning, transmit=False)

    @contextlib.contextmanager
    def running(self, backlog: Backlog) -> Iterator[None]:
        """gr-soapy both prints and stamps an overflow, but older ones only print it. So that is what counts."""
        tuning = self._tuning
        stamps = Stamps(self.rate, may_run_double=tuning.driver == "rtlsdr")
        counted_as = "overflows" if tuning.driver == "uhd" else None
        with _driver_marks(tuning, backlog.counts), tapping(self._block, _ports(tuning), backlog, stamps, counted_as):
            yield


def _resampled(chunks: Iterator[np.ndarray | Gap], step: float, channels: int) -> Iterator[np.ndarray | Gap]:
    resampler = Resampler(step, channels)
    with contextlib.closing(chunks):  # type: ignore[type-var]
        for item in chunks:
            if isinstance(item, Gap):
                yield resampler.flush()
                yield Gap(round(item.lost / step))
                resampler = Resampler(step, channels)
            else:
                yield resampler.push(item)


class Transmitter:
    """A radio that starts once it has samples in hand.

    Attributes:
        rate: what the radio set.
        settings: all that it set, in words.
        counts: its "underflows". A USRP reports each one. Most SoapySDR drivers, the HackRF's too, report none.
    """

    def __init__(self, tuning: Tuning) -> None:
        self._tuning = tuning
        self._block, self.rate, self.settings = open_radio(tuning, transmit=True)
        self.counts: Counter[str] = Counter()
        self._backlog = Backlog(len(tuning.channels), min(1 << 22, int(self.rate / 4)), self.counts)
        self._feeding: Feeding | None = None
        self._stack = contextlib.ExitStack()
        self._moved = time.monotonic()

    @property
    def counts_underflows(self) -> bool:
        return self._tuning.driver == "uhd" or self.counts["underflows"] > 0

    def offer(self, samples: np.ndarray) -> int:
        """Queue (channels, n) samples, waiting a moment at most. Return how many were taken."""
        if not self._backlog.wait_for_room(0):
            self._start()
        if self._backlog.wait_for_room(0.1):
            self._backlog.put(samples)
            self._moved = time.monotonic()
            return samples.shape[1]
        if time.monotonic() - self._moved > _STALL_S + samples.shape[1] / self.rate:
            raise RadioError(f"{self._tuning.address}: takes no samples; the radio has stalled or is unplugged")
        return 0

    def close(self, drain: bool) -> None:
        with self._stack:
            if drain:
                self._start()
            if self._feeding:
                self._feeding.end(_STALL_S + (1 << 21) / self.rate if drain else 0)

    def _start(self) -> None:
        if not self._feeding:
            self._stack.enter_context(_driver_marks(self._tuning, self.counts))
            self._feeding = Feeding(self._block, _ports(self._tuning), self._backlog)


def _ports(tuning: Tuning) -> tuple[int, ...]:
    return tuple(range(len(tuning.channels))) if tuning.driver == "uhd" else tuning.channels


@contextlib.contextmanager
def _driver_marks(tuning: Tuning, counts: Counter[str]) -> Iterator[None]:
    """Count overflows and underflows, of which gr-soapy tells only by printing. Pass other output on, once."""
    if tuning.driver == "uhd":  # gr-uhd tells of them in tags and messages
        yield
        return
    saved = {each: os.dup(each) for each in (1, 2)}
    reading, writing = os.pipe()

    def read() -> None:
        last = b""
        with open(reading, "rb", buffering=0) as pipe:
            while text := pipe.read(65536):
                for mark, kind in _MARKS.items():
                    text, found = re.subn(rb"%s(?![a-rt-z])" % mark, b"", text)
                    counts.update([kind] * found)
                if text.strip() and (line := text.strip().splitlines()[0]) != last:
                    os.write(saved[2], (last := line) + b"\n")

    reader = threading.Thread(target=read, daemon=True)
    reader.start()
    for each in saved:
        os.dup2(writing, each)
    os.close(writing)
    try:
        yield
    finally:
        for each, original in saved.items():
            os.dup2(original, each)
        reader.join(0.2)
        for original in saved.values():
            os.close(original)
