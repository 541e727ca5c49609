"""CRCs, line codes and framing. The Ambient IoT values are those of github.com/nayreed/Amber, tests/conformance."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import binascii
import zlib
from dataclasses import replace

import foreign
import numpy as np
import pytest
from gnuradio.ambc.protocols import codes, line_codes
from gnuradio.ambc.protocols.description import CHIPS_IN_A_BIT, PN9, Crc, Frame, Length, Midambles, Protocol, bits_of
from gnuradio.ambc.protocols.files import load_protocol
from gnuradio.ambc.protocols.framing import Framing
from hypothesis import given
from hypothesis import strategies as st

AIOT = load_protocol("aiot-d2r")
CRC6 = Crc(6, 0x21)
SHORT_AMBLE = "1001110"


def text(bits):
    return "".join(map(str, bits.tolist()))


def from_hex(digits):
    return np.unpackbits(np.frombuffer(bytes.fromhex(digits), np.uint8))


@pytest.mark.parametrize(
    ("digits", "six", "sixteen"),
    [
        ("ff", 9, 7920),
        ("1234", 25, 5062),
        ("abcdef", 61, 8612),
        ("deadbeef", 15, 50263),
        ("0123456789abcdef00112233", 22, 48856),
        ("beef", 24, 12739),
        ("00", 0, 0),
        ("000000", 0, 0),
    ],
)
def test_ambient_iot_crcs(digits, six, sixteen):
    assert [codes.number_of(codes.checksum(each, from_hex(digits))) for each in (CRC6, AIOT.frame.crc)] == [
        six,
        sixteen,
    ]


@pytest.mark.parametrize(
    ("bits", "crc", "parity"),
    [
        ("1", CRC6, "100001"),
        ("1011010011101001000110", CRC6, "101100"),
        ("1010101111001101111011111", AIOT.frame.crc, "0101001101101001"),
    ],
)
def test_crcs_of_odd_lengths(bits, crc, parity):
    assert text(codes.checksum(crc, bits_of(bits))) == parity


@pytest.mark.parametrize(
    ("bits", "coded"),
    [
        ("10110010", "011010001110010101111110"),
        ("00000000", "0" * 24),
        ("00000001", "011111110001100111000111"),
        ("10000000", "111011111110001100111000"),
        ("1010010111000011", "011010111000101010101100101010110111011010100011"),
        ("1011001110100100011010", "101110110110010101111001000101111000101010101011001110000011110100"),
        (
            "1001111100101110011100011011010011010011",
            "111101000100110000010100111011011001011101010110111100110000"
            "101000011101111011110011001101011010010010000001100010010010",
        ),
    ],
)
def test_the_tail_biting_code(bits, coded):
    assert text(codes.encode_tail_biting(bits_of(bits))) == coded
    assert text(codes.decode_tail_biting(1 - 2.0 * bits_of(coded))) == bits


@pytest.mark.parametrize(
    ("coded", "amble", "every", "at_end", "total"),
    [
        (336, foreign.AMBLE, 48, False, 584),
        (336, foreign.AMBLE, 48, True, 584),
        (112, foreign.AMBLE, 9216, False, 143),
        (66, foreign.AMBLE, 48, False, 128),
        (10, SHORT_AMBLE, 48, False, 17),
        (47, SHORT_AMBLE, 48, False, 54),
        (48, SHORT_AMBLE, 48, False, 62),
        (100, SHORT_AMBLE, 48, True, 128),
        (96, SHORT_AMBLE, 48, True, 117),
    ],
)
def test_the_ambles_in_a_frame(coded, amble, every, at_end, total):
    framing = Framing(Frame((amble,), coded, midambles=Midambles(every, at_end)))
    assert len(framing.encode(np.zeros(coded, np.uint8))) == total


@pytest.mark.parametrize(
    ("coded", "at_end", "whole"),
    [
        ("10" * 10, False, "10011101010101010011101010101010011101010"),
        ("10" * 10, True, "100111010101010100111010101010100111010101001110"),
        ("10101", False, "100111010101"),
        ("10" * 8, False, "1001110101010101001110101010101001110"),
    ],
)
def test_where_the_ambles_lie(coded, at_end, whole):
    assert (
        text(Framing(Frame((SHORT_AMBLE,), len(coded), midambles=Midambles(8, at_end))).encode(bits_of(coded))) == whole
    )


def test_the_reference_channel():
    assert AIOT.frame.preamble == (foreign.AMBLE,)
    sent = Framing(AIOT.frame).encode(from_hex(b"twelve bytes".hex()))
    assert len(sent) / AIOT.bit_rate == pytest.approx(467200e-6 / 3)
    assert line_codes.chips_of(AIOT, sent).tolist() == foreign.aiot_frame(b"twelve bytes")
    assert len(Framing(replace(AIOT.frame, payload_bits=16, crc=CRC6)).encode(from_hex("beef"))) == 128


@pytest.mark.parametrize("cycles", [1, 2, 4, 8])
def test_small_frequency_shifts(cycles):
    chips = line_codes.chips_of(replace(AIOT, square_cycles=cycles), bits_of("1001"))
    assert chips.tolist() == [-1, 1] * cycles + [1, -1] * 2 * cycles + [-1, 1] * cycles


@given(st.binary(min_size=1, max_size=20))
def test_a_reflected_crc_is_zlibs(data):
    crc = codes.checksum(Crc(32, 0x04C11DB7, 2**32 - 1, 2**32 - 1, reflected=True), from_hex(data.hex()))
    assert np.packbits(crc).tobytes() == zlib.crc32(data).to_bytes(4, "little")


@given(st.binary(min_size=1, max_size=20), st.sampled_from(["big", "little"]))
def test_a_crcs_bytes_come_in_the_order_that_is_given(data, order):
    for crc, value in (
        (Crc(32, 0x04C11DB7, 2**32 - 1, 2**32 - 1, True, order), zlib.crc32(data)),
        (Crc(16, 0x1021, byte_order=order), binascii.crc_hqx(data, 0)),
    ):
        assert np.packbits(codes.checksum(crc, from_hex(data.hex()))).tobytes() == value.to_bytes(crc.bits // 8, order)


def test_millers_pilot_is_a_plain_subcarrier():
    chips = line_codes.chips_of(Protocol("tone", "ook", 1000, line_code=("miller2",)), bits_of("vvvv01"))
    assert chips.tolist() == [1, -1] * 11 + [-1, 1]


def test_pn9_is_that_of_the_radios():
    sent = Framing(Frame(("1010",), 32, whitening=PN9)).encode(np.zeros(32, np.uint8))
    assert np.packbits(sent[4:]).tobytes().hex() == "ffe11d9a"


@given(st.sampled_from(list(CHIPS_IN_A_BIT)), st.lists(st.integers(0, 1), min_size=2, max_size=40))
def test_line_codes_are_as_described_and_are_undone(code, bits):
    protocol = Protocol("tone", "ook", 1000, line_code=(code,))
    chips = line_codes.chips_of(protocol, np.array(bits, np.uint8))
    sign = 1 if code in ("none", "manchester") else chips[0] * foreign.line_coded(code, bits)[0]
    assert (sign * chips).tolist() == foreign.line_coded(code, bits)
    assert (line_codes.soft_bits(protocol, chips) < 0).tolist() == bits


@given(st.binary(min_size=1, max_size=9), st.booleans(), st.booleans(), st.integers(0, 3), st.data())
def test_any_frame_comes_back_and_a_wrong_bit_is_caught(data, is_lsb, is_white, repeats, more):
    size = {"payload_bits": 8 * len(data), "repeats": repeats} if repeats else {"length": Length()}
    framing = Framing(
        Frame(("1010",), bit_order="lsb" if is_lsb else "msb", whitening=PN9 if is_white else None, crc=CRC6, **size)
    )
    payload = from_hex(data.hex())
    soft = 1 - 2.0 * framing.encode(payload)
    assert framing.payload_bits(soft[4 : 4 + framing.header_bits]) == len(payload)
    back = framing.decode(soft, len(payload))
    assert (text(back.bits), back.crc) == (text(payload), True)
    soft[more.draw(st.integers(4, len(soft) - 1))] *= -4
    assert framing.decode(soft, len(payload)).crc is False
