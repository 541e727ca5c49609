"""Change one step of the reference detector, and compare the two on a Wi-Fi recording. To make one:

    ambc tx air.sigmf-data --carrier wifi --message hello
    python examples/own_step.py air.sigmf-data

To change more than a step or two, copy the file that ``inspect.getfile(ambc.StructuredEm)`` names.
"""

import sys

import numpy as np
from gnuradio import ambc


class Unsmoothed(ambc.StructuredEm):
    """The reference, except that each subcarrier keeps its own estimate of V, as in the paper."""

    def smooth(self, d: int, a: int, information: np.ndarray, estimate: np.ndarray) -> tuple[np.ndarray, float]:
        super().smooth(d, a, information, estimate)  # later steps use the taps that this finds
        return estimate / (information + 1e-9), float(np.count_nonzero(information))


def detector(form: type):
    """Return a function that ``--detector`` can name. It is given those keywords that it asks for."""

    def detect(symbols, channel, constellation, pilots, frequencies, delays, noise_power, channel_error):
        known = {"pilots": pilots, "frequencies": frequencies, "delays": delays, "channel_error": channel_error}
        return ambc.detect(
            symbols, channel, "cuif", constellation=constellation, noise_power=noise_power, reference=form, **known
        )

    return detect


original, changed = detector(ambc.StructuredEm), detector(Unsmoothed)

if __name__ == "__main__":
    bits = []
    for name in ("original", "changed"):
        *records, summary = ambc.receive(sys.argv[1], "wifi", "cuif", f"{__file__}:{name}", raw=True)
        bits.append({each["start"]: each["bits"] for each in records if each.get("backscatter")})
        print(
            f"{name}: a BD in {summary['backscatter_slots']} of {summary['slots']} slots, {summary['packets']} packets"
        )
    pairs = [
        pair for start in bits[0].keys() & bits[1].keys() for pair in zip(bits[0][start], bits[1][start], strict=True)
    ]
    print(f"they differ in {sum(first != second for first, second in pairs)} of the {len(pairs)} bits that both read")
