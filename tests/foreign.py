"""Other people's BDs, written from their own descriptions. It shares no code with the simulator or the protocols."""

import binascii
from pathlib import Path

import numpy as np
from air import noise

PREAMBLE = "1010101011010011"
AMBLE = "0100100001010111011000111110011"


def bits(text):
    return [int(each) for each in text]


def bits_of(data):
    return np.unpackbits(np.frombuffer(data, np.uint8)).tolist()


def crc16(data, initial=0xFFFF, final_xor=0):
    return (binascii.crc_hqx(data, initial) ^ final_xor).to_bytes(2, "big")


def line_coded(code, data):
    """Return chips as +1 and -1. A 2 is FM0's violation, or a bit's length of Miller's plain subcarrier."""
    chips, level, previous = [], -1, 1
    for bit in data:
        if code == "none":
            chips += [2 * bit - 1]
        elif code == "manchester":
            chips += [-1, 1] if bit else [1, -1]
        elif code == "fm0":
            first = level if bit == 2 else -level
            level = first if bit else -first
            chips += [first, level]
        else:
            first = -level if bit == previous == 0 else level
            level = -first if bit == 1 else first
            half = int(code[-1]) // 2
            chips += [first, -first] * half + [level, -level] * half
        previous = bit
    return chips


def sensor_frame(payload, code="manchester"):
    return line_coded(code, bits(PREAMBLE) + bits_of(payload + crc16(payload)))


def gen2_opening(code, pilot=False):
    return [0] * 12 * pilot + bits("101021") if code == "fm0" else [2] * (16 if pilot else 4) + bits("010111")


def gen2_reply(payload, code, pilot=False):
    return line_coded(code, gen2_opening(code, pilot) + bits_of(payload + crc16(payload, final_xor=0xFFFF)) + [1])


def aiot_coded(payload):
    data, coded = bits_of(payload + crc16(payload, 0)), []
    for k in range(len(data)):
        for delays in ((0, 2, 3, 5, 6), (0, 1, 2, 3, 6), (0, 1, 2, 4, 6)):
            coded.append(sum(data[k - each] for each in delays) % 2)
    return coded


def aiot_frame(payload, amble=AMBLE):
    coded = aiot_coded(payload)
    parts = [bits(amble) + coded[k : k + 48] for k in range(0, len(coded) + 1, 48)]
    return line_coded("manchester", [bit for part in parts for bit in part])


def pico_frame(payload):
    return line_coded("none", bits_of(bytes.fromhex("aaaaaaaad391d391") + bytes([len(payload)]) + payload))


def with_pauses(frames, pause, rng):
    """Join frames' chips, with zeros before each and after the last."""
    return np.concatenate([np.r_[np.zeros(rng.integers(pause, 2 * pause)), each] for each in [*frames, []]])


def device(chips, chip_rate, keying, shifts=(0,), ppm=0.0, drift_ppm_a_second=0.0, wave=None):
    """Return the reflection as a function of time. One oscillator drives the chips and the shift."""
    wave = wave or (lambda cycles: np.where(cycles % 1 < 0.5, 1.0, -1.0))

    def state(seconds):
        own = seconds * (1 + 1e-6 * (ppm + drift_ppm_a_second * seconds / 2))
        now = np.append(chips, 0).take((own * chip_rate).astype(np.int64), mode="clip")
        if keying == "fsk":
            return np.abs(now) * wave(own * np.where(now > 0, shifts[1], shifts[0]))
        return (now > 0 if keying == "ook" else now) * (wave(own * shifts[0] + 0.2) if shifts[0] else 1.0)

    return state


def one_sideband(centre=0.0, rate=1.0):
    """Return a ``wave`` for a recording that is tuned to ``centre`` above the carrier, and begins at time 0."""
    return lambda cycles: np.exp(2j * np.pi * (cycles - centre / rate * np.arange(len(cycles))))


def on_a_tone(state, rate, seconds, reflection_db, snr_db, rng, offset_hz=730.0, direct=1.0):
    """The SNR is of the tone, in one sample."""
    times = np.arange(round(rate * seconds)) / rate
    heard = direct + 10 ** (reflection_db / 20) * np.exp(2j * np.pi * rng.random()) * state(times)
    heard = heard * np.exp(2j * np.pi * (offset_hz * times + rng.random()))
    return (0.2 * (heard + 10 ** (-snr_db / 20) * noise(len(times), rng))).astype(np.complex64)


def sensor_file(framed=True, name="sensor.yml", **keys):
    keys = {"carrier": "tone", "keying": "ook", "bit_rate": 1000, "line_code": "manchester", **keys}
    crc = "{bits: 16, polynomial: 0x1021, initial: 0xFFFF}"
    frame = f"frame:\n  preamble: {PREAMBLE}\n  payload_bits: 32\n  crc: {crc}\n"
    Path(name).write_text("".join(f"{key}: {value}\n" for key, value in keys.items()) + frame * framed)
    return name


def aiot_air(count, chip_snr_db, ppm, rng, rate=60e3):
    """Return payloads and samples. The SNR is of the reflection, over a chip."""
    payloads = [rng.bytes(12) for _ in range(count)]
    chips = with_pauses(list(map(aiot_frame, payloads)), 100, rng)
    state = device(chips, 7500, "psk", ppm=ppm, drift_ppm_a_second=0)
    snr_db = chip_snr_db + 20 - 10 * np.log10(rate / 7500 / (1 + 1e-6 * ppm))
    return payloads, on_a_tone(state, rate, len(chips) / 7500 / (1 + 1e-6 * ppm), -20, snr_db, rng)


def pico_air(count, eb_n0_db, ppm, rng, rate=2.4e6, pause=300):
    """One sideband, recorded midway between its two frequencies."""
    payloads = [rng.bytes(21) for _ in range(count)]
    chips = with_pauses(list(map(pico_frame, payloads)), pause, rng)
    state = device(chips, 1e5, "fsk", (125e6 / 20, 125e6 / 18), ppm, 1000 * bool(ppm), one_sideband(6_597_222, rate))
    return payloads, on_a_tone(state, rate, len(chips) / 0.97e5, 0, eb_n0_db - 10 * np.log10(rate / 1e5), rng, direct=0)


def gen2_air(count, code, link_hz, snr_db, rng, rate=2.4e6, reflection_db=-25):
    """A reader's commands, as dips of its tone, each answered by a random number or by an EPC."""
    payloads = [b"\x30\x00" + rng.bytes(12) for _ in range(count)]
    tones, states = [], []
    for payload in payloads:
        number = line_coded(code, gen2_opening(code) + bits_of(rng.bytes(2)) + [1])
        for reply in (number, gen2_reply(payload, code, pilot=rng.random() < 0.5)):
            command = np.concatenate([[1] * (1 + 2 * bit) + [0.1] for bit in rng.integers(0, 2, 22)])
            command = command.repeat(round(12.5e-6 * rate))
            wait = round(rate * max(10 / link_hz, 60e-6))
            own = link_hz * rng.uniform(0.97, 1.03)
            seconds = np.arange(round(len(reply) / 2 / own * rate)) / rate
            tones += [command, np.ones(wait + len(seconds) + wait + 600)]
            states += [0 * command, np.zeros(wait), device(reply, 2 * own, "ook")(seconds), np.zeros(wait + 600)]
    tone, state = np.concatenate(tones), np.concatenate(states)
    return payloads, on_a_tone(lambda _: state, rate, len(tone) / rate, reflection_db, snr_db, rng, direct=tone)
