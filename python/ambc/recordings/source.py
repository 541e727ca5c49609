"""What every source of samples offers."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..carriers.base import HIGHEST_RATE, LOWEST_RATE
from ..core.errors import BadInput, within
from ..core.timeline import Mark

CHUNK = 1 << 19  # samples at a time, to hide Python's cost; a live source gives fewer while it is kept up with
MOST_CHANNELS = 8
_ENVELOPE_RATE = 2e6  # an envelope seldom states its rate, and a protocol that finds its own needs none


class Gap(NamedTuple):
    """A break in the stream.

    Attributes:
        lost: the samples that are missing here; 0 if that is not known.
        frequency: the new centre in Hz, if the radio was retuned.
        in_file: whether it lies in a recording. Positions in one count only the samples that it holds.
    """

    lost: int
    frequency: float | None = None
    in_file: bool = False

    @property
    def counted(self) -> int:
        """The samples by which positions in the stream move on."""
        return 0 if self.in_file else self.lost


@dataclass
class Source:
    """A stream of samples.

    Attributes:
        chunks: yields (channels, n) complex64. While a source waits, n is 0.
        rate: in Hz, if the source states it.
        samples: on each channel, if that is known beforehand.
        full_scale: the greatest I or Q that it can hold, if that is known.
        named_rate: the rate that its name suggests.
        chunk: the samples that a file gives at a time: more at a high rate, where Python's cost for each counts most.
        may_pack: whether chunks may be records of two integers, as they may where only an intake takes them.
        is_named: whether its ``frequency`` is only what its name suggests.
        format: the type of its samples, if they are stored as binary.
        is_real: whether it holds only an envelope.
        files: all that it reads.
        notices: what the user should be told; it may grow as the stream is read.
        counts: mishaps, by kind.
        marks: what it says of the time.
        truth: the bits that a simulated BD sent, by the first sample of their slot.
    """

    name: str
    chunks: Callable[[], Iterator[np.ndarray | Gap]]
    channels: int = 1
    rate: float | None = None
    samples: int | None = None
    frequency: float | None = None
    full_scale: float | None = None
    format: str | None = None
    live: bool = False
    is_real: bool = False
    named_rate: float | None = None
    chunk: int = CHUNK
    may_pack: bool = False
    is_named: bool = False
    files: tuple[Path, ...] = ()
    notices: list[str] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    marks: list[Mark] = field(default_factory=list)
    truth: dict[int, str] = field(default_factory=dict)

    def samples_only(self) -> Iterator[np.ndarray]:
        """Yield the chunks, and pass over the gaps."""
        return (each for each in self.chunks() if not isinstance(each, Gap))

    def check_complex(self, may_be_real: bool) -> None:
        if self.is_real and not may_be_real:
            raise BadInput(f"{self.name}: is real-valued; samples must be complex, but for a protocol's envelope")

    def settle_rate(self, given: float | None, usual: float | None, flag: str = "--rate") -> float:
        """Return the rate that it states, or else the one that the user gave with ``flag``, or else the usual one."""
        rate = self._choose_rate(given, usual, flag)
        self.chunk = int(np.clip(rate / 10 / self.channels, CHUNK, 2 * CHUNK))
        return rate

    def _choose_rate(self, given: float | None, usual: float | None, flag: str) -> float:
        if self.rate is not None:
            within(f"{self.name}: the sample rate in its metadata", self.rate, LOWEST_RATE, HIGHEST_RATE)
            if given is not None and abs(given - self.rate) > max(1, 1e-4 * self.rate):
                raise BadInput(f"{self.name}: its metadata says {self.rate:.10g} Hz, not {given:.10g}; drop {flag}")
            return self.rate
        if given is not None:
            within(flag, given, LOWEST_RATE, HIGHEST_RATE)
            return given
        if self.named_rate and LOWEST_RATE <= self.named_rate <= HIGHEST_RATE:
            self.notices.append(
                f"{self.name}: its name says {self.named_rate:.10g} samples a second; {flag} overrules it"
            )
            return self.named_rate
        usual = usual or (_ENVELOPE_RATE if self.is_real else None)
        if usual is None:
            raise BadInput(f"{self.name}: does not state its sample rate; pass {flag}")
        self.notices.append(f"{self.name}: does not state its sample rate; taking {usual:.10g} Hz ({flag} sets it)")
        return usual
