"""A Struct's methods give the same, compiled and in NumPy."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import numpy as np
import pytest
from gnuradio.ambc.kernels import kernel
from gnuradio.ambc.kernels.lanes import from_parts, loader, parts, power, store, total
from gnuradio.ambc.kernels.sharing import Struct, vectors
from hypothesis import given
from hypothesis import strategies as st

load_wide = loader(32)


class Average(Struct):
    def __init__(self):
        self.count = 0
        self.mean = vectors(32, dtype=np.complex64)

    def add(self, values):
        self.count += 1
        self.mean = self.mean + (values - self.mean) * (1 / self.count)


class Pair(Struct):
    def __init__(self):
        self.averages = [Average(), Average()]
        self.latest = vectors(2, 32, dtype=np.complex64)

    def add(self, rows):
        """Average the even rows and the odd ones. Write both means back, and return the last rows' energy."""
        for i in range(len(rows)):
            self.latest[i % 2] = from_parts(parts(load_wide(rows, (i, 0))))
            self.averages[i % 2].add(self.latest[i % 2])
        for i, average in enumerate(self.averages):
            store(rows, (i, 0), average.mean)
        return total(power(self.latest[0]) + power(self.latest[1]))


@kernel
def _add(pair, rows):
    return pair.add(rows)


@given(st.integers(0, 99), st.integers(1, 5), st.booleans())
def test_numbers_vectors_and_members_last_from_call_to_call(seed, pairs, compiled):
    rows = np.random.default_rng(seed).standard_normal((2, 2 * pairs, 64), np.float32).view(np.complex64)
    pair = Pair()
    for part in rows:
        written = part.copy()
        energy = _add(pair.shared, written) if compiled else pair.add(written)
    np.testing.assert_allclose(written[:2], rows.reshape(-1, 2, 32).mean(axis=0), atol=1e-5)
    assert energy == pytest.approx(np.sum(np.abs(rows[-1, -2:]) ** 2), rel=1e-4)
