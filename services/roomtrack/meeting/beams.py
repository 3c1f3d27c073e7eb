"""Beams that keep the sound that a mask picks out, and suppress the rest."""

import numpy as np

from roomtrack.jit import kernel
from roomtrack.meeting.hermitian import inverses, mean_diagonal

GENTLE_LOADING = 0.02  # keeps a small array from raising its own hiss


def beam(spectra: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """(bins, frames): the masked source as the first microphone hears it."""
    weights = mvdr(covariances(spectra, mask), covariances(spectra, 1 - mask), GENTLE_LOADING)
    return steered(spectra, weights[..., 0])


def covariances(spectra: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The sum over frames of xx* times `weights`, (bins, frames), as (bins, mics, mics)."""
    return _covariances(np.ascontiguousarray(spectra), np.ascontiguousarray(weights, np.float32))


@kernel
def _covariances(spectra: np.ndarray, weights: np.ndarray) -> np.ndarray:
    bins, mics, frames = spectra.shape
    sums, parts = (
        np.empty((bins, mics, mics), np.complex64),
        np.empty((4, mics, frames), np.float32),
    )
    for bin in range(bins):
        for i in range(mics):
            for t in range(frames):
                cell, weight = spectra[bin, i, t], weights[bin, t]
                parts[0, i, t], parts[1, i, t] = cell.real, cell.imag
                parts[2, i, t], parts[3, i, t] = weight * cell.real, weight * cell.imag
            for j in range(i + 1):
                real = imag = np.float32(0)
                for t in range(frames):
                    real += parts[2, i, t] * parts[0, j, t] + parts[3, i, t] * parts[1, j, t]
                    imag += parts[3, i, t] * parts[0, j, t] - parts[2, i, t] * parts[1, j, t]
                sums[bin, i, j], sums[bin, j, i] = complex(real, imag), complex(real, -imag)
    return sums


def mvdr(wanted: np.ndarray, unwanted: np.ndarray, loading: float) -> np.ndarray:
    """(bins, mics, references): the weights of Souden, Benesty and Affes (2010), eq. 24."""
    level = mean_diagonal(unwanted) + 0.01 * mean_diagonal(wanted)
    ratio = inverses(unwanted, loading * level)[0] @ wanted
    return np.asarray(ratio * (1 / (np.einsum("bmm->b", ratio).real[:, None, None] + 1e-9)))


def steered(spectra: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.asarray((weights.conj()[:, None] @ spectra)[:, 0])
