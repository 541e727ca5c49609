"""A second mast anywhere within DVB-T's guard interval, before the strongest or after it."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import numpy as np
import pytest
from gnuradio.ambc import Dvbt
from gnuradio.ambc.carriers.tuner import Tuner
from gnuradio.ambc.core.constellations import Constellation
from support import ambient, ber, disturb, receive, reflect, slow

SNR_DB = 25


def with_echo(samples, delay, level_db):
    both = np.pad(samples, (0, 3000))
    both = both + 10 ** (level_db / 20) * np.exp(2j) * np.roll(both, delay)
    return disturb((both / both.std()).astype(np.complex64), SNR_DB, 1e-3, 10)


@pytest.mark.parametrize(
    ("mode", "guard", "share", "level_db"),
    [
        *(("2k", "1/4", share, level_db) for share in (0.66, 0.8, 1.0) for level_db in (-22, -3, 3, 22)),
        *(("2k", guard, 1.0, level_db) for guard in ("1/8", "1/16", "1/32") for level_db in (-3, 15)),
        ("8k", "1/4", 0.9, -15),
        ("8k", "1/32", 1.0, 3),
        *(slow("8k", "1/4", share, level_db) for share in (0.66, 1.0) for level_db in (-22, 0, 22)),
    ],
)
def test_an_echo_within_the_guard_leaves_little_but_the_noise(mode, guard, share, level_db):
    carrier = Dvbt(8e6, mode, guard, "qpsk")
    tuner = Tuner(carrier)
    batches = tuner.push(with_echo(ambient(carrier, 2), round(share * carrier.shortest_prefix), level_db))
    batches += tuner.flush()
    assert sum(map(len, batches)) == 2
    for slots in batches:
        heard = slots.symbols[:, 0]
        channel = slots.channel[:, 0].repeat(68, axis=0)
        pilots = slots.layout.pilots_of(len(heard))
        sent = np.where(pilots, pilots, Constellation(2).decide(heard * channel.conj()))
        left = np.mean(np.abs(heard - channel * sent)[channel != 0] ** 2)
        assert 10 * np.log10(left) < 1.5 - SNR_DB


@pytest.mark.parametrize("level_db", [-4, 4])
def test_a_bd_is_read_under_an_echo_beyond_a_sixth_of_the_symbol(level_db):
    carrier = Dvbt(guard="1/4")
    mixed, sent = reflect(carrier, ambient(carrier, 4), "cuif", -25)
    assert ber(sent[:3], receive(carrier, with_echo(mixed, 450, level_db), "cuif")) == 0


@pytest.mark.parametrize("seed", [1, 3])
def test_a_strong_bd_is_not_taken_for_an_earlier_path(seed):
    mixed, sent = reflect(Dvbt(), ambient(Dvbt(), 8), "cuif", -3, seed)
    heard = receive(Dvbt(), disturb(np.pad(mixed, (0, 3000))), "cuif")
    assert not heard.stream.skipped
    assert ber(sent, heard) == 0
