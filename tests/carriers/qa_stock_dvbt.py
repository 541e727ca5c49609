"""DVB-T against GNU Radio's own transmitter."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import numpy as np
import pytest
from gnuradio import blocks, digital, dtv, gr
from gnuradio.ambc import Dvbt
from support import ambient, ber, disturb, receive, reflect


def from_gr_dtv(carrier, frames):
    size, mode = {"2k": (2048, dtv.T2k), "8k": (8192, dtv.T8k)}[carrier.mode]
    cells, guard = 1512 * size // 2048, getattr(dtv, f"GI_{carrier.guard.replace('/', '_')}")
    graph, kept, points = gr.top_block(), blocks.vector_sink_c(), dtv.MOD_16QAM
    graph.connect(
        blocks.vector_source_b(np.random.default_rng(0).integers(0, 16, 68 * frames * cells).tolist(), False, cells),
        dtv.dvbt_map(cells, points, dtv.NH, mode, 1),
        dtv.dvbt_reference_signals(8, cells, size, points, dtv.NH, dtv.C2_3, dtv.C2_3, guard, mode, 1, 0),
        digital.ofdm_cyclic_prefixer(size, size + carrier.shortest_prefix, 0, ""),
        kept,
    )
    graph.run()
    samples = np.array(kept.data(), np.complex64)
    return samples / samples.std()


@pytest.mark.parametrize(("carrier", "frames"), [(Dvbt(), 4), (Dvbt(mode="8k", guard="1/32"), 1)], ids=["2k", "8k"])
def test_our_pilots_and_signalling_are_gr_dtvs(carrier, frames):
    ours, theirs = (
        np.fft.fft(each.reshape(68 * frames, -1)[:, carrier.shortest_prefix :], norm="ortho")
        for each in (ambient(carrier, frames), from_gr_dtv(carrier, frames))
    )
    known = (np.abs(theirs.imag) < 0.05) & (np.abs(theirs.real) > 0.5)  # no point of 16-QAM is real
    assert known.sum(axis=1).min() > 190
    np.testing.assert_allclose(ours[known], theirs[known], atol=0.03)


def test_gr_dtvs_signal_carries_a_bd():
    mixed, sent = reflect(Dvbt(), from_gr_dtv(Dvbt(), 5), "cuif", -35)
    assert ber(sent[:4], receive(Dvbt(), disturb(mixed, 25, 1e-3), "cuif")) == 0
