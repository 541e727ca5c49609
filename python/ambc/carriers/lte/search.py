"""Find an LTE cell by its synchronisation signals, in samples at 1.92 MS/s."""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..band_search import centred, circular_mean, distinct_peaks, spectrogram
from . import standard as lte

HALF_FRAME = 10 * lte.BASE_SLOT
_OFFSETS_HZ = np.arange(-20, 21) * lte.SPACING_HZ / 2  # 150 kHz is 55 ppm at 2.7 GHz
PULL_IN_HZ = 120e3
# Most radios are within that, and a cell so clear ends the search.
_USUAL_OFFSET_HZ = 35e3
_SURE_SCORE = 9.0
_CANDIDATES = 10
_LEAST_SCORE = 4.3  # noise reaches about 3.2

# How far the secondary signal lies before the primary tells the kind of cell (6.11.1.2, 6.11.2.2).
_KINDS = {137: "FDD", 160: "FDD with the extended prefix", 412: "TDD", 480: "TDD with the extended prefix"}


class Cell(NamedTuple):
    score: float
    number: int
    kind: str
    start: int  # of a frame, with the normal prefix; it may lie before the samples
    cfo: float  # cycles a sample


def find_centres(samples: np.ndarray, rate: float) -> list[float]:
    """Return the centres, in Hz, of the cells in about 20 ms of samples at any rate.

    The primary signal is the same every 5 ms, whatever its frequency. So the spectra that hold it
    match those of 5 ms later over its 62 subcarriers.
    """
    size = round(rate / lte.SPACING_HZ)
    lag = round(rate * HALF_FRAME / lte.BASE_RATE)
    if (halves := len(samples) // lag) < 2:
        return []
    spectra = np.array([spectrogram(samples[n * lag : (n + 1) * lag], size, size // 2) for n in range(halves)])
    spectra /= np.abs(spectra) + 1e-30  # so that no strong neighbour or tone outweighs it
    repeats = np.mean(spectra[1:] * spectra[:-1].conj(), axis=0)
    repeats -= repeats.mean(axis=0)  # a steady tone repeats all the time
    likeness = np.abs(circular_mean(repeats, -31, 32)).max(axis=0)
    centres = scipy.fft.fftfreq(size, 1 / rate)[distinct_peaks(likeness, 0.5 / math.sqrt(halves - 1), 62, 3)]
    found = []
    for centre in centres.tolist():
        narrow = centred(samples, centre / rate, rate / lte.BASE_RATE)
        if find_cell(narrow) or find_cell(narrow.conj()):
            found.append(centre)
    return found


def find_cell(samples: np.ndarray) -> Cell | None:
    """Return the strongest cell in about 10 to 20 ms of samples."""
    for offsets in (_OFFSETS_HZ[np.abs(_OFFSETS_HZ) < _USUAL_OFFSET_HZ], _OFFSETS_HZ):
        found = [_identify(samples, *candidate) for candidate in _primary_candidates(samples, offsets)]
        if (best := max(found, default=None)) and best.score > _SURE_SCORE:
            break
    if best is None or best.score < _LEAST_SCORE:
        return None
    return best._replace(cfo=_fine_offset(samples, best))


def _primary_candidates(samples: np.ndarray, offsets_hz: np.ndarray) -> list[tuple[int, int, float]]:
    """Return the likeliest sectors, positions and offsets. The signal's chirp makes false twins, so keep several."""
    size = scipy.fft.next_fast_len(len(samples) + lte.BASE_SIZE)
    spectrum = scipy.fft.fft(samples, size)
    halves = len(samples) // HALF_FRAME
    energy = np.convolve(np.abs(samples) ** 2, np.ones(lte.BASE_SIZE, np.float32))[lte.BASE_SIZE - 1 :]
    energy = (energy + 0.1 * energy.mean() + 1e-30)[: halves * HALF_FRAME]
    candidates = []
    for sector in range(3):
        sent = np.zeros(lte.BASE_SIZE, np.complex64)
        sent[lte.SYNC_BINS] = lte.primary_sync(sector)
        matched = scipy.fft.fft(scipy.fft.ifft(sent), size).conj()
        for bins in np.rint(offsets_hz / lte.BASE_RATE * size).astype(int):
            match = np.abs(scipy.fft.ifft(np.roll(spectrum, -bins) * matched)[: len(energy)]) ** 2 / energy
            folded = match.reshape(halves, HALF_FRAME).sum(axis=0)
            candidates.append((folded.max(), sector, int(folded.argmax()), bins / size))
    return [candidate[1:] for candidate in sorted(candidates, reverse=True)[: min(_CANDIDATES, len(offsets_hz) // 3)]]


def _identify(samples: np.ndarray, sector: int, position: int, cfo: float) -> Cell:
    """Read the secondary signal, with the primary as its phase reference."""
    best = Cell(0.0, 0, "", 0, cfo)

    def spectra(starts: np.ndarray) -> np.ndarray:
        times = starts[:, None] + np.arange(lte.BASE_SIZE) - 2
        return scipy.fft.fft(samples[times] * np.exp(-2j * np.pi * cfo * times))[:, lte.SYNC_BINS]

    for lead, kind in _KINDS.items():
        primaries = np.arange(position, len(samples) - lte.BASE_SIZE, HALF_FRAME)
        primaries = primaries[primaries >= lead + 2]
        if len(primaries) == 0:
            continue
        channel = spectra(primaries) * lte.primary_sync(sector).conj()
        channel = sum(np.roll(channel, lag, axis=1) for lag in range(-2, 3))
        heard = spectra(primaries - lead) * np.conj(channel)
        matches = lte.secondary_syncs(sector) @ heard.T
        turns = np.arange(len(primaries))
        scores = np.abs([matches[:, (turns + half) % 2, turns].sum(axis=1) for half in (0, 1)])
        half, group = np.unravel_index(scores.argmax(), scores.shape)
        primary = 2 * lte.BASE_SLOT + lte.BASE_BODIES[2] if kind == "TDD" else lte.BASE_BODIES[-1]  # 6.11.1.2
        start = primaries[0] - half * HALF_FRAME - primary
        score = scores.max() / (np.linalg.norm(heard) + 1e-30)
        best = max(best, Cell(float(score), int(3 * group + sector), kind, int(start), cfo))
    return best


def _fine_offset(samples: np.ndarray, cell: Cell) -> float:
    """Refine the offset on the cyclic prefixes."""
    in_prefix = np.zeros(lte.BASE_SLOT, bool)
    in_prefix[lte.BASE_BODIES[:, None] - np.arange(1, 9)] = True
    products = samples[lte.BASE_SIZE :] * samples[: -lte.BASE_SIZE].conj()
    times = (np.arange(len(products)) - cell.start) % HALF_FRAME
    is_downlink = times < (2 * lte.BASE_SLOT + lte.BASE_BODIES[2] if cell.kind == "TDD" else HALF_FRAME)
    repeat = products[in_prefix[times % lte.BASE_SLOT] & is_downlink].sum()
    return cell.cfo + np.angle(repeat * np.exp(-2j * np.pi * cell.cfo * lte.BASE_SIZE)) / (2 * np.pi * lte.BASE_SIZE)
