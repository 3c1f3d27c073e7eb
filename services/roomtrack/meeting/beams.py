"""Beams that keep the sound that a mask picks out, and suppress the rest."""

import numpy as np

GENTLE_LOADING = 0.02  # keeps a small array from raising its own hiss


def beam(spectra: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """(bins, frames): the masked source as the first microphone hears it."""
    weights = mvdr(covariances(spectra, mask), covariances(spectra, 1 - mask), GENTLE_LOADING)
    return steered(spectra, weights[..., 0])


def covariances(spectra: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The sum over frames of xx* times `weights`, (bins, frames), as (bins, mics, mics)."""
    return np.asarray((spectra * weights[:, None]) @ spectra.conj().transpose(0, 2, 1))


def mvdr(wanted: np.ndarray, unwanted: np.ndarray, loading: float) -> np.ndarray:
    """(bins, mics, references): the weights of Souden, Benesty and Affes (2010), eq. 24."""
    mics = wanted.shape[-1]
    level = np.einsum("bmm->b", unwanted + 0.01 * wanted).real[:, None, None] / mics
    ratio = np.linalg.solve(unwanted + (loading * level + 1e-30) * np.eye(mics), wanted)
    return np.asarray(ratio / (np.einsum("bmm->b", ratio).real[:, None, None] + 1e-9), np.complex64)


def steered(spectra: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.asarray((weights.conj()[:, None] @ spectra)[:, 0])
