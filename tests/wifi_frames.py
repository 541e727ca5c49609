"""A plain finder of 802.11a/g/n frames, from IEEE 802.11-2016 clause 17. It shares no code with the receiver."""

import numpy as np
from scipy import signal

_LONG = "++--++-+-++++++--++-+-++++0+--++-+-+-----++--+-+-++++"  # subcarriers -26 to 26 (17.3.3)
_TRAINING = np.roll(np.pad([{"+": 1, "-": -1, "0": 0}[each] for each in _LONG], (0, 11)), -26)
_DATA = [k for k in range(-26, 27) if abs(k) not in (0, 7, 21)]
_MBPS = {"1101": 6, "1111": 9, "0101": 12, "0111": 18, "1001": 24, "1011": 36, "0001": 48, "0011": 54}
_GENERATORS = np.array([[1, 0, 1, 1, 0, 1, 1], [1, 1, 1, 1, 0, 0, 1]])  # 133 and 171 (17.3.5.6)


def find_frames(samples):
    """Return each whole frame whose SIGNAL field has no error. ``start`` is that of the short training field."""
    match = np.abs(signal.correlate(samples, np.fft.ifft(_TRAINING), "valid")) ** 2
    energy = signal.convolve(np.abs(samples) ** 2, np.ones(64), "valid") * 52 / 64
    share = match / (energy + 1e-4 * energy.mean())
    peaks, _ = signal.find_peaks(np.minimum(share[:-64], share[64:]), 0.2, distance=200)
    frames = (_read(samples, start) for start in peaks - 192 if -4 <= start < len(samples) - 480)
    return [each for each in frames if each and each["start"] + 400 + 80 * each["symbols_after_signal"] <= len(samples)]


def _read(samples, start):
    short = samples[start + 48 : start + 160]  # cutting the silence out of a recording has cut some of these too
    if abs(np.vdot(short[:-16], short[16:])) < 0.85 * np.vdot(short[16:], short[16:]).real:
        return None
    rest = samples[start + 188 :][:292]  # from the long training symbols on, each window 4 samples into its prefix
    cycles = np.angle(np.vdot(rest[:64], rest[64:128])) / (2 * np.pi * 64)
    rest = rest * np.exp(-2j * np.pi * cycles * np.arange(len(rest)))
    first, second, header, following = (np.fft.fft(rest[at : at + 64]) for at in (0, 64, 144, 224))
    header, following = ((each * ((first + second) * _TRAINING).conj())[_DATA] for each in (header, following))
    bits = _decode((header.real > 0)[[3 * (k % 16) + k // 16 for k in range(48)]])
    if bits is None or sum(bits[:18]) % 2 or any(bits[18:]) or not (mbps := _MBPS.get("".join(map(str, bits[:4])))):
        return None
    length = sum(bit << place for place, bit in enumerate(bits[5:17]))
    is_ht = mbps == 6 and np.abs(following.imag).sum() > np.abs(following.real).sum()
    symbols = -(-(22 + 8 * length) // (4 * mbps))
    kind = "ht" if is_ht else "legacy"
    return {"start": max(int(start), 0), "format": kind, "symbols_after_signal": symbols, "cfo_hz": cycles * 20e6}


def _decode(coded):
    """Undo the code by its first output, and check by its second. Return None if any bit was wrong."""
    register = np.zeros(7, int)
    bits = []
    for pair in coded.reshape(-1, 2):
        register = np.r_[0, register[:-1]]
        register[0] = pair[0] ^ _GENERATORS[0] @ register % 2
        if _GENERATORS[1] @ register % 2 != pair[1]:
            return None
        bits.append(int(register[0]))
    return bits
