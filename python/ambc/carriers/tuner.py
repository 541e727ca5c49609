"""Find a carrier wherever it lies in the recorded band, and keep a front end on it."""

import math

import numpy as np

from ..core.errors import BadInput
from ..core.maths import at_unit_peak
from ..core.slot import Slots
from ..kernels.buffer import SampleBuffer
from .base import Carrier, Signal
from .front_end import spectrum_sense
from .intake import Intake, take_in

_PATIENCE_S = 0.5  # without a slot, after which the carrier is looked for again: five of Wi-Fi's beacons
_OVERLAP = 8  # successive surveys share one part in so many, so that no preamble falls between them


class Tuner(Intake):
    """Samples in, slots out, on the carrier at ``offset_hz``. None looks in the centre first, and then everywhere.

    Until slots come, it keeps the latest samples and surveys them. If the carrier turns out to lie
    elsewhere, a new front end reads those samples again, so that not even the first slot is lost.
    """

    carrier: Carrier
    _recent: SampleBuffer | None  # kept only while the carrier is searched for
    _survey_at: int

    def __init__(
        self,
        carrier: Signal,
        rate: float | None = None,
        antennas: int = 1,
        *,
        prefixes: bool = False,
        offset_hz: float | None = None,
        full_scale: float | None = None,
    ) -> None:
        if not isinstance(carrier, Carrier):
            raise BadInput(f"the {carrier.name} carrier has no slots; name another, or receive a switch with a shift")
        super().__init__(carrier, rate, antennas, offset_hz=offset_hz, full_scale=full_scale)
        self.stream.prefixes = prefixes
        self._chosen = offset_hz
        self._others: list[float] = []
        self._end = 0  # the index of the next sample
        self._open(0)
        self._begin_search()

    @property
    def settled(self) -> int:
        return self._front_end.settled if self._recent is None else min(self._front_end.settled, self._kept_from)

    @property
    def slot_rate(self) -> float:
        """The sample rate, in Hz, at which the slots' symbols were taken."""
        return self._front_end.own_rate

    def push(self, samples: np.ndarray) -> list[Slots]:
        samples = np.atleast_2d(samples)
        batches = []
        self.samples += samples.shape[1]
        while self._recent is not None and samples.shape[1]:
            piece, samples = np.split(samples, [self._survey_at - self._end], axis=1)
            take_in(piece, self._recent, None, None)
            self._end += piece.shape[1]
            batches += self._search(self._front_end.push(piece, self.meter), self._end == self._survey_at)
        if samples.shape[1]:
            self._end += samples.shape[1]
            batches += self._front_end.push(samples, self.meter)
        if batches:
            self._waiting_since = self._end
        elif self._recent is None and self._has_waited_long:
            self._begin_search()
        return batches

    def skip(self, lost: int, retuned: bool = False) -> list[Slots]:
        """Note a break in the stream, across which no slot is read. Return those that came before it."""
        searching = self._recent is not None
        batches = self.flush()
        self._end += lost
        if retuned:
            self.offset_hz = float(self._chosen or 0)
        self._open(self._end)
        if searching or retuned:
            self._begin_search()
        return batches

    def flush(self) -> list[Slots]:
        batches = self._front_end.flush()
        if self._recent is not None:
            batches = self._search(batches, True, ending=True)
            self._recent = None
        return batches

    @property
    def _has_waited_long(self) -> bool:
        patience = max(_PATIENCE_S, 4 * self.carrier.slot_samples / self.carrier.rate)
        return self._end - self._waiting_since > patience * self.rate

    def _open(self, sample: int) -> None:
        self._front_end = self.carrier.front_end(self.stream)
        self._front_end.begin_at(sample, self.offset_hz)

    def _begin_search(self) -> None:
        self._recent = SampleBuffer(self.stream.antennas, first=self._end)
        self._kept_from = self._waiting_since = self._end
        self._survey_at = self._end + self._front_end.survey_samples
        self._counts = self.stream.counts.copy()

    def _search(self, batches: list[Slots], survey_due: bool, ending: bool = False) -> list[Slots]:
        """Move to where a survey or the first slots put the carrier. Return the slots that are found there."""
        if not batches and survey_due and (surveyed := self._survey()) is not None:
            batches = self._retune(surveyed, ending)
        if batches:
            centre = float(np.median(batches[0].facts["cfo"])) * self.rate * spectrum_sense(self.stream)
            if abs(centre - self.offset_hz) > self._front_end.pull_in_hz:
                batches = self._retune(centre, ending)
        if batches:
            self._announce(centre)
            self._recent = None
        elif survey_due and self._recent:
            span = self._front_end.survey_samples
            self._survey_at = self._end + span
            self._kept_from = max(self._kept_from, min(self._front_end.settled, self._end - span))
            self._recent.release(self._kept_from)
        return batches

    def _survey(self) -> float | None:
        """Return the centre to move to, or None to stay."""
        assert self._recent
        span = self._front_end.survey_samples
        first = max(self._kept_from, self._end - span - span // _OVERLAP)
        samples = self._recent[first : self._end][0]
        self._others = found = self._front_end.locate(at_unit_peak(samples - samples.mean())) if len(samples) else []
        if self._chosen is not None:
            found = [each for each in found if abs(each - self._chosen) < self.carrier.occupied_hz / 4]
        elsewhere = [each for each in found if abs(each - self.offset_hz) > self._front_end.pull_in_hz]
        if not elsewhere or (len(elsewhere) < len(found) and not self._has_waited_long):
            return None
        return elsewhere[0]

    def _retune(self, centre: float, ending: bool) -> list[Slots]:
        """Read the kept samples again, at another centre."""
        assert self._recent
        self.offset_hz = math.remainder(centre, self.rate)
        self._waiting_since = self._end
        self.stream.counts.clear()
        self.stream.counts.update(self._counts)
        self._open(self._kept_from)
        batches = self._front_end.push(self._recent[self._kept_from : self._end])
        return batches + (self._front_end.flush() if ending else [])

    def _announce(self, centre: float) -> None:
        if self._chosen is not None and abs(centre - self._chosen) < self._front_end.pull_in_hz:
            return
        name = self.carrier.name
        reach = 2 * self._front_end.pull_in_hz
        others = ", ".join(f"{each / 1e6:+.2f}M" for each in self._others if abs(each - centre) > reach)
        if self.offset_hz:
            notice = f"found the {name} carrier {centre / 1e6:+.2f} MHz from the centre"
            self.stream.notices[f"{notice}; --offset chooses another: {others}" if others else notice] = None
