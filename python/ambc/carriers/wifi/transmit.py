"""Make standard Wi-Fi frames that carry random data."""

import zlib

import numpy as np

from ...core.constellations import Constellation
from ...kernels.viterbi import TAIL_BITS, encode
from ..ofdm import modulate
from . import standard as wifi
from .headers import ht_checksum

# A data frame between two locally administered addresses, so that no real station takes it for its own.
_MAC_HEADER = bytes.fromhex("08000000" + "020000000001" + "020000000002" * 2 + "0000")
SHORTEST_FRAME = len(_MAC_HEADER) + 4


def data_symbols(length: int, mode: wifi.Mode, subcarriers: int) -> int:
    """Return the DATA symbols that ``length`` bytes take."""
    return -(-(wifi.SERVICE_BITS + 8 * length + TAIL_BITS) // mode.data_bits(subcarriers))


def random_payloads(count: int, length: int, rng: np.random.Generator) -> np.ndarray:
    """Return (count, length) bytes: MAC frames with random bodies and right checksums."""
    bodies = [_MAC_HEADER + rng.bytes(length - SHORTEST_FRAME) for _ in range(count)]
    frames = b"".join(body + zlib.crc32(body).to_bytes(4, "little") for body in bodies)
    return np.frombuffer(frames, np.uint8).reshape(count, length)


def legacy_frames(payloads: np.ndarray, mbps: int, scrambling: np.ndarray) -> np.ndarray:
    """Return (count, samples) 802.11a/g frames (17.3.2). ``scrambling`` says where each one's scrambler starts."""
    mode = wifi.LEGACY_RATES[mbps][1]
    data = _symbols(_data_bits(payloads, mode, 48, scrambling), mode, wifi.DATA_CARRIERS, 1)
    return _assemble(_legacy_opening(mbps, payloads.shape[1]), data, wifi.PREFIX)


def ht_frames(payloads: np.ndarray, mcs: int, prefix: int, scrambling: np.ndarray) -> np.ndarray:
    """Return (count, samples) 802.11n mixed-format frames of one stream (19.3.2)."""
    mode = wifi.HT_MODES[mcs]
    length = payloads.shape[1]
    data = _symbols(_data_bits(payloads, mode, 52, scrambling), mode, wifi.HT_DATA_CARRIERS, 3)
    duration = 4 + -(-data.shape[1] * (wifi.FFT_SIZE + prefix) // wifi.SYMBOL)
    bits = np.array([*_bits(mcs, 8), *_bits(length, 16), *_bits(0b111, 7), prefix == wifi.SHORT_PREFIX, 0, 0], np.uint8)
    bits = np.array([*bits, *_bits(ht_checksum(bits), 8 + TAIL_BITS)], np.uint8)
    signal = _symbols(bits[None], wifi.HT_MODES[0], wifi.DATA_CARRIERS, 1)[0]
    signal[:, wifi.DATA_CARRIERS] *= 1j
    fields = np.vstack([signal, wifi.SHORT_TRAINING, wifi.HT_LONG_TRAINING])
    opening = np.concatenate([_legacy_opening(6, 3 * duration - 3), _samples(fields, wifi.PREFIX).ravel()])
    return _assemble(opening, data, prefix)


def _bits(value: int, count: int) -> list[int]:
    return [value >> i & 1 for i in range(count)]


def _samples(spectra: np.ndarray, prefix: int) -> np.ndarray:
    return modulate(spectra, prefix) * np.float32((wifi.FFT_SIZE / 52) ** 0.5)


def _assemble(opening: np.ndarray, data: np.ndarray, prefix: int) -> np.ndarray:
    return np.hstack([np.tile(opening, (len(data), 1)), _samples(data, prefix).reshape(len(data), -1)])


def _legacy_opening(mbps: int, length: int) -> np.ndarray:
    bits = [*map(int, wifi.LEGACY_RATES[mbps][0]), 0, *_bits(length, 12)]
    field = np.array([[*bits, sum(bits) % 2, *[0] * TAIL_BITS]], np.uint8)
    short, long = _samples(wifi.SHORT_TRAINING, 0), _samples(wifi.LONG_TRAINING, 0)
    signal = _samples(_symbols(field, wifi.HT_MODES[0], wifi.DATA_CARRIERS, 0), wifi.PREFIX)
    return np.concatenate([np.resize(short, 160), long[32:], long, long, signal.ravel()])


def _data_bits(payloads: np.ndarray, mode: wifi.Mode, subcarriers: int, scrambling: np.ndarray) -> np.ndarray:
    """Return the scrambled SERVICE field, payload, tail and padding (17.3.5)."""
    count, length = payloads.shape
    bits = np.zeros((count, data_symbols(length, mode, subcarriers) * mode.data_bits(subcarriers)), np.uint8)
    end = wifi.SERVICE_BITS + 8 * length
    bits[:, wifi.SERVICE_BITS : end] = np.unpackbits(payloads, axis=1, bitorder="little")
    sequence = np.resize(wifi.SCRAMBLER, bits.shape[1] + 127)
    bits ^= np.lib.stride_tricks.sliding_window_view(sequence, bits.shape[1])[scrambling]
    bits[:, end : end + TAIL_BITS] = 0
    return bits


def _symbols(bits: np.ndarray, mode: wifi.Mode, carriers: np.ndarray, first_polarity: int) -> np.ndarray:
    """Encode, puncture, interleave and map (count, n) bits onto (count, symbols, 64) spectra, with pilots."""
    coded = encode(bits).reshape(len(bits), -1, 2 * mode.data_bits(len(carriers)))
    sent = np.flatnonzero(np.resize([keep == "1" for keep in wifi.PUNCTURING[mode.code]], coded.shape[2]))
    order = sent[np.argsort(wifi.interleaving(len(carriers), mode.point_bits))].reshape(len(carriers), -1)
    labels = np.zeros((*coded.shape[:2], len(carriers)), np.uint8)
    for place in order.T:
        labels = labels << 1 | coded[..., place]
    spectra = np.zeros((*labels.shape[:2], wifi.FFT_SIZE), np.complex64)
    spectra[..., carriers] = _gray_points(mode.point_bits)[labels]
    rank = np.arange(spectra.shape[1])[:, None]
    pattern = wifi.PILOT_SIGNS[(np.arange(4) + (rank if len(carriers) == 52 else 0)) % 4]
    spectra[..., wifi.PILOT_CARRIERS] = pattern * wifi.POLARITY[(rank + first_polarity) % 127]
    return spectra


def _gray_points(point_bits: int) -> np.ndarray:
    """Return the points by label: a Gray code on each axis, in-phase bits first (17.3.5.8)."""
    constellation = Constellation(point_bits)
    levels = np.arange(constellation.levels)
    rank = np.argsort(levels ^ levels >> 1)
    return constellation.points if point_bits == 1 else constellation.points[(rank[:, None] * len(rank) + rank).ravel()]
