"""Taking out what earlier frames predict: weighted prediction error (Nakatani et al. 2010)."""

import numpy as np
from scipy.linalg import blas, lapack

from roomtrack.meeting.spectra import power

LOADING = 1e-4
QUIETEST = 1e-3  # of a bin's mean power; quieter frames weigh no more


def variances(spectra: np.ndarray) -> np.ndarray:
    levels = power(spectra).mean(axis=1)
    return np.asarray(levels + QUIETEST * levels.mean(axis=1, keepdims=True) + 1e-20)


def without_echoes(
    spectra: np.ndarray, variances: np.ndarray, lags: tuple[int, ...], loading: float = LOADING
) -> np.ndarray:
    """(bins, mics, frames), given the power of the wanted sound by (bins, frames)."""
    _, mics, frames = spectra.shape
    past = len(lags) * mics
    stack = np.zeros((len(lags) + 1, mics, frames), np.complex64)
    rows = stack.reshape(-1, frames)
    diagonal = np.arange(past)
    dry = spectra.copy()
    for cells, scale, out in zip(spectra, variances**-0.5, dry, strict=True):
        for slot, lag in enumerate((*lags, 0)):
            stack[slot, :, lag:] = cells[:, : max(frames - lag, 0)]
        products = blas.cherk(1, (rows * scale).T, trans=2)
        products[diagonal, diagonal] += loading * products[diagonal, diagonal].real.mean()
        _, predictor, failed = lapack.cposv(products[:past, :past], products[:past, past:])
        if not failed:
            out -= predictor.T @ rows[:past]
    return dry
