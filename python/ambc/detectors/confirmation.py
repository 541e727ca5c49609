"""A second look at a reported BD, since interference can pass any detector's own test.

A tone, a hop or a neighbour's edge lies on a few subcarriers, and knows nothing of the carrier's
symbols. A reflection is the carrier itself, over the whole band. So the bits are read again without
the subcarriers where anything else is loud, and each by a channel that the other symbols taught.
"""

from typing import NamedTuple

import numpy as np

from ..core.constellations import Constellation
from ..core.maths import power
from ..core.schemes import SCHEMES
from ..core.slot import Slots
from .base import Detector, Findings, Given, Settings
from .presence import two_level_odds
from .structured.constants import noise_only_snr

_CELLS = 32  # parts of the band, within each of which a reflection is taken as flat
_RUN, _LONGEST_RUN = 3, 6  # after so many confirmed slots a BD is believed, and doubted again after as many bad ones
_PATIENCE = 16  # reports
_DEVIATIONS = 3.5  # a true BD is this many standard deviations off in one slot of 2,000
# In units of what noise alone gives. Interference reached 6.3 in 30,000 slots, and a BD at -20 dB has 10 to 100.
_OVERWHELMING = 8.0
_STRONG = 0.05  # of the direct path's power
_PHASE_NOISE = 0.2  # of the reflection's power: from this variance on, it blurs the two levels
_SHARP = 0.9  # log-odds of two levels, for each bit: levels that lie 14 dB above their scatter


class Evidence(NamedTuple):
    """What the quiet subcarriers say of one device in one slot."""

    odds: float  # of two levels
    strength: float  # the reflection's SNR, over what a fit draws out of noise alone
    imbalance: float  # by how many standard deviations one state is noisier than the other


class Confirmed:
    """A detector on a stream from a radio, less the reports that a second look does not bear out.

    Args:
        is_strict: whether the detector's own test can be fooled by noise too, and not only by interference.
    """

    def __init__(self, detector: Detector, settings: Settings, is_strict: bool) -> None:
        self._detect, self._settings, self._is_strict = detector, settings, is_strict
        self._runs = [0] * settings.devices
        self._refused, self._refused_llr = 0, 0.0  # reports in a row that did not hold, and how sure they were

    def __call__(self, slots: Slots, given: Given) -> Findings:
        found = self._detect(slots, given)
        if slots.facts["channel_error"].any():  # the paper's model has no interference
            for d in range(self._settings.devices):
                self._confirm(slots, found, d)
        return found

    def _confirm(self, slots: Slots, found: Findings, d: int) -> None:
        spread, known = self._settings.spread, np.repeat(self._settings.pilot_signs[d], self._settings.spread)
        agreement = found.llr[d].take(slots.bounds[:-1, None] + np.arange(len(known)), mode="clip") * known
        agreement = agreement.reshape(len(slots), -1, spread).sum(axis=2)
        are_right = (np.minimum(agreement, 0).sum(axis=1) > (-1e-30 if self._is_strict else -3)).tolist()
        reported, run = found.present[:, d].tolist(), self._runs[d]
        if run == _LONGEST_RUN and all(reported) and all(are_right):
            return
        for i in np.flatnonzero(found.present[:, d] | (np.diff(slots.bounds) >= 3 * len(known))).tolist():
            if reported[i] and run < _RUN:
                found.present[i, d] = reported[i] = are_right[i] and self._looks_again(slots, found, i, d)
            run = min(run + 1, _LONGEST_RUN) if reported[i] and are_right[i] else max(run - 1, 0)
        self._runs[d] = run

    def _looks_again(self, slots: Slots, found: Findings, i: int, d: int) -> bool:
        """A second look is slow. Where one report after another fails it, most that are no surer are passed over."""
        size, self._refused = float(np.abs(found.llr[d, slots.rows(i)]).mean()), self._refused + 1
        if self._refused > _PATIENCE and self._refused % _PATIENCE and size < 2 * self._refused_llr:
            return False
        if holds := self._holds(slots, found, i, d):
            self._refused = 0
        else:
            self._refused_llr += (size - self._refused_llr) / min(self._refused, 4)
        return holds

    def _holds(self, slots: Slots, found: Findings, i: int, d: int) -> bool:
        """Look at the slot as it is. If phase noise may hide the reflection there, also look without that."""
        slot = _Slot(slots, i)
        if self._is_enough(slot, found, d):
            return True
        if self._is_strict:
            return False
        turns = slot.common_phase()
        if np.var(turns) * power(slot.direct).sum() < _PHASE_NOISE * power(found.response[i, d]).sum():
            return False
        slot.y = slot.y * np.exp(-1j * turns)[:, None, None]
        return self._is_enough(slot, found, d)

    def _is_enough(self, slot: "_Slot", found: Findings, d: int) -> bool:
        evidence, signs = second_look(self._settings, slot, found, d), _signs(self._settings, found.llr[:, slot.rows])
        flips = np.diff(signs[d]) != 0
        like_bits = abs(flips.mean() - 0.5) < 0.02 + _DEVIATIONS / (2 * len(flips) ** 0.5)
        # A keyed tone and a clipped peak are noise that comes with one state. So is a flip in mid-symbol.
        is_balanced = evidence.imbalance < _DEVIATIONS or SCHEMES[self._settings.scheme].needs_prefixes
        is_balanced |= like_bits and evidence.odds > _SHARP * len(signs[d])  # a true BD makes a radio clip more, too
        # In heavy noise, wrong decisions hide more of it in the weaker state of a strong reflection.
        is_strong = power(found.response[slot.index, d]).sum() > _STRONG * power(slot.direct).sum()
        is_balanced |= like_bits and is_strong and evidence.odds > _SHARP / 3 * len(signs[d])
        if evidence.strength > _OVERWHELMING and evidence.odds > 6:
            return like_bits or is_balanced
        if self._is_strict:
            is_enough = evidence.odds > 6 and evidence.strength > 1.5
        else:
            is_enough = evidence.odds > (-2 if evidence.strength > 1 else 3)
        return like_bits and is_balanced and is_enough


def _signs(settings: Settings, llr: np.ndarray) -> np.ndarray:
    """Return (D, bits): the decisions, as +1 and -1, from one slot's symbols' LLRs."""
    firsts = np.arange(llr.shape[1] // settings.spread) * settings.spread
    signs = np.where(np.add.reduceat(llr, firsts, axis=1) < 0, -1, 1).astype(np.float32)
    signs[:, : len(settings.pilot_bits)] = settings.pilot_signs
    return signs


def second_look(settings: Settings, slot: "_Slot", found: Findings, d: int) -> Evidence:
    """Weigh the report of device d in a slot."""
    i, signs = slot.index, _signs(settings, found.llr[:, slot.rows])
    signs = np.cumprod(signs, axis=1) if SCHEMES[settings.scheme].differential else signs
    states = signs[:, np.minimum(np.arange(len(slot.y)) // settings.spread, signs.shape[1] - 1), None, None]
    paths = states * found.response[i][:, None][..., slot.used]
    direct, response, noise = slot.fit_without_each(
        states[d], slot.direct + paths.sum(axis=0) - paths[d], found.response[i, d][:, slot.used]
    )
    plus, minus = (power(slot.decide(direct + sign * response)[1]) for sign in (1, -1))
    loud = noise > np.median(noise) * (1.5 + 4 / len(slot.y) ** 0.5)  # four standard deviations, and a radio's own tilt
    quiet = ~(loud | np.roll(loud, 1, axis=1) | np.roll(loud, -1, axis=1))
    # A steady tone leaks into steady pilots in step, whereas the data scrambles it.
    counted = quiet & (slot.pilots == 0) if slot.cell > 1 and not slot.pilots.all() else quiet
    llr = np.sum((minus - plus) * counted / np.maximum(noise, np.median(noise)), axis=(1, 2))
    llr, cells = np.add.reduceat(llr, np.arange(signs.shape[1]) * settings.spread), quiet.sum() / slot.cell
    errors = np.log(np.minimum(plus, minus).sum(axis=(1, 2)) + 1e-30)
    likeness = np.nan_to_num(np.corrcoef(errors, states[d].ravel())[0, 1]) if np.ptp(errors) * np.ptp(states[d]) else 0
    return Evidence(
        two_level_odds(llr, signs[d, : len(settings.pilot_bits)]),
        (llr @ signs[d] / 4 + cells) / noise_only_snr(cells, len(llr)),
        abs(likeness) * len(errors) ** 0.5,
    )


class _Slot:
    """One slot's symbols, (M, A, L), on the subcarriers that are in use."""

    def __init__(self, slots: Slots, i: int) -> None:
        self.index, self.rows, self.used = i, slots.rows(i), slots.channel[i].any(axis=0)
        self.y, self.direct = slots.symbols[slots.rows(i)][..., self.used], slots.channel[i][:, self.used]
        self.pilots = np.resize(slots.layout.pilots, (len(self.y), len(self.used)))[:, None, self.used]
        self.points, self.cell = Constellation(int(slots.facts["point_bits"][i])), max(self.y.shape[-1] // _CELLS, 1)

    def decide(self, channel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the carrier's nearest symbols under a channel, and the errors that they leave."""
        matched, gain = (each.sum(axis=-2, keepdims=True) for each in (self.y * channel.conj(), power(channel)))
        x = np.where(self.pilots, self.pilots, self.points.decide(matched / (gain + 1e-30)))
        return x, self.y - channel * x

    def common_phase(self) -> np.ndarray:
        """Return the angle by which each whole symbol is turned from the direct path. Loud subcarriers count less."""
        x, error = self.decide(self.direct)
        noise = power(error).mean(axis=0) + 1e-9 * power(self.direct).mean()
        weight = np.minimum(np.median(noise) / noise, 1) ** 2
        return np.angle(np.sum(self.y * (self.direct * x).conj() * weight, axis=(1, 2)))

    def pooled(self, values: np.ndarray) -> np.ndarray:
        """Return, for each subcarrier, the sum over its cell."""
        sums = np.add.reduceat(values, np.arange(0, values.shape[-1], self.cell), axis=-1)
        return sums.repeat(self.cell, axis=-1)[..., : values.shape[-1]]

    def fit_without_each(self, states: np.ndarray, direct: np.ndarray, response: np.ndarray) -> tuple[np.ndarray, ...]:
        """Fit H and V by least squares. Return them as they are without each symbol in turn, and the noise."""
        centred, response = states - states.mean(), self.pooled(response) / self.pooled(np.ones(response.shape, "f"))
        for _ in range(2):
            x, error = self.decide(direct + states * response)
            gradient, energy = error * x.conj(), power(x)
            common = gradient.sum(axis=0) / energy.sum(axis=0)
            gradient -= common * energy
            noise = np.mean(power(gradient) / energy, axis=0) + 1e-9 * power(self.direct).mean()
            weight = np.median(noise) / np.maximum(noise, np.median(noise))
            information = self.pooled(np.sum(centred**2 * energy, axis=0) * weight) + 1e-30
            step = self.pooled(np.sum(centred * gradient, axis=0) * weight) / information
            direct, response = direct + common - states.mean() * step, response + step
        gradient -= centred * step * energy
        noise = np.mean(power(gradient) / energy, axis=0) + 1e-9 * power(self.direct).mean()
        gradient /= 1 - np.minimum(
            self.pooled(centred**2 * energy * weight) / information + 1 / len(x), 0.9
        )  # leverage
        own = self.pooled(centred * gradient * weight) / information
        return direct - gradient / energy.sum(axis=0) + states.mean() * own, response - own, noise
