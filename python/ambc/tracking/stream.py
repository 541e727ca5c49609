"""What outlasts a slot: each transmitter's Tracks, the BD's lag, and how fast the room moves."""

import math

import numpy as np

from ..core.slot import TRANSMITTERS
from ..kernels.lanes import store, where_positive
from ..kernels.maths import norm
from ..kernels.sharing import Struct
from . import constants as c
from .layout import load_cells
from .track import Track


class Lag(Struct):
    """A real BD must first notice a frame, so it starts some symbols late.

    Attributes:
        symbols: the present lag. ``confirmed`` is the last at which a BD was tracked.
        odds: for each lag, that the pilot symbols begin there.
    """

    def __init__(self) -> None:
        self.symbols = self.confirmed = 0
        self.odds = np.zeros(c.MOST_LAG + 1)

    def weigh(self, turns: np.ndarray, pilots: np.ndarray, spread: int) -> None:
        """Score each lag by how well the pilots fit the phases of the rows. Move to one that is surely better."""
        rows = len(pilots) * spread
        best = 0
        for lag in range(len(self.odds)):
            self.odds[lag] *= c.KEPT_LAG_ODDS
            if lag + rows <= len(turns):
                match = 0j
                for n, pilot in enumerate(pilots):
                    for m in range(lag + n * spread, lag + (n + 1) * spread):
                        match += turns[m] * pilot.conjugate()
                agreement = math.sqrt(norm(match)) / rows
                self.odds[lag] += c.ODDS_IF_HALF_AGREE + (c.ODDS_IF_ALL_AGREE - c.ODDS_IF_HALF_AGREE) * agreement
            if self.odds[lag] > self.odds[best] + 0.1:  # of equals, the earliest
                best = lag
        if self.odds[best] > max(self.odds[self.symbols], 0.0) + c.LAG_PROOF:
            self.symbols = best
        elif self.odds[self.symbols] < 0:
            self.symbols = self.confirmed


class DopplerMeter(Struct):
    """A weighted mean of the squared Doppler frequencies that the latest slots showed. ``memory`` is in samples."""

    def __init__(self, memory: float) -> None:
        self.memory = memory
        self.weight = self.weighted = self.variance = 0.0
        self.time = 0

    def add(self, squared: float, variance: float, time: int) -> None:
        kept = math.exp(-abs(time - self.time) / self.memory)
        weight = 1 / (variance + 1e-60)
        self.weight = kept * self.weight + weight
        self.weighted = kept * self.weighted + weight * squared
        self.variance = kept**2 * self.variance + weight
        self.time = time

    def doppler(self) -> float:
        """Return cycles a sample; 0 if no movement shows."""
        is_real = self.weighted > c.DOPPLER_DEVIATIONS * math.sqrt(self.variance)
        return math.sqrt(self.weighted / self.weight) if is_real else 0.0


class Stream(Struct):
    """All that is known of a stream of one layout, whose rate is in Hz.

    Attributes:
        patience: the samples for which a slot's verdict may wait for later slots.
        latest: the transmitter that was last heard.
        changes: the share of the latest slots whose BD was not on the channel that was foretold.
    """

    def __init__(self, devices: int, rate: float, patience_s: float) -> None:
        self.devices = devices
        self.patience = float(patience_s * rate)
        self.tracks = [Track() for _ in range(TRANSMITTERS * devices)]
        self.latest = 0
        self.changes = 0.0
        self.lag = Lag()
        self.meter = DopplerMeter(float(c.DOPPLER_MEMORY_S * rate))

    def track(self, transmitter: int, device: int) -> Track:
        return self.tracks[transmitter % TRANSMITTERS * self.devices + device]

    def turn_to(self, transmitter: int) -> None:
        for d in range(self.devices):
            if self.track(transmitter, d).transmitter != transmitter:
                self.track(transmitter, d).restart(transmitter, self.track(self.latest, d))
        self.latest = transmitter

    def settle(self, verdicts: np.ndarray, must: bool) -> bool:
        """End the wait of a slot's verdicts, unless later slots could still change them. Return whether all have."""
        is_settled = True
        for d, verdict in enumerate(verdicts):
            if verdict.is_waiting:
                self.track(verdict.transmitter, d).end_wait(verdict, must)
            is_settled = is_settled and not verdict.is_waiting
            # A cell's subcarriers share its information on U, each as if its own error were independent.
            prior = load_cells(verdict.prior_information, 0)
            variance = 2 * load_cells(verdict.energy, 0) / (prior + 1e-20) + verdict.drift * verdict.noise
            store(verdict.error, 0, where_positive(prior, variance, np.inf))
        return is_settled

    def settle_oldest(self, verdicts: np.ndarray, sample: float, most_held: int) -> int:
        """Settle slots in their order, now that none is still to come before a sample. Return how many."""
        for i in range(len(verdicts)):
            is_overdue = len(verdicts) - i > most_held or verdicts[i, 0].time + self.patience <= sample
            if not self.settle(verdicts[i], is_overdue):
                return i
        return len(verdicts)
