"""Taking out what earlier frames predict: weighted prediction error (Nakatani et al. 2010)."""

import numpy as np
from scipy.linalg import blas, lapack

from roomtrack.jit import kernel
from roomtrack.meeting.spectra import mean_power

LOADING = 1e-4
QUIETEST = 1e-3  # of a bin's mean power; quieter frames weigh no more


def variances(spectra: np.ndarray) -> np.ndarray:
    levels = mean_power(spectra)
    return np.asarray(levels + QUIETEST * levels.mean(axis=1, keepdims=True) + 1e-20)


def without_echoes(
    spectra: np.ndarray, variances: np.ndarray, lags: tuple[int, ...], every: int = 1
) -> np.ndarray:
    """(bins, mics, frames), given the power of the wanted sound by (bins, frames).

    The prediction is fitted on one frame in `every`.
    """
    bins, mics, frames = spectra.shape
    echoes = Echoes(bins, mics, lags)
    echoes.learn(range(bins), spectra, variances, np.arange(0, frames, every))
    return echoes.removed(spectra)


class Echoes:
    """Each bin's prediction of a frame from those `lags` earlier, and the sums that it rests on."""

    def __init__(self, bins: int, mics: int, lags: tuple[int, ...], memory: float = 0.0) -> None:
        """`memory` is the share of a bin's sums that is kept each time that it learns."""
        self._lags, self._memory, size = np.array([*lags, 0]), memory, (len(lags) + 1) * mics
        self._sums = np.zeros((bins if memory else 1, size, size), np.complex64)
        self._predictors = np.zeros((bins, mics, size - mics), np.complex64)

    def learn(
        self,
        bins: range,
        spectra: np.ndarray,
        variances: np.ndarray,
        frames: np.ndarray,
        doubt: float = 0.0,
    ) -> None:
        """From those `frames` of `spectra`, which hold only those `bins`.

        `doubt` is added to the diagonal, in frames, and holds back a fit that rests on few.
        """
        rows = np.empty((self._sums.shape[1], len(frames)), np.complex64)
        past, scales = self._predictors.shape[2], variances.take(frames, axis=1) ** -0.5
        for bin, cells, scale in zip(bins, np.ascontiguousarray(spectra), scales, strict=True):
            _stack(cells, self._lags, frames, scale, rows)
            sums = self._sums[bin % len(self._sums)].T
            blas.cherk(1, rows.T, self._memory, sums, trans=2, overwrite_c=True)
            own = sums[:past, :past].copy("F")
            own.T.reshape(-1)[:: past + 1] += LOADING * own.trace().real / past + doubt
            _, predictor, failed = lapack.cposv(own, sums[:past, past:], overwrite_a=True)
            self._predictors[bin] = 0 if failed else predictor.T

    def removed(self, spectra: np.ndarray, first: int = 0) -> np.ndarray:
        """The frames from `first` on."""
        return _removed(np.ascontiguousarray(spectra), self._lags[:-1], self._predictors, first)


@kernel
def _stack(
    cells: np.ndarray, lags: np.ndarray, frames: np.ndarray, scale: np.ndarray, rows: np.ndarray
) -> None:
    for slot, lag in enumerate(lags):
        early = np.searchsorted(frames, lag)
        for mic in range(len(cells)):
            row = rows[slot * len(cells) + mic]
            row[:early] = 0
            for t in range(np.uint64(early), np.uint64(len(frames))):
                cell = cells[mic, np.uint64(frames[t] - lag)]
                row[t] = complex(cell.real * scale[t], cell.imag * scale[t])


@kernel
def _removed(
    spectra: np.ndarray, lags: np.ndarray, predictors: np.ndarray, first: int
) -> np.ndarray:
    bins, mics, frames = spectra.shape
    dry = np.empty((bins, mics, frames - first), np.complex64)
    rows = np.zeros((len(lags) * mics, frames - first), np.complex64)
    for bin in range(bins):
        for slot, lag in enumerate(lags):
            for mic in range(mics):
                row = rows[slot * mics + mic, max(lag - first, 0) :]
                earlier = spectra[bin, mic, max(first - lag, 0) :]
                for t in range(len(row)):
                    row[t] = earlier[t]
        np.dot(predictors[bin], rows, dry[bin])
        for mic in range(mics):
            row, heard = dry[bin, mic], spectra[bin, mic, first:]
            for t in range(len(row)):
                row[t] = heard[t] - row[t]
    return dry
