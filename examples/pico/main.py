"""A BD from a Raspberry Pi Pico and an RF switch, in MicroPython. docs/switch.md has the recipe.

Not tried on a board. A test runs its PIO program in an emulator, and feeds the pin's waveform to the receiver.
"""

from array import array

MESSAGE = b"hello from a Pico"  # or None, to send the chip's own temperature
NUMBERED = False  # True numbers each packet, to count the lost ones; False repeats one, whose copies add up
PRBS = 0  # 9 or 15 sends that test sequence instead, for `ambc rx --prbs`
DEVICE = 1
SHIFT = 300_000  # Hz; 0 is none, for a carrier that the receiver demodulates
CHIP_RATE = 2000  # Hz; at most an eighth of the shift, or with no shift a quarter of the carrier's symbol rate
PIN = 15
READING_S = 5  # between two readings of the temperature

SHIFT_CYCLES, CHIP_CYCLES = 8, 32  # of the state machine: in one period of the shift, and in a chip with no shift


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
    while b:
        a, b = b, a % b
    return a == 1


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
    words, level = array("H", (0 for _ in range(len(bits) // 4))), 0
    for chip in range(4 * len(bits)):
        level ^= 1 - (chip & bits[chip // 2 % len(bits)])
        words[chip // 16] |= level << chip % 16
    return words


def packets(payload: bytes) -> bytearray:
    """Return the bits that go round and round: one packet, or with NUMBERED one for each of the 16 numbers."""
    bits = bytearray()
    for number in range(16 if NUMBERED else 1):
        bits += packet(payload, DEVICE, number)
    return bits


def sequence_words(order: int) -> array:
    """Return the same for eight periods of a test sequence, which fill whole words. It takes a few seconds."""
    words, level, register = array("H", (0 for _ in range(2**order - 1))), 0, 2**order - 1
    for chip in range(0, 16 * len(words), 2):
        bit = register & 1
        register = register >> 1 | (bit ^ register >> (4 if order == 9 else 1) & 1) << order - 1
        words[chip // 16] |= (1 - level | (level ^ bit) << 1) << chip % 16
        level ^= bit
    return words


def with_shift() -> None:
    """The PIO program: each chip times a square wave. Both ways round the loop take eight cycles."""
    out(isr, 16)  # the first word is the periods in a chip, less one
    wrap_target()
    out(y, 1)
    mov(x, isr)
    label("period")
    mov(pins, y)[3]
    mov(pins, invert(y))
    jmp(x_dec, "again")
    wrap()
    label("again")
    jmp("period")[1]


def without_shift() -> None:
    """The PIO program for plain chips."""
    out(pins, 1)[31]


def dividers(system_hz: int) -> tuple:
    """Return the state machine's clock to ask for, the periods in a chip, and the shift and chip rate that result."""
    periods = round(SHIFT / CHIP_RATE)
    asked = round(SHIFT_CYCLES * SHIFT or CHIP_CYCLES * CHIP_RATE)
    if SHIFT and not 8 <= periods <= 20_000:
        raise ValueError("SHIFT must be from 8 to 20,000 times CHIP_RATE")
    clock = system_hz * 256 / (system_hz * 256 // asked)  # the divider has 8 bits of fraction, and is rounded down
    if not SHIFT:
        return asked, 0, 0, clock / CHIP_CYCLES
    return asked, periods, clock / SHIFT_CYCLES, clock / SHIFT_CYCLES / periods


def temperature(reading: int) -> bytes:
    """Return the sensor's 16-bit reading as text, in degrees Celsius (RP2040 data sheet, 4.9.5)."""
    return f"{27 - (reading * 3.3 / 65536 - 0.706) / 0.001721:.1f}C".encode()


def main() -> None:
    import _thread
    import time

    import machine
    import rp2

    asked, periods, shift, chip_rate = dividers(machine.freq())
    if NUMBERED and (PRBS or not MESSAGE):
        raise ValueError("NUMBERED needs a MESSAGE, and no PRBS")
    options = f"--scheme switch --shift {shift:.0f} --chip-rate {chip_rate:.2f}".replace(" --shift 0", "")
    if MESSAGE and not PRBS:
        options += f" --packet-period {2 * len(packet(MESSAGE, DEVICE)) / chip_rate:.6f}"
    print("receive with:", options)
    assemble = rp2.asm_pio(
        out_init=rp2.PIO.OUT_LOW,
        out_shiftdir=rp2.PIO.SHIFT_RIGHT,
        autopull=True,
        pull_thresh=16,
        fifo_join=rp2.PIO.JOIN_TX,
    )
    switch = rp2.StateMachine(
        0, assemble(with_shift if SHIFT else without_shift), freq=asked, out_base=machine.Pin(PIN)
    )
    sensor = machine.ADC(machine.ADC.CORE_TEMP)
    latest = [sequence_words(PRBS) if PRBS else chip_words(packets(MESSAGE or temperature(sensor.read_u16())))]

    def keep_reading() -> None:
        sequence = 0
        while True:
            time.sleep(READING_S)
            sequence = (sequence + 1) % 16
            latest[0] = chip_words(packet(temperature(sensor.read_u16()), DEVICE, sequence))

    if not MESSAGE and not PRBS:  # encoding takes longer than the FIFO lasts, so it runs on the second core
        _thread.start_new_thread(keep_reading, ())
    if SHIFT:
        switch.put(periods - 1)
    switch.active(1)
    while True:
        switch.put(latest[0])


if __name__ == "__main__":
    main()
