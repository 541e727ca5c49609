"""What one slot says for a device: on the channel that its Track foretold, or on a new one."""

import math

import numpy as np

from ..kernels.keying import two_level_odds
from ..kernels.lanes import Lanes, maximum, parts, power, total, where_positive
from ..kernels.maths import norm
from ..kernels.sharing import Struct
from . import constants as c
from .equaliser import weigh_states
from .features import scaled
from .fit import DeviceFit
from .layout import fill_cells
from .track import Track


class Evidence(Struct):
    """Starts a device's fit, and weighs it.

    Attributes:
        odds: the log-odds of a BD in this slot.
        is_foretold: whether the prior is of a BD that is being tracked, and knows more than the slot does.
        is_fresh: whether the fit had to start without it, and ``has_changed`` whether that found another channel.
        staleness: the probability that the prior is of no use here.
    """

    def __init__(self, fit: DeviceFit) -> None:
        self.fit = fit
        self.odds = self.staleness = 0.0
        self.is_foretold = self.is_fresh = self.is_fitted = self.has_changed = False

    def is_sure(self) -> bool:
        """Say whether this slot alone bears the device out. Decisions under any other could make it up."""
        return self.odds > c.CEILING

    def weigh(self, track: Track, changes: float, weakest: float) -> None:
        """Test the prior on the rows, and then fit them: from the prior if that holds, and else afresh."""
        fit = self.fit
        fit.changes = changes if track.odds > 0 else 0.0
        fit.take_prior(*track.prior())
        self.is_foretold = track.odds > 0 and fit.worth > fit.trend.count
        self.test_prior(weakest, c.LEAST_KEPT_POWER * track.reflection)
        needed = min(fit.pilots / 2 * fit.level**2 - c.CEILING, 0.0) if self.is_foretold else c.CEILING
        holds = fit.undecided < 1 and self.odds > needed + fit.changes * (c.CEILING - needed)
        self.is_fresh = not holds and self.start_afresh()
        self.is_fitted = holds or self.is_fresh
        if self.is_fitted:
            fit.iterate()
        self.weigh_new_channel(track.odds, track.reflection * fit.features.whole_precision)

    def test_prior(self, weakest: float, kept: float) -> None:
        """Weigh the slot by what the others taught. A prior counts against if it has less power than either limit."""
        fit = self.fit
        unexplained = maximum(fit.scatter - fit.features.group_power(fit.prior), 1.0)
        error = maximum(fit.scatter, 1.0) * (1 / fit.worth) + fit.bias * unexplained
        fit.begin_with(fit.features.shrunk(fit.prior, error))
        too_faint = max(weakest * fit.features.whole_precision, c.LEAST_SNR) - fit.level**2
        faded = kept * fit.features.whole_precision - total(power(fit.terms[0]))
        self.odds = -fit.pilots / 2 * max(too_faint, faded, 0.0)
        if fit.level**2 > c.LEAST_SNR / 2:
            fit.expect()
            self.odds += fit.states.log_odds(1.0)

    def find_direction(self) -> tuple[Lanes, bool]:
        """Return u up to its sign, by power iteration from the pilots, and whether it could prove a BD."""
        fit = self.fit
        trend = fit.trend
        is_phase = fit.features.is_phase
        soft = fit.scratch
        least_noise = maximum(c.LEAST_NOISE_SHARE * fit.scatter, 1.0)
        variance = where_positive(is_phase, least_noise, 1.0)
        for n in range(trend.count):
            soft[n] = fit.states.known[n] * trend.gains[n]
        for _ in range(c.POWER_ROUNDS if fit.devices == 1 else 1):  # more would find the strongest device
            response, count = fit.measure(soft)
            response = fit.features.shrunk(response, variance * (1 / count))
            taps = scaled(response, 1 / variance)
            energy = 1e-30
            for n in range(trend.count):
                soft[n] = fit.match(fit.rows[n], taps)
                energy += norm(soft[n])
            for n in range(trend.count):
                soft[n] *= math.sqrt(trend.freedom / energy)
        turn = 1e-30 + 0j
        values = fit.states.levels[: trend.count]
        for n in range(trend.count):
            turn += fit.states.known[n].conjugate() * soft[n]
            values[n] = soft[n].real
        snrs = power(parts(response)) / least_noise
        # Phase noise is strong too, so what only turns whole symbols must show two levels.
        if fit.states.axes == 1 and total(snrs) >= c.LEAST_FRESH_SNR and two_level_odds(values, values[:0]) <= 0:
            snrs = snrs * (1 - is_phase)
        return response * (turn * (1 / math.sqrt(norm(turn)))), total(snrs) >= c.LEAST_FRESH_SNR

    def start_from(self, direction: Lanes) -> None:
        """Begin with the better sign of a u that stands still."""
        odds = -np.inf
        for sign in (-1.0, 1.0, -1.0):
            self.fit.begin_with(direction * sign)
            self.fit.expect()
            earlier = odds
            odds = self.fresh_odds()
            if sign > 0 and odds >= earlier:
                break

    def start_by_following(self, direction: Lanes) -> None:
        """Begin with each state as the few symbols before it show it, so that u may turn all the way round."""
        fit = self.fit
        states = fit.states
        fit.begin_with(direction)
        fit.undecided = 0.0
        latest = fill_cells(0j)
        for n in range(fit.trend.count):
            states.soft[n] = states.known[n]
            if states.known[n] == 0:
                x = fit.match(fit.rows[n], latest) * (1 / math.sqrt(total(power(latest)) + 1e-30))
                states.soft[n] = weigh_states(x, fit.level, 1.0, states.alphabet)[1]
            latest += (fit.rows[n] * states.soft[n].conjugate() - latest) * c.FOLLOWING_RATE

    def start_afresh(self) -> bool:
        """Begin with what this slot shows by itself, if it shows anything. Where the room moves, try both ways."""
        fit = self.fit
        direction, is_found = self.find_direction()
        if is_found:
            self.start_from(direction)
        if is_found and fit.trend.order > 1:
            fit.iterate()
            standing = fit.left_over() + 1e-9
            self.start_by_following(direction)
            fit.iterate()
            ratio = (fit.left_over() + 1e-9) / standing
            if total(fit.features.sizes * (ratio - 1 / ratio)) > 0:  # about twice its logarithm
                self.start_from(direction)
        return is_found

    def fresh_odds(self) -> float:
        """Return the log-odds of a BD at the level that this slot shows."""
        states = self.fit.states
        return states.log_odds(max(states.shown_share(), math.sqrt(c.LEAST_FRESH_SNR) / states.level))

    def proven_snr(self) -> float:
        """Return the fit's SNR without its dead cells."""
        features = self.fit.features
        lead = features.precision - c.DEAD_CELL * features.whole_precision / features.trend.score.cells
        return total(where_positive(lead, power(features.to_cells(self.fit.terms[0])) * features.precision, 0.0))

    def weigh_new_channel(self, so_far: float, last_snr: float) -> None:
        """The BD may be there on a channel that the prior did not foretell, and perhaps too faint to be seen."""
        fit = self.fit
        # That is as rare as a stop, unless it has been seen more often, or the old channel was hardly known.
        is_new = so_far > 0 and not self.is_foretold
        cost = 0.0 if is_new else min(-math.log(fit.changes + c.STOP_RATE), so_far - c.FLOOR)
        unseen = c.UNSEEN * (1 + last_snr / 10)  # the stronger it was, the deeper the fade that would hide it
        is_open = self.is_fresh or (self.is_fitted and not self.is_sure())
        is_seen = is_open and min(fit.level**2, self.proven_snr()) > c.LEAST_FRESH_SNR / 2
        anew = max(self.fresh_odds() - fit.states.structure_odds() if is_seen else -np.inf, unseen) - cost
        self.has_changed = self.is_fresh and anew > max(self.odds + c.CEILING, 0.0)
        self.staleness = 1.0 if self.odds < anew and not is_seen else fit.changes
        self.odds = max(self.odds, anew)
