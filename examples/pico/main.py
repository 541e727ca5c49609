"""A BD from a Raspberry Pi Pico and an RF switch, in MicroPython. docs/switch.md has the wiring.

Not tried on a board. A test runs this encoder on the host and feeds its waveform to the receiver.
"""

from array import array

MESSAGE = b"hello from a Pico"
DEVICE = 1
CHIP_RATE = 62500  # Hz; at most a quarter of the carrier's symbol rate
PIN = 15


def shift_register(taps: int, state: int, count: int, mask: int) -> bytearray:
    values = bytearray(count)
    for i in range(count):
        state = state >> 1 ^ (taps if state & 1 else 0)
        values[i] = state & mask
    return values


def parity(value: int) -> int:
    return bin(value).count("1") & 1


def crc32(data: bytes) -> bytes:
    register = 0xFFFFFFFF
    for byte in data:
        register ^= byte
        for _ in range(8):
            register = register >> 1 ^ (0xEDB88320 if register & 1 else 0)
    return (register ^ 0xFFFFFFFF).to_bytes(4, "big")


def coprime(a: int, b: int) -> bool:
    return a == 1 if b == 0 else coprime(b, a % b)


def packet(payload: bytes, device: int, sequence: int = 0) -> bytearray:
    """Return the bits of a version 1 packet (docs/air-format.md)."""
    fields = bytes([0x10 | sequence, device]) + payload
    body = fields + crc32(bytes([len(payload)]) + fields) + b"\0"
    groups, coded = 2 * len(body), 16 * len(body)
    noise = shift_register(0xB400, 0xACE1, 1600 + 12 * groups, 1)
    bits = noise[1600:]
    for group, mask in enumerate(shift_register(0xB8, 1, groups, 0xFF)):
        bits[12 * group + 2] ^= parity(mask & len(payload))
    for i in range(3 * groups):
        bits[4 * i] = noise[i]
    stride = (382 * coded + 500) // 1000
    while not coprime(stride, coded):
        stride += 1
    history = 0
    for i in range(8 * len(body)):
        history = history >> 1 | (body[i // 8] >> 7 - i % 8 & 1) << 6
        for branch, generator in enumerate((0o133, 0o171)):
            place = (2 * i + branch) * stride % coded
            bits[place // 8 * 12 + (1, 3, 5, 6, 7, 9, 10, 11)[place % 8]] ^= parity(history & generator)
    return bits


def chip_words(bits: bytearray) -> array:
    """Return FM0 chips, 16 in a word with the first lowest. Two copies end at the level that they began on."""
    words, level = array("H", [0] * (len(bits) // 4)), 0
    for chip in range(4 * len(bits)):
        level ^= 1 - (chip & bits[chip // 2 % len(bits)])
        words[chip // 16] |= level << chip % 16
    return words


def main() -> None:
    import machine
    import rp2

    @rp2.asm_pio(out_init=rp2.PIO.OUT_LOW, out_shiftdir=rp2.PIO.SHIFT_RIGHT, autopull=True, pull_thresh=16)
    def one_chip() -> None:
        out(pins, 1)[31]  # noqa: F821 (the assembler defines these; a chip lasts 32 cycles)

    switch = rp2.StateMachine(0, one_chip, freq=32 * CHIP_RATE, out_base=machine.Pin(PIN))
    words = chip_words(packet(MESSAGE, DEVICE))
    switch.active(1)
    while True:
        switch.put(words)


if __name__ == "__main__":
    main()
