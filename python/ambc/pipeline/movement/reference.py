"""Following a channel that moves, in plain NumPy. This is the specification; docs/method.md has its equations.

The direct path moves smoothly, and the BD jumps. A run of equal bits looks like a drift, so both are fitted together:
first in the few features of each symbol (``Survey``), and then on each subcarrier (``steady``).
"""

import numpy as np
from scipy.special import softmax

from ...core.constellations import Constellation
from ...core.maths import power
from ...core.slot import Slots
from ...detectors.base import Settings
from ...detectors.decisions import bd_symbol_of_rows
from ...detectors.presence import PLAIN_KEYING
from ...detectors.structured.constants import centred_alphabet
from . import constants as c
from .features import (
    CELLS,
    COMMON,
    GAIN,
    IN_CELLS,
    SLOPE,
    Surveyed,
    carrier_posterior,
    features_of,
    measure_cells,
    symbol_scores,
)
from .pilots import course_from_pilots
from .polynomials import polynomials


class Survey:
    """The fit of features[m] = trend[m] + s[m] V[m] + noise, with a row for each BD symbol that was heard.

    Args:
        known: the coefficients of the first rows, which are the pilot symbols.
        dimensions: the real numbers that the cells hold.
        gain_share: 1; or 0 for a transmitter that sends in bursts, whose gain drifts by itself as it warms.

    Attributes:
        order: of the trend; 0 if the direct path is still.
        bd_order: the same for V.
        margin: the mean of |s| in standard deviations, over what noise alone would give.
    """

    def __init__(
        self,
        features: np.ndarray,
        times: np.ndarray,
        known: np.ndarray,
        dimensions: int,
        settings: Settings,
        gain_share: float,
    ) -> None:
        self.gain_share = gain_share
        self.features = features
        self.count = len(features)
        self.basis = polynomials(times, c.most_order(self.count))
        self.known = known
        self.dimensions = dimensions
        self.alphabet = centred_alphabet(settings.scheme)
        self.harm = c.HARM * settings.devices**2  # only the strongest BD is fitted
        self.forget_bd()
        self.find_trend()
        for done, least in enumerate(c.LEAST_MARGINS):
            earlier = self.soft
            order = self.order
            self.follow_bd(is_first=done == 0)
            if (self.margin if self.order else c.keying(self.margin, self.count)) < least:
                self.forget_bd()
                self.find_trend()
                break
            if self.order or (self.margin > 1 and self.alphabet.imag.any()):
                self.equalise()
            self.find_trend()
            if power(self.soft - earlier).mean() < c.SETTLED and self.order >= order:
                break
        self.find_bd_order()
        if self.bd_order:
            self.equalise()

    def forget_bd(self) -> None:
        self.soft = np.zeros(self.count, complex)  # s
        self.response = np.zeros_like(self.features)  # V
        self.keyed = np.zeros(COMMON.stop - COMMON.start + 1)  # V's energy in the cells, and in each common feature

    def weighed(self, squares: np.ndarray) -> np.ndarray:
        """Sum (..., real features) squares in units of the noise. A radio's phase and timing drift by themselves."""
        ratios = squares / self.variance
        return ratios[..., IN_CELLS].sum(axis=-1) + self.gain_share * ratios[..., GAIN] + ratios[..., SLOPE]

    @property
    def keyed_snr(self) -> np.ndarray:
        return self.keyed / self.variance[GAIN - 1 : COMMON.stop]

    def find_trend(self) -> None:
        """Take the BD out, and raise the order for as long as one of the next two terms matters."""
        residual = self.features - self.soft[:, None] * self.response
        self.terms = self.basis.T @ residual
        squares = _squares(self.terms)
        self.order = 0
        earlier = -1
        while self.order > earlier:
            earlier = self.order
            top = min(self.order + 2, len(self.terms) - 1)
            freedom = self.count - top - 1
            whole = _squares(residual).sum(axis=0)
            self.variance = np.maximum(whole - squares[: top + 1].sum(axis=0), 1e-5 * whole) / freedom
            self.variance[IN_CELLS] = self.variance[IN_CELLS].sum() / self.dimensions + 1e-30
            self.variance = np.maximum(self.variance, self.variance[0])
            self.excess = np.maximum(self.weighed(squares) - self.dimensions - 2, 0)
            least = c.DEVIATIONS * np.sqrt(2 * (self.dimensions + 2) * (1 + 1 / freedom))
            matters = (
                self.excess[: top + 1]
                > least + self.harm * (c.FURTHER_HARM if self.order else 1) * self.keyed_snr.sum()
            )
            matters &= c.is_like_movement(self.excess[: top + 1], self.excess[1], self.count * self.keyed_snr.sum())
            self.order = max([self.order, *np.flatnonzero(matters)])
        self.shares = (self.excess / (self.excess + self.dimensions + 2))[: self.order + 1]  # Wiener's
        self.shares[0] = 1

    def detrended(self) -> np.ndarray:
        return self.features - self.basis[:, : self.order + 1] * self.shares @ self.terms[: self.order + 1]

    def measure_keyed(self, squares: np.ndarray, error: float) -> None:
        """Find V's energy, from the squares of an estimate whose variance is ``error`` times the noise's."""
        noise = error * np.append(self.dimensions * self.variance[0], self.variance[COMMON])
        self.keyed = np.maximum(np.append(squares[IN_CELLS].sum(), squares[COMMON]) - noise, 0)
        self.keyed[0] = max(self.keyed[0], c.LEAST_KEYED * noise[0])

    def follow_bd(self, is_first: bool) -> None:
        """Decide each s in turn, by the V that the symbols around it show. The first round has only those before."""
        rows = self.detrended()
        pilots = len(self.known) if is_first else 0
        if is_first:
            self.measure_keyed(_squares(self.known.conj() @ rows[:pilots] / pilots), 1 / pilots)
        snr = self.keyed_snr
        memory = c.LEAST_MEMORY + c.MEMORY_GAIN * self.dimensions / snr.sum()
        error = 1 / (pilots or min(self.count, 2 * memory))
        kept = snr / (snr + error * np.array([self.dimensions, 1, 1, 1, 1]))
        self.weights = np.append(np.full(IN_CELLS.stop, kept[0]), kept[1:]) / self.variance
        self.soft = self.soft.copy()
        self.estimates = np.zeros(self.count, complex)
        self.precisions = np.ones(self.count)
        margins = np.zeros(self.count)
        errors = np.zeros(self.count)
        for m in range(self.count):
            nearness = np.exp(-np.abs(np.arange(self.count) - m) / memory)
            nearness[m : None if is_first else m + 1] = 0
            nearness /= nearness.sum() + 1e-20
            self.response[m] = nearness * self.soft.conj() @ rows
            errors[m] = nearness**2 @ power(self.soft)
            energy = _squares(self.response[m]) @ self.weights
            level = max(energy - errors[m] * (kept[0] * self.dimensions + kept[1:].sum()), c.LEAST_LEVEL * energy)
            deviation = np.sqrt(_squares(self.response[m]) @ (self.weights**2 * self.variance)) + 1e-15
            match = self.match(self.response[m], rows[m])
            margins[m] = abs(match) / deviation
            if m < pilots:
                self.soft[m] = self.estimates[m] = self.known[m]
            else:
                self.soft[m] = match / max(abs(match), deviation)
                self.estimates[m] = match / (level + 1e-15)
                self.precisions[m] = 0.5 * (level / deviation) ** 2 + 1e-9
        self.response[:pilots] = self.response[pilots]
        errors[:pilots] = errors[pilots]
        self.measure_keyed(_squares(self.response).mean(axis=0), errors.mean())
        flips = power(np.diff(self.soft)).sum() / (c.LEAST_FLIPS * power(self.soft).sum())
        self.margin = margins.mean() * min(flips, 1) / c.noise_margin(self.count, 1 - kept[0] * snr[0] / (kept @ snr))

    def match(self, response: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the output of the filter that is matched to V."""
        weighted = (response.view(float)[: COMMON.stop] * self.weights).view(complex)
        output = rows[..., : len(weighted)] @ weighted.conj()
        return output if self.alphabet.imag.any() else output.real

    def equalise(self) -> None:
        """Tell the trend along V from the BD's coefficients, by turns as a turbo equaliser does."""
        basis = self.basis[:, : self.order + 1]
        mean = self.response.mean(axis=0)
        along = self.shares * self.match(mean, self.terms[: self.order + 1]) / (self.match(mean, mean).real + 1e-15)
        observed = self.estimates + basis[:, 1:] @ along[1:]
        prior = self.keyed_snr.sum() / (c.ALONG_SHARE * self.excess[: self.order + 1] + 1e-3)
        prior[0] = 0
        self.soft = np.zeros(self.count, complex)
        doubt = np.ones(self.count)  # the variance of s
        for _ in range(c.EQUALISER_ROUNDS):
            weights = 1 / (1 / self.precisions + doubt * (1 if self.alphabet.imag.any() else 2))
            covariance = np.linalg.inv(basis.T * weights @ basis + np.diag(prior))
            left = observed - self.soft
            left -= basis @ covariance @ basis.T @ (weights * left)
            leverage = np.sum(basis @ covariance * basis, axis=1)
            others = np.maximum(1 - leverage * weights, 1e-3)  # the share of a row's trend that other rows give
            variance = 1 / self.precisions + leverage / others
            posterior = softmax(
                -power((self.soft + left / others)[:, None] - self.alphabet) / variance[:, None], axis=1
            )
            self.soft = posterior @ self.alphabet
            doubt = np.maximum(posterior @ power(self.alphabet) - power(self.soft), 0)

    def find_bd_order(self) -> None:
        """Raise the order of V for as long as its next term matters."""
        terms = self.basis[:, : c.MOST_BD_ORDER + 1].T * self.soft.conj() @ self.detrended()
        energies = _squares(terms) @ (1 / self.variance)
        noise = self.dimensions + 4
        matters = energies[1:] > noise + c.DEVIATIONS * np.sqrt(4 * noise) + c.BD_HARM * energies[0]
        self.bd_order = int(np.cumprod(matters).sum()) if self.margin > PLAIN_KEYING else 0

    def movement(self) -> tuple[float, float]:
        """Return the trend's energy, and that estimate's variance. Gain and slope stand in for phase and timing too.

        A term beyond the trend shows the noise in the others, with whatever the fit of a BD has left in them.
        """
        gain_share = 2 * self.gain_share
        terms = max(self.order, 1)
        squares = _squares(self.terms)
        energies = squares[:, IN_CELLS].sum(axis=1) + gain_share * squares[:, GAIN] + 2 * squares[:, SLOPE]
        noise = np.append(self.dimensions * self.variance[0], [gain_share, 2] * self.variance[[GAIN, SLOPE]])
        floor = energies[terms + 1] if terms < c.most_order(self.count) else noise.sum()
        leak = c.DOPPLER_LEAK * self.keyed.sum()
        scatter = noise[0] ** 2 / self.dimensions + noise[1:] @ noise[1:] + leak**2
        return energies[1 : terms + 1].sum() - terms * floor - leak, 2 * terms * (terms + 1) * scatter


def _squares(features: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(features).view(float)[..., : COMMON.stop] ** 2


class SlotCourse:
    """The rows of one slot that were heard, and the channel under each."""

    def __init__(self, slots: Slots, i: int, settings: Settings) -> None:
        self.settings = settings
        self.facts = slots.facts[i]
        ranks = np.flatnonzero(slots.heard_rows()[slots.rows(i)])
        self.rows = slots.bounds[i] + ranks
        self.y = slots.symbols[self.rows].astype(complex)
        self.times = slots.starts[self.rows] - slots.starts[slots.bounds[i]]
        self.pilots = slots.layout.pilots_of(ranks.max(initial=0) + 1)[ranks]
        self.points = Constellation(int(self.facts["point_bits"]))
        self.cells = measure_cells(slots.channel[i], slots.layout.frequencies)
        self.direct = slots.channel[i].astype(complex)
        self.noise = float(self.facts["noise_power"])
        owners = bd_symbol_of_rows(max(slots.bounds[i + 1] - slots.bounds[i], settings.spread), settings.spread)[ranks]
        self.symbols, self.owners = np.unique(owners, return_inverse=True)
        self.dimensions = 2 * np.count_nonzero(self.cells.size) - 4
        self.channel = np.zeros_like(self.y) + self.direct

    @property
    def can_be_surveyed(self) -> bool:
        has_pilots = 0 < np.count_nonzero(self.symbols < len(self.settings.pilot_bits)) < len(self.symbols)
        return has_pilots and len(self.symbols) >= c.FEWEST_SYMBOLS and self.dimensions > 0 and self.noise > 0

    def decide(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the energy of x. Measure the noise again, if the front end took the movement for it."""
        mean, energy = carrier_posterior(self.y, self.channel, self.pilots, self.points, self.noise)
        if not self.facts["trained_at"]:
            errors = power(self.y - self.channel * mean) + power(self.channel) * (energy - power(mean))
            self.noise = min(self.facts["noise_power"], errors[:, self.direct != 0].mean() + 1e-30)
        return mean, energy

    def snapshots(self) -> np.ndarray:
        """Return each symbol's own view of the channel, less H."""
        mean, energy = self.decide()
        scores = self.y * mean.conj() - self.channel * energy
        return np.where(self.direct != 0, self.channel - self.direct + scores, 0)

    def survey(self, snapshots: np.ndarray) -> Survey:
        averages = self.owners == np.arange(len(self.symbols))[:, None]
        averages = averages / averages.sum(axis=1, keepdims=True)
        known = centred_alphabet(self.settings.scheme)[self.settings.pilot_states[0]]
        known = known[self.symbols[self.symbols < len(known)]]
        features = averages @ features_of(snapshots, self.cells)
        return Survey(
            features, averages @ self.times, known, self.dimensions, self.settings, 0 if self.facts["trained_at"] else 1
        )

    def scores(self) -> np.ndarray:
        """Return the same while the channel is taken to be H."""
        return symbol_scores(self.y, self.direct, self.pilots, self.points, self.noise)

    def follow_decisions(self) -> None:
        """Find a first course, symbol by symbol, from the one at which H was measured."""
        first = 0 if self.facts["trained_at"] else len(self.y) // 2
        for rows in (range(first, len(self.y)), range(first - 1, -1, -1)):
            channel = self.direct
            for m in rows:
                self.channel[m] = channel
                scores = symbol_scores(self.y[m], channel, self.pilots[m], self.points, self.noise)
                channel = np.where(self.direct != 0, channel + c.FOLLOWING_RATE * scores, 0)

    def fit_course(self, snapshots: np.ndarray, survey: Survey) -> float:
        """Fit each subcarrier with the orders and the coefficients of a survey. Return the course's squared change."""
        basis = polynomials(self.times, c.most_order(survey.count))
        keyed = survey.soft[self.owners, None] * basis[:, : survey.bd_order + 1]
        design = np.hstack([basis[:, : survey.order + 1], keyed])
        gram = design.conj().T @ design + 1e-6 * np.eye(design.shape[1])
        terms = np.tensordot(np.linalg.solve(gram, design.conj().T), snapshots, 1)
        moves = ~np.isin(np.arange(len(terms)), [0, survey.order + 1])
        self.moving_part = np.tensordot(design[:, moves], terms[moves], 1)
        self.mean_direct = self.direct + basis[0, 0] * terms[0]
        earlier = self.channel
        self.channel = self.direct + np.tensordot(design, terms, 1)
        return power(self.channel - earlier).mean() / power(self.direct).mean()

    def steadied(self) -> np.ndarray:
        """Return the symbols as a still room would have given them."""
        return self.y - self.moving_part * self.decide()[0]

    def note(self, survey: Survey, seen: Surveyed, i: int) -> None:
        """Write down what a survey found."""
        rows = survey.detrended()
        rows -= rows.mean(axis=0)
        places = seen.bounds[i] + self.symbols
        seen.features[places] = rows / (np.linalg.norm(rows[:, :CELLS], axis=1, keepdims=True) + 1e-30)
        seen.soft[places] = survey.soft
        self.facts["keying"] = c.keying(survey.margin, survey.count)
        energy, variance = survey.movement()
        # By Jakes' model, the channel's slope has a mean power of (2 pi doppler)^2 / 2.
        scale = 1 / (2 * np.pi**2 * power(self.direct).sum() * survey.count * self.times.var())
        self.facts["squared_doppler"] = energy * scale
        self.facts["doppler_error"] = np.sqrt(variance) * scale


def survey_slots(seen: Surveyed, settings: Settings, rests: np.ndarray) -> None:
    """Fill in a blank ``Surveyed``. With no record in ``rests``, every slot is looked at."""
    slots = seen.slots
    for i, facts in enumerate(slots.facts):
        course = SlotCourse(slots, i, settings)
        rows = slots.bounds[i + 1] - slots.bounds[i]
        if course.can_be_surveyed and not any(c.is_resting(rest, facts["start"], rows) for rest in rests):
            survey = course.survey(course.scores())
            course.note(survey, seen, i)
            seen.moves[i] = survey.order or survey.bd_order
            for rest in rests:
                c.begin_rest(rest, facts["start"], rows, seen.moves[i], survey.margin)


def steady_slots(seen: Surveyed, settings: Settings) -> None:
    """Take the movement out of the slots that have any, in place."""
    slots = seen.slots
    for i in np.flatnonzero(seen.moves).tolist():
        course = SlotCourse(slots, i, settings)
        if (from_pilots := course_from_pilots(slots, i)) is None:
            course.follow_decisions()
        else:
            course.channel = from_pilots[course.rows - slots.bounds[i]].astype(complex)
        for _ in range(c.REFITS):
            snapshots = course.snapshots()
            survey = course.survey(snapshots)
            if course.fit_course(snapshots, survey) < c.SMALL_CHANGE * course.points.half_spacing**2:
                break
        course.note(survey, seen, i)
        slots.symbols[course.rows] = course.steadied()
        slots.channel[i] = course.mean_direct
        course.facts["channel_error"] *= course.noise / course.facts["noise_power"]
        course.facts["noise_power"] = course.noise
