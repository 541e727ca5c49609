"""A payload to the bits on the air, and soft bits back to a payload."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..core.bits import digits_of
from ..core.errors import BadInput
from . import codes
from .description import LONGEST_PAYLOAD, Frame, Whitening, bits_of


class Payload(NamedTuple):
    bits: np.ndarray
    crc: bool | None


class Framing:
    """The framing with a frame's first preamble.

    The *body* is the length field, the payload and the CRC. It is whitened, repeated and coded, in that order.
    """

    def __init__(self, frame: Frame) -> None:
        self._frame = frame
        self.preamble = bits_of(frame.preamble[0])
        self.header_bits = frame.length.bits if frame.length else 0
        self._outside_bits = 0 if frame.length and frame.length.in_payload else self.header_bits
        self.crc_bits = frame.crc.bits if frame.crc else 0
        self.is_coded = frame.code != "none" or frame.repeats > 1
        self.known = functools.lru_cache(maxsize=64)(self._known)
        self.shortest_payload = max(frame.length.extra_bits, 1) if frame.length else self.longest_payload

    @property
    def longest_payload(self) -> int:
        length = self._frame.length
        if not length:
            return self._frame.payload_bits or 0
        return max(min(length.unit_bits * (2**length.bits - 1) + length.extra_bits, LONGEST_PAYLOAD), 1)

    def payload_bits(self, header: np.ndarray) -> int:
        """Return the payload's length, given the soft bits of the length field; or 0 if it cannot be."""
        length = self._frame.length
        if not length:
            return self.longest_payload
        count = codes.number_of(self._unscrambled((header < 0).astype(np.uint8))) * length.unit_bits + length.extra_bits
        return count if self.header_bits - self._outside_bits <= count <= LONGEST_PAYLOAD else 0

    def _known(self, payload_bits: int) -> tuple[np.ndarray, np.ndarray]:
        """Return a frame's bits with zeros for the coded body, and where that body lies."""
        frame = self._frame
        coded = (self._outside_bits + payload_bits + self.crc_bits) * frame.repeats * (1 if frame.code == "none" else 3)
        every = frame.midambles.every if frame.midambles else coded + 1
        midambles = math.ceil(coded / every) if frame.midambles and frame.midambles.at_end else coded // every
        places = np.arange(coded) + (np.arange(coded) // every + 1) * len(self.preamble)
        bits = np.zeros(coded + (1 + midambles) * len(self.preamble), np.uint8)
        bits[np.delete(np.arange(len(bits)), places)] = np.tile(self.preamble, 1 + midambles)
        return np.append(bits, bits_of(frame.postamble)), places

    def encode(self, payload: np.ndarray) -> np.ndarray:
        """Return the bits before the line code."""
        frame = self._frame
        body = np.append(self._header(len(payload))[: self._outside_bits], payload)
        body = np.append(body, codes.checksum(frame.crc, body)) if frame.crc else body
        body = self._in_order(body ^ _whitening(frame.whitening, len(body)))
        body = np.tile(body, frame.repeats)
        bits, places = self.known(len(payload))
        bits = bits.copy()
        bits[places] = body if frame.code == "none" else codes.encode_tail_biting(body)
        return bits

    def decode(self, soft: np.ndarray, payload_bits: int) -> Payload:
        """Take the soft bits of a whole frame."""
        frame = self._frame
        summed = soft[self.known(payload_bits)[1]].reshape(frame.repeats, -1).sum(axis=0)
        decided = (summed < 0).astype(np.uint8) if frame.code == "none" else codes.decode_tail_biting(summed)
        checked, checksum = np.split(self._unscrambled(decided), [len(decided) - self.crc_bits])
        is_good = np.array_equal(codes.checksum(frame.crc, checked), checksum) if frame.crc else None
        return Payload(checked[self._outside_bits :], is_good)

    def payloads_for(self, message: np.ndarray) -> list[np.ndarray]:
        """Cut a message's bits into payloads, filled with zeros. A length field within the payload is set."""
        length = self._frame.length
        payloads = []
        for part in np.split(message, np.arange(self.longest_payload, len(message), self.longest_payload)):
            spare = (length.extra_bits - len(part)) % length.unit_bits if length else self.longest_payload - len(part)
            payload = np.pad(part, (0, max(spare, length.extra_bits - len(part) if length else 0)))
            header = self._header(len(payload))
            if length and length.in_payload and not np.array_equal(payload[: length.bits], header):
                told = digits_of(header)
                raise BadInput(f"this protocol's message must open with its length, here the bits {told}; use --hex")
            payloads.append(payload)
        return payloads

    def random_payload(self, bits: int, rng: np.random.Generator) -> np.ndarray:
        """Return one of about so many bits, or of the fixed length."""
        length = self._frame.length
        units = max((min(bits, self.longest_payload) - length.extra_bits) // length.unit_bits, 1) if length else 0
        count = units * length.unit_bits + length.extra_bits if length else self.longest_payload
        payload = rng.integers(0, 2, count, np.uint8)
        inside = self.header_bits - self._outside_bits
        payload[:inside] = self._header(count)[:inside]
        return payload

    def _header(self, payload_bits: int) -> np.ndarray:
        length = self._frame.length
        value = (payload_bits - length.extra_bits) // length.unit_bits if length else 0
        return codes.bits_of_number(value, self.header_bits)

    def _in_order(self, bits: np.ndarray) -> np.ndarray:
        return codes.bytes_reversed(bits) if self._frame.bit_order == "lsb" else bits

    def _unscrambled(self, bits: np.ndarray) -> np.ndarray:
        return self._in_order(bits) ^ _whitening(self._frame.whitening, len(bits))


@functools.lru_cache(maxsize=64)
def _whitening(whitening: Whitening | None, count: int) -> np.ndarray:
    if not whitening:
        return np.zeros(count, np.uint8)
    bits = bits_of(whitening.initial).tolist()
    while len(bits) < count + 8:
        bits.append(sum(bits[-tap] for tap in whitening.taps) % 2)
    values = np.array(bits, np.uint8)
    return (codes.bytes_reversed(values) if whitening.bit_order == "lsb" else values)[:count]
