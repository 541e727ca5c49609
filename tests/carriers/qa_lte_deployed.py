"""LTE as it is deployed: TDD cells, and MBSFN subframes."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import numpy as np
import pytest
from gnuradio.ambc import Lte
from support import CAPTURES, ambient, capture, disturb, needs_captures, read, receive, reflect

# TS 36.211, table 4.2-2.
CONFIGURATIONS = ["DSUUUDSUUU", "DSUUDDSUUD", "DSUDDDSUDD", "DSUUUDDDDD", "DSUUDDDDDD", "DSUDDDDDDD", "DSUUUDSUUD"]


def replaced(samples, stretches, level, subframe=1920):
    """Put noise of this rms in place of each frame's (subframe, from sample) stretches."""
    frames, rng = samples.reshape(-1, 10, subframe).copy(), np.random.default_rng(0)
    for index, first in stretches:
        shape = frames[:, index, first:].shape
        frames[:, index, first:] = level * (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / 2**0.5
    return frames.ravel()


def check_bits(sent, heard, erased):
    assert len(heard.slots) >= len(sent) - 1 > 2
    for start, llr in heard.slots:
        bits = min(sent, key=lambda slot: abs(slot.start - start)).bits
        assert (np.flatnonzero(llr == 0) + 4).tolist() == erased
        np.testing.assert_array_equal((llr < 0)[llr != 0], bits[llr != 0])


@pytest.mark.parametrize("short_special", [False, True])
@pytest.mark.parametrize("number", range(7))
def test_a_tdd_cells_uplink_is_erased_even_when_a_phone_is_louder_than_the_cell(number, short_special):
    carrier, kinds = Lte(3e6, cell=40 + number, tdd=number), CONFIGURATIONS[number]
    mixed, sent = reflect(carrier, ambient(carrier, 8), "cuif", -15, rate=carrier.rate)
    quiet = [(i, 0) for i, kind in enumerate(kinds) if kind == "U"]
    quiet += [(i, 2 * 412) for i, kind in enumerate(kinds) if kind == "S" and short_special]  # three symbols are left
    heard = receive(carrier, disturb(replaced(mixed, quiet, 3, 3840), 22, 2e-3, 20), "cuif")
    assert heard.stream.identity == {"cell": 40 + number, "duplex": "TDD", "resource_blocks": 15}
    check_bits(sent, heard, sorted(2 * i + half for i, first in quiet for half in (0, 1)[bool(first) :] if i > 1))


def test_an_mbsfn_subframe_gives_its_first_bit_and_erases_its_second():
    carrier = Lte(1.4e6, cell=5)
    mixed, sent = reflect(carrier, ambient(carrier, 12), "cuif", -12, rate=carrier.rate)
    heard = receive(carrier, disturb(replaced(mixed, [(i, 275) for i in (1, 2, 3, 6, 7, 8)], 1), 25, 1e-3), "cuif")
    check_bits(sent, heard, [5, 7, 13, 15, 17])


@pytest.mark.parametrize(("number", "frames"), [(2, 30), (1, 60), (0, 110)])
def test_packets_survive_the_uplink(number, frames):
    carrier = Lte(1.4e6, tdd=number)
    mixed, _ = reflect(carrier, ambient(carrier, frames), "cuif", -15, message=b"x", rate=carrier.rate)
    assert {each.payload for each in receive(carrier, disturb(mixed, 25), "cuif").packets} == {b"x"}


@needs_captures
def test_recorded_tdd_cells_give_every_frame_and_no_bd():
    wide = receive(Lte(), capture("lte/tdd_20mhz_hackrf.cs8"), "cuif", 19.2e6)
    narrow = receive(Lte(), read(CAPTURES / "lte/rtlsdr_tdd.bin", format="cu8", skip_bytes=128), "camf", 1.92e6)
    for heard, cell, frames, period in ((wide, 326, 7, 192_000), (narrow, 253, 99, 19_200)):
        assert (heard.stream.identity["cell"], heard.stream.identity["duplex"]) == (cell, "TDD")
        assert len(heard.starts) >= frames
        np.testing.assert_allclose(np.diff(heard.starts), period, rtol=3e-4)
        assert heard.slots == []


@needs_captures
@pytest.mark.parametrize("scheme", ["camf", "cuif"])
@pytest.mark.parametrize("seed", range(3))
def test_an_emulated_bd_on_a_recorded_tdd_cell_makes_no_error(scheme, seed):
    mixed, sent = reflect(Lte(), capture("lte/tdd_20mhz_hackrf.cs8"), scheme, -15, seed, rate=19.2e6)
    heard = receive(Lte(), mixed, scheme, 19.2e6, hindsight=True)
    assert len(heard.slots) == len(sent)
    check_bits(sent, heard, [4, 5, 14, 15])
