"""A protocol: how a BD keys its bits, and frames them. Each class checks itself."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..carriers import CARRIERS
from ..core.errors import BadInput, one_of, within

VERSION = 1
PLAIN_CARRIERS = ("tone", "sideband", "envelope")
KEYINGS = ("ook", "psk", "fsk")
CHIPS_IN_A_BIT = {"none": 1, "manchester": 2, "fm0": 2, "miller2": 4, "miller4": 8, "miller8": 16}
LONGEST_PAYLOAD = 8192  # bits
MOST_CLOCK_PPM = 250_000
_SLOWEST_SHIFT = 0.1  # cycles in a bit
_MOST_HELD = 1 << 18  # chips of a frame, in all channels, that fit in 500 MB
_MOST_SLIP = 64  # chips, by which a clock may be off at the end of the preamble
_LONGEST_BURST = 256  # chips that stand for a frame, where there is none
_FEWEST_CYCLES = 4  # of a square wave in each bit, that make it a shift


class BadValue(BadInput):
    """A refusal that names its key, so that a file's reader can name the line."""

    def __init__(self, key: str, text: str) -> None:
        super().__init__(text)
        self.key = key


def _within(owner: object, key: str, low: float, high: float) -> None:
    try:
        within(key, getattr(owner, key), low, high)
    except BadInput as error:
        raise BadValue(key, str(error)) from None


def _one_of(key: str, name: str, choices: tuple[str, ...]) -> None:
    try:
        one_of(key, name, choices)
    except BadInput as error:
        raise BadValue(key, str(error)) from None


def _require(holds: object, key: str, text: str) -> None:
    if not holds:
        raise BadValue(key, text)


def bits_of(text: str) -> np.ndarray:
    """Return 0s and 1s as an array. A violation of the line code, v, is 2."""
    return np.array(["01v".index(each) for each in text], np.uint8)


@dataclass(frozen=True)
class Crc:
    """As the catalogues of CRCs give one. With no ``byte_order``, only a reflected CRC is sent low byte first."""

    bits: int
    polynomial: int
    initial: int = 0
    final_xor: int = 0
    reflected: bool = False
    byte_order: str | None = None

    def __post_init__(self) -> None:
        _within(self, "bits", 1, 64)
        _within(self, "polynomial", 1, 2 ** (self.bits + 1) - 1)
        _within(self, "initial", 0, 2**self.bits - 1)
        _within(self, "final_xor", 0, 2**self.bits - 1)
        _require(not self.reflected or self.bits % 8 == 0, "reflected", "a reflected CRC must be whole bytes")
        if self.byte_order:
            _one_of("byte_order", self.byte_order, ("big", "little"))
            _require(self.bits % 8 == 0, "byte_order", "only a CRC of whole bytes has a byte_order")


@dataclass(frozen=True)
class Length:
    """A field of ``bits`` after the preamble. The payload has ``unit_bits`` times its value, and ``extra_bits``."""

    bits: int = 8
    unit_bits: int = 8
    extra_bits: int = 0
    in_payload: bool = False

    def __post_init__(self) -> None:
        _within(self, "bits", 1, 16)
        _within(self, "unit_bits", 1, 64)
        _within(self, "extra_bits", -1024, 1024)


@dataclass(frozen=True)
class Whitening:
    """The bits w[n], the XOR of w[n - tap] over the ``taps``, from the ``initial`` ones on."""

    taps: tuple[int, ...] = (9, 4)
    initial: str = field(default="111111111", metadata={"bits": True})
    bit_order: str = "msb"

    def __post_init__(self) -> None:
        _require(
            0 < len(self.taps) <= 32 and 0 < min(self.taps) <= max(self.taps) <= 64, "taps", "taps go from 1 to 64"
        )
        _require(len(self.initial) == max(self.taps), "initial", f"initial must have {max(self.taps)} bits")
        _one_of("bit_order", self.bit_order, ("msb", "lsb"))


PN9 = Whitening(bit_order="lsb")  # of Texas Instruments' radios: FF E1 1D 9A


@dataclass(frozen=True)
class Midambles:
    """The preamble again, after ``every`` so many coded bits, and perhaps ``at_end``."""

    every: int
    at_end: bool = False

    def __post_init__(self) -> None:
        _within(self, "every", 1, 1 << 20)


@dataclass(frozen=True)
class Frame:
    """docs/protocols.md describes each key."""

    preamble: tuple[str, ...] = field(metadata={"bits": True})
    payload_bits: int | None = None
    length: Length | None = None
    bit_order: str = "msb"
    whitening: Whitening | None = None
    crc: Crc | None = None
    repeats: int = 1
    code: str = "none"
    midambles: Midambles | None = None
    postamble: str = field(default="", metadata={"bits": True})
    training_bits: int = 0

    def __post_init__(self) -> None:
        _require(0 < len(self.preamble) <= 8, "preamble", "give from one to eight preambles")
        _require(all(4 <= len(each) <= 256 for each in self.preamble), "preamble", "a preamble has 4 to 256 bits")
        _within(self, "training_bits", 0, min(map(len, self.preamble)) - 4)
        _require(not (self.training_bits and self.midambles), "training_bits", "midambles have no training bits")
        _require(len(self.postamble) <= 64 and "v" not in self.postamble, "postamble", "a postamble has up to 64 bits")
        _require((self.payload_bits is None) != (self.length is None), "payload_bits", "give payload_bits or length")
        if self.payload_bits is not None:
            _within(self, "payload_bits", 1, LONGEST_PAYLOAD)
        _one_of("bit_order", self.bit_order, ("msb", "lsb"))
        _one_of("code", self.code, ("none", "tail-biting"))
        _within(self, "repeats", 1, 16)
        is_plain = self.code == "none" and self.repeats == 1 and not self.midambles
        _require(is_plain or not self.length, "length", "a code, repeats and midambles need a fixed payload_bits")
        if self.bit_order == "lsb" or (self.crc and self.crc.reflected):
            sizes = (self.length.bits, self.length.unit_bits, self.length.extra_bits) if self.length else ()
            is_bytes = not any(each % 8 for each in (*sizes, self.payload_bits or 0))
            _require(is_bytes, "bit_order" if self.bit_order == "lsb" else "crc", "low bit first needs whole bytes")


@dataclass(frozen=True)
class Protocol:
    """docs/protocols.md describes each key. A ``bit_rate`` of None is found from the signal."""

    carrier: str
    keying: str
    bit_rate: float | None
    version: int = VERSION
    name: str = "protocol"
    shift_hz: tuple[float, ...] = (0.0,)
    line_code: tuple[str, ...] = ("none",)
    square_cycles: int = 1
    clock_ppm: float = 1000.0
    tuning_hz: float = 0.0
    frame: Frame | None = None
    polarity: str = "either"

    def __post_init__(self) -> None:
        _require(
            self.version <= VERSION, "version", f"it is of version {self.version}, and this release reads {VERSION}"
        )
        _within(self, "version", 1, VERSION)
        _require(0 < len(self.name) <= 64, "name", "a name has 1 to 64 characters")
        _one_of("carrier", self.carrier, (*PLAIN_CARRIERS, *CARRIERS))
        _one_of("keying", self.keying, KEYINGS)
        _require(0 < len(self.line_code) <= 8, "line_code", "give from one to eight line codes")
        for each in self.line_code:
            _one_of("line_code", each, tuple(CHIPS_IN_A_BIT))
        _one_of("polarity", self.polarity, ("either", "normal", "inverted"))
        _within(self, "square_cycles", 1, 128)
        is_square = self.square_cycles == 1 or self.line_code == ("manchester",)
        _require(is_square, "square_cycles", "square_cycles is for the manchester line code")
        _within(self, "clock_ppm", 0, MOST_CLOCK_PPM)
        _within(self, "tuning_hz", 0, 1e9)
        self._check_shifts()
        self._check_rate_and_frame()

    def _check_shifts(self) -> None:
        shifts = self.shift_hz
        if self.keying == "fsk":
            _require(len(set(shifts)) == len(shifts) == 2, "shift_hz", "fsk needs two shifts, as [of bit 0, of bit 1]")
        else:
            _require(len(shifts) == 1, "shift_hz", f"{self.keying} takes one shift; two are for fsk")
        _require(max(map(abs, shifts)) <= 1e9, "shift_hz", "a shift must be under 1 GHz")
        if self.carrier == "sideband":
            return
        _require(min(shifts) >= 0, "shift_hz", "a shift is 0 or more, unless the carrier is a sideband")
        _require(all(shifts) or len(shifts) == 1, "shift_hz", "both shifts must be above 0")
        is_slow = 0 < max(shifts) < _SLOWEST_SHIFT * (self.bit_rate or 0)
        _require(
            not is_slow, "shift_hz", f"a shift of {max(shifts):g} Hz is slower than the bits; is a k or an M missing?"
        )

    def _check_rate_and_frame(self) -> None:
        if self.bit_rate is None:
            is_overheard = self.frame and self.carrier in ("tone", "envelope") and not self.is_shifted
            _require(is_overheard, "bit_rate", "auto needs a frame, no shift, and a tone or an envelope")
        else:
            _within(self, "bit_rate", 1, 1e8)
        codes = len(self.line_code)
        if codes > 1:
            is_paired = self.bit_rate is None and self.frame and len(self.frame.preamble) == codes
            _require(is_paired, "line_code", "several line codes need bit_rate: auto, and a preamble for each")
        for variant in self.variants() if self.frame and max(codes, len(self.frame.preamble)) > 1 else ():
            variant._check_rate_and_frame()
        if self.frame and codes == 1:
            is_allowed = self.code not in ("none", "manchester") or not any("v" in each for each in self.frame.preamble)
            _require(
                is_allowed, "frame", "a v in the preamble is a violation of fm0 or of Miller's code, and of no other"
            )
            words = [each[self.frame.training_bits :] for each in self.frame.preamble]
            changes = self.code != "none" or all(len(set(each)) > 1 for each in words)
            _require(changes, "frame", "with no line code, the preamble needs both 0s and 1s")

    def as_read(self) -> "Protocol":
        """Return the simplest one with the same waveform. Many square cycles in a bit are two phases of a shift."""
        if self.square_cycles < _FEWEST_CYCLES or self.is_shifted or self.carrier not in ("tone", "envelope"):
            return self
        if not (self.bit_rate and self.frame) or any(len(set(each)) < 2 for each in self.frame.preamble):
            return self
        shift = self.square_cycles * self.bit_rate
        return replace(self, keying="psk", shift_hz=(shift,), line_code=("none",), square_cycles=1, polarity="either")

    def variants(self) -> list["Protocol"]:
        """Return one with a single line code and preamble, for each that this allows."""
        if not self.frame:
            return [self]
        codes = self.line_code * (len(self.frame.preamble) // len(self.line_code))
        return [
            replace(self, line_code=(code,), frame=replace(self.frame, preamble=(preamble,)))
            for code, preamble in zip(codes, self.frame.preamble, strict=True)
        ]

    @property
    def code(self) -> str:
        """The first line code."""
        return self.line_code[0]

    @property
    def is_shifted(self) -> bool:
        return self.carrier == "sideband" or any(self.shift_hz)

    @property
    def chips_in_a_bit(self) -> int:
        return CHIPS_IN_A_BIT[self.code] * self.square_cycles

    @property
    def chip_rate(self) -> float:
        """In Hz; 0 if it is to be found."""
        return (self.bit_rate or 0) * self.chips_in_a_bit

    @property
    def search_hz(self) -> float:
        """How far from its place a subcarrier may lie."""
        by_clock = 1e-6 * self.clock_ppm * max(map(abs, self.shift_hz)) + self.tuning_hz
        return max(by_clock, self.chip_rate) if self.carrier == "sideband" else by_clock

    def costs_at(self, rate: float) -> list[str]:
        """Return what makes it costly to read at a sample rate, and how to mend that.

        A reader holds a few frames at a time in each of its channels, at a rate that covers the shift's error.
        """
        if not self.bit_rate:
            return []
        costs = []
        bits = _LONGEST_BURST / self.chips_in_a_bit
        if frame := self.frame:
            length = frame.length
            payload = frame.payload_bits or (min(length.unit_bits << length.bits, LONGEST_PAYLOAD) if length else 0)
            bits = payload * frame.repeats * (1 if frame.code == "none" else 3)
            bits += len(frame.preamble[0]) * (1 + bits // frame.midambles.every if frame.midambles else 1)
            slip = 1e-6 * self.clock_ppm * self.chips_in_a_bit * (max(map(len, frame.preamble)) - frame.training_bits)
            if slip > _MOST_SLIP:
                costs.append("has many rates to search, which is slow; lower clock_ppm, or give training_bits")
        channels = 1 + len(self.shift_hz) * (2 if self.carrier in PLAIN_CARRIERS else 8)
        if bits / self.bit_rate * min(self.chip_rate + self.search_hz / 2, rate) * channels > _MOST_HELD:
            costs.append("may need over 500 MB; shorten the frame, or lower clock_ppm and tuning_hz")
        return costs

    def as_heard_at(self, rate: float) -> "Protocol":
        """Check it against a sample rate. A recording too narrow for a tone and its shift must be of one sideband."""
        if self.chip_rate * 2 > rate:
            raise BadInput(f"{self.name} has {self.chip_rate:g} chips a second, which needs a --rate of twice that")
        if max(map(abs, self.shift_hz)) < rate / 2:
            return self
        centre = float(np.mean(self.shift_hz))
        if self.carrier != "tone" or np.ptp(self.shift_hz) >= rate:
            raise BadInput(f"a sample rate of {rate:.10g} Hz cannot hold {self.name}'s shift; check --rate")
        shifts = tuple(each - centre for each in self.shift_hz)
        return replace(self, carrier="sideband", shift_hz=shifts, tuning_hz=self.search_hz)
