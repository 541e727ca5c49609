"""The packet on the air, version 1. docs/air-format.md describes it."""

import functools
import math
import zlib
from typing import NamedTuple

import numpy as np

from ..core.errors import within
from ..kernels import kernel, viterbi

VERSION = 1
LONGEST_PAYLOAD = 255
SEQUENCE_NUMBERS = 16

# Bits go out in groups of 12: three of the marker, one of the length's code, and eight of the body's.
GROUP = 12
MARKER_SPACING = 4
_LENGTH_PLACE = 2
_BODY_PLACES = np.array([1, 3, 5, 6, 7, 9, 10, 11])
_OVERHEAD_BYTES = 7  # version and sequence number, device, CRC, and the code's tail
_LEAST_HEARD = 0.4  # of a packet's bits. With less than half, no decoder could undo a code of rate 1/2.


class Message(NamedTuple):
    device: int
    sequence: int
    payload: bytes


def packet_bits(length: int) -> int:
    """Return the bits on the air for a payload of ``length`` bytes."""
    return 2 * GROUP * (length + _OVERHEAD_BYTES)


def _shift_register(taps: int, state: int, count: int) -> np.ndarray:
    states = []
    for _ in range(count):
        states.append(state := state >> 1 ^ (taps if state & 1 else 0))
    return np.array(states)


_NOISE = (_shift_register(0xB400, 0xACE1, 16000) & 1).astype(np.uint8)  # x^16 + x^14 + x^13 + x^11 + 1
MARKERS = _NOISE[:1600]
_WHITENING = _NOISE[1600:8000]
FILLER = _NOISE[8000:]

_MARKER_SIGNS, _WHITENING_SIGNS = (1 - 2 * each.astype(np.float32) for each in (MARKERS, _WHITENING))
# Group g carries the parity of the length under mask g. Any eight masks in a row are independent.
_MASKS = _shift_register(0xB8, 1, packet_bits(LONGEST_PAYLOAD) // GROUP).astype(np.uint8)
_LENGTH_CODE = np.unpackbits((np.arange(256, dtype=np.uint8)[:, None] & _MASKS)[..., None], axis=-1).sum(-1) % 2
_LENGTH_SIGNS = (1 - 2.0 * (_LENGTH_CODE ^ _WHITENING[_LENGTH_PLACE::GROUP][: len(_MASKS)])).T.astype(
    np.float32, order="C"
)


@functools.lru_cache(maxsize=LONGEST_PAYLOAD)
def _places(length: int) -> np.ndarray:
    """Return where each coded bit is sent. Golden-ratio steps spread a gap of any size evenly over the code."""
    places = np.add.outer(np.arange(0, packet_bits(length), GROUP), _BODY_PLACES).ravel()
    stride = next(s for s in range(round(0.382 * len(places)), len(places)) if math.gcd(s, len(places)) == 1)
    return places[np.arange(len(places)) * stride % len(places)]


def _checksum(fields: bytes) -> bytes:
    return zlib.crc32(bytes([len(fields) - 2]) + fields).to_bytes(4, "big")


def encode(message: Message) -> np.ndarray:
    """Return a packet's bits."""
    length = len(message.payload)
    within("a message's length in bytes", length, 1, LONGEST_PAYLOAD)
    fields = bytes([VERSION << 4 | message.sequence, message.device]) + message.payload
    body = np.unpackbits(np.frombuffer(fields + _checksum(fields) + b"\0", np.uint8))
    bits = _WHITENING[: packet_bits(length)].copy()
    bits[_places(length)] ^= viterbi.encode(body)
    bits[_LENGTH_PLACE::GROUP] = _LENGTH_SIGNS[: len(bits) // GROUP, length] < 0
    bits[::MARKER_SPACING] = MARKERS[: len(bits) // MARKER_SPACING]
    return bits


def marker_agreement(llr: np.ndarray) -> float:
    """Return the correlation of the markers with LLRs from a packet's first bit on. Decoding needs about 0.7."""
    heard = llr[::MARKER_SPACING]
    return float(heard @ _MARKER_SIGNS[: len(heard)] / math.sqrt(heard @ heard * np.count_nonzero(heard) + 1e-60))


def likely_lengths(llr: np.ndarray) -> list[int]:
    """Return the likeliest payload lengths, given LLRs from a packet's first bit on."""
    best = np.zeros(3, np.int64)
    return best[: _rank_lengths(llr, _LENGTH_SIGNS, np.empty(_LENGTH_SIGNS.shape[1], np.float32), best)].tolist()


@kernel
def _rank_lengths(llr: np.ndarray, signs: np.ndarray, scores: np.ndarray, best: np.ndarray) -> int:
    """Score each length by its code, and against being too short for what was heard. Return how many are plausible."""
    for length in range(len(scores)):
        bits = 2 * GROUP * (length + _OVERHEAD_BYTES)
        scores[length] = -0.1 * min(max(len(llr) - bits - GROUP, 0), 150) - 1e-3 * bits
    for group in range(min(len(signs), (len(llr) - _LENGTH_PLACE + GROUP - 1) // GROUP)):
        half_llr = np.float32(0.5) * llr[group * GROUP + _LENGTH_PLACE]
        for length in range(len(scores)):
            scores[length] += signs[group, length] * half_llr
    scores[0] = floor = -np.inf
    for rank in range(len(best)):
        highest = floor
        for length, score in enumerate(scores):
            if score > highest:
                highest = score
                best[rank] = length
        if highest == floor:
            return rank
        floor = max(floor, highest - 8)
        scores[best[rank]] = -np.inf
    return len(best)


def decode(llr: np.ndarray, length: int, runners_up: int = 0) -> Message | None:
    """Decode LLRs from a packet's first bit on; those missing at the end are erasures. None if it fails.

    If the likeliest bits fail the CRC, that many ``runners_up`` are tried as well.
    """
    if np.count_nonzero(llr[: packet_bits(length)]) < _LEAST_HEARD * packet_bits(length):
        return None
    places = _places(length)
    whole = np.zeros(packet_bits(length), np.float32)
    whole[: len(llr)] = llr[: len(whole)]
    coded = (whole * _WHITENING_SIGNS[: len(whole)]).take(places)
    bits = np.empty(len(places) // 2, np.uint8)
    viterbi.decode(coded, paths := viterbi.trellis(len(bits)), bits)
    if (message := _parse(bits)) or not runners_up:
        return message
    viterbi.trace_back(coded, paths, bits, -1, margins := np.empty(len(bits), np.float32))
    for branch_at in np.argsort(margins)[:runners_up].tolist():
        viterbi.trace_back(coded, paths, bits, branch_at, margins[:0])
        if message := _parse(bits):
            return message
    return None


def _parse(bits: np.ndarray) -> Message | None:
    body = np.packbits(bits).tobytes()
    fields = body[:-5]
    if body[-5:] != _checksum(fields) + b"\0" or fields[0] >> 4 != VERSION:
        return None
    return Message(fields[1], fields[0] & 0xF, fields[2:])
