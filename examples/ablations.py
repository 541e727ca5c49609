"""The ablation table of docs/method.md: structured-em's BER with each departure from the paper switched off."""

import argparse
import math
import os
from concurrent.futures import ProcessPoolExecutor

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from gnuradio import ambc
from gnuradio.ambc.detectors.structured import constants


class Whole(ambc.StructuredEm):
    def __init_subclass__(cls):
        cls.batched = True


class HardDecisions(Whole):
    """Summing over the carrier's symbols"""

    def carrier_posterior(self):
        matched = super().carrier_posterior()[0]
        gain = self.gain[..., None, :, :]
        x = self.points.decide(matched / (gain + 1e-30))
        return matched, 2 * (matched * x.conj()).real - gain * np.abs(x) ** 2, x, np.abs(x) ** 2


class NoSmoothing(Whole):
    """Smoothing"""

    def smooth(self, d, a, information, estimate):
        super().smooth(d, a, information, estimate)
        return estimate / (information + 1e-9), np.count_nonzero(information, axis=-1)


class NoDelaySpread(Whole):
    """The direct channel's delay spread as a prior"""

    def find_likely_delays(self, narrow):
        super().find_likely_delays(False)


class NoCommonPhase(Whole):
    """CAMF's common phase"""

    def align_phases(self, a, response, information, parameters):
        return response, parameters


class NoRoots(Whole):
    """The start from roots"""

    def starts(self):
        return [each for each in super().starts() if each.kind != constants.ROOTS]


class NoEscape(Whole):
    """Freeing stuck subcarriers"""

    def escape(self):
        self.expect()
        self.iterate(hold_bits=False)


class FlatStart(Whole):
    """The blind starts (flat ones only)"""

    def starts(self):
        return [constants.Start(constants.FLAT, eighths) for eighths in range(4)]


class OneStart(Whole):
    """More than one start"""

    def starts(self):
        return [each for each in super().starts() if each.kind != constants.ROOTS][:1]


class NoTracking(Whole):
    """Phase tracking"""

    def expect(self):
        self.prepare_states()
        self.weigh_states()
        self.update_posterior(self.likelihood)


class NoDirect(Whole):
    """Estimating H again"""

    def update_direct(self):
        pass


FORMS = [
    HardDecisions,
    NoSmoothing,
    NoDelaySpread,
    NoCommonPhase,
    NoRoots,
    NoEscape,
    FlatStart,
    OneStart,
    NoTracking,
    NoDirect,
]
ROWS = {
    "Nothing": {"reference": True},
    **{form.__doc__: {"reference": form} for form in FORMS},
    "All (`em`)": {"detector": "em"},
}
# Each column's share of the slots, whether a radio's errors are added, and its arguments of draw_slots.
COLUMNS = {
    "CAMF, 0 dB": (1, False, {"scheme": "camf", "snr_db": 0}),
    "CUIF, 0 dB": (1, False, {"scheme": "cuif", "snr_db": 0}),
    "CAMF, 16 symbols, -2 dB": (3, False, {"scheme": "camf", "snr_db": -2, "symbols": 16}),
    "CUIF, α² = 10, -6 dB": (1, False, {"scheme": "cuif", "snr_db": -6, "alpha2": 10}),
    "A radio, CUIF, α² = 0.01, 12 dB": (1, True, {"scheme": "cuif", "snr_db": 12, "alpha2": 0.01}),
}


def error_rate(row, column, slots):
    """A radio's slots keep 3 degrees of phase error after its front end, and H as two training symbols give it."""
    share, is_radio, model = COLUMNS[column]
    drawn, rng = ambc.draw_slots(math.ceil(share * slots), **model), np.random.default_rng(0)
    symbols, channel, error = drawn.symbols, drawn.channel, drawn.noise_power / 2 * is_radio
    if is_radio:
        symbols = symbols * np.exp(1j * rng.normal(0, np.radians(3), symbols.shape[:2]))[..., None]
        channel = channel + rng.normal(0, np.sqrt(error / 2), (*channel.shape, 2)) @ [1, 1j]
    return np.mean(ambc.detect(symbols, channel, model["scheme"], channel_error=error, **ROWS[row]).bits != drawn.bits)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slots", type=int, default=400, help="in most cells; 400 take two minutes on two cores")
    slots = parser.parse_args().slots
    print(f"| Switched off | {' | '.join(COLUMNS)} |\n|{'---|' * (len(COLUMNS) + 1)}")
    with ProcessPoolExecutor() as pool:
        cells = {row: [pool.submit(error_rate, row, column, slots) for column in COLUMNS] for row in ROWS}
        for row, results in cells.items():
            print(f"| {row} | {' | '.join(f'{each.result():.1e}' for each in results)} |", flush=True)
