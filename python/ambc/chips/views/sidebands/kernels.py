"""The two steps that touch every sample, compiled."""

import numpy as np

from ....kernels import kernel, step
from ....kernels.lanes import WIDTH, conj, fill, load, power, store, total
from ..spectra import BANDS


def pair_weights(usual: np.ndarray, lag: int) -> np.ndarray:
    """Return one over the usual power of the weaker bin in each pair, since that is what hides the sideband."""
    return 1 / np.minimum(usual, np.roll(usual, -lag, axis=-1))


def frame_powers(spectra: np.ndarray, usual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each frame's energy, and the mean over its bins of their power over their usual power."""
    energies, loudness = np.empty((2, len(spectra)), np.float32)
    _frame_powers(spectra.reshape(len(spectra), -1), 1 / usual.ravel(), energies, loudness)
    return energies, loudness


def add_sideband_sums(
    spectra: np.ndarray, usual: np.ndarray, lag: int, factors: np.ndarray, cells: np.ndarray, sums: np.ndarray
) -> None:
    """Correlate each bin with the one ``lag`` above it, and add the products up by cell and band.

    Args:
        spectra: (frames, A, size).
        usual: (A, size) the mean power in each bin.
        factors: (frames,) each frame's weight, times exp(-j 2 pi f_s t) at its start.
        cells: (frames,) the short stretch of time to which each frame belongs.
        sums: (cells, A x BANDS), added to.
    """
    scratch = np.zeros((2, 2 * spectra.shape[2]), np.complex64)
    _add_products(spectra, pair_weights(usual, lag), lag, factors, cells, sums, scratch)


@kernel
def _frame_powers(spectra: np.ndarray, whitening: np.ndarray, energies: np.ndarray, loudness: np.ndarray) -> None:
    for frame in range(len(spectra)):
        energy = fill(0.0)
        whitened = fill(0.0)
        for k in range(0, len(whitening), WIDTH):
            each = power(load(spectra, (frame, k)))
            energy += each
            whitened += each * load(whitening, k)
        energies[frame] = total(energy)
        loudness[frame] = total(whitened) / len(whitening)


@step
def _empty_into_bands(products: np.ndarray, weights: np.ndarray, bands: np.ndarray) -> None:
    width = len(weights) // BANDS
    for k in range(0, len(weights), WIDTH):
        store(products, k, load(products, k) * load(weights, k))
    for band in range(BANDS):
        band_sum = bands[band]
        for k in range(band * width, (band + 1) * width):
            band_sum += products[k]
        bands[band] = band_sum
    for k in range(0, len(weights), WIDTH):
        store(products, k, fill(0j))


@kernel
def _add_products(
    spectra: np.ndarray,
    weights: np.ndarray,
    lag: int,
    factors: np.ndarray,
    cells: np.ndarray,
    sums: np.ndarray,
    scratch: np.ndarray,
) -> None:
    count, antennas, size = spectra.shape
    twice = scratch[0]
    products = scratch[1]
    for a in range(antennas):
        for frame in range(count):
            for k in range(0, size, WIDTH):  # twice over, so that the bins above the last one wrap round
                store(twice, k, load(spectra, (frame, a, k)))
                store(twice, k + size, load(spectra, (frame, a, k)))
            for k in range(0, size, WIDTH):
                product = load(twice, k + lag) * conj(load(twice, k))
                store(products, k, load(products, k) + product * factors[frame])
            if frame + 1 == count or cells[frame + 1] != cells[frame]:
                _empty_into_bands(products, weights[a], sums[cells[frame]][a * BANDS :])
