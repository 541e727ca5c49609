"""Change one step of the reference detector, and compare the two on a Wi-Fi recording. To make one:

    ambc tx air.sigmf-data --carrier wifi --message hello
    python examples/own_step.py air.sigmf-data

The class also works wherever a detector is named: ambc ber --detector examples/own_step.py:Unsmoothed,structured-em
"""

import sys

import numpy as np
from gnuradio import ambc


class Unsmoothed(ambc.StructuredEm):
    """The reference, except that each subcarrier keeps its own estimate of V, as in the paper."""

    batched = True  # the arrays below may lead with an axis of slots

    def smooth(self, d: int, a: int, information: np.ndarray, estimate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        super().smooth(d, a, information, estimate)  # later steps use the taps that this finds
        return estimate / (information + 1e-9), np.count_nonzero(information, axis=-1)


if __name__ == "__main__":
    bits = []
    for name, detector in (("original", "structured-em"), ("changed", f"{__file__}:Unsmoothed")):
        *records, summary = ambc.receive(sys.argv[1], "wifi", "cuif", detector, raw=True)
        bits.append({each["start"]: each["bits"] for each in records if each.get("backscatter")})
        print(
            f"{name}: a BD in {summary['backscatter_slots']} of {summary['slots']} slots, {summary['packets']} packets"
        )
    pairs = [
        pair for start in bits[0].keys() & bits[1].keys() for pair in zip(bits[0][start], bits[1][start], strict=True)
    ]
    print(f"they differ in {sum(first != second for first, second in pairs)} of the {len(pairs)} bits that both read")
