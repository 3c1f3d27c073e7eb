"""Inverting many small Hermitian matrices, side by side so that the loops vectorise."""

import numpy as np

from roomtrack.jit import kernel

TILE = 32  # matrices at a time


def mean_diagonal(matrices: np.ndarray) -> np.ndarray:
    return np.asarray(np.einsum("...ii", matrices).real / matrices.shape[-1])


def inverses(matrices: np.ndarray, loading: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of (..., n, n) plus `loading` (...) on each diagonal; and the determinants' nth roots."""
    flat = np.ascontiguousarray(matrices, np.complex64).reshape(-1, *matrices.shape[-2:])
    inverse, roots = np.empty_like(flat), np.empty(len(flat), np.float32)
    _sweep(flat, np.ravel(loading).astype(float) + 1e-20, inverse, roots)
    return inverse.reshape(matrices.shape), roots.reshape(matrices.shape[:-2])


@kernel
def _sweep(matrices: np.ndarray, loading: np.ndarray, out: np.ndarray, roots: np.ndarray) -> None:
    """Goodnight's (1979) sweep operator on the lower triangle, which leaves minus the inverse."""
    size = matrices.shape[1]
    real, imag = np.empty((size, size, TILE)), np.empty((size, size, TILE))
    column, pivots = np.empty((2, size, TILE)), np.empty((size, TILE))
    for first in range(0, len(matrices), TILE):
        count = min(TILE, len(matrices) - first)
        for t in range(count):
            for i in range(size):
                for j in range(i + 1):
                    entry = matrices[first + t, i, j]
                    real[i, j, t], imag[i, j, t] = entry.real, entry.imag
                real[i, i, t] += loading[first + t]
        for k in range(size):
            for t in range(count):  # rounding cannot leave less than the loading
                pivots[k, t] = 1 / max(real[k, k, t], loading[first + t])
                real[k, k, t], imag[k, k, t] = -1, 0
            for i in range(size):
                row, at, sign = max(i, k), min(i, k), 1.0 if i > k else -1.0
                for t in range(count):
                    column[0, i, t], column[1, i, t] = real[row, at, t], sign * imag[row, at, t]
                    real[row, at, t] = imag[row, at, t] = 0
            for i in range(size):
                for j in range(i + 1):
                    for t in range(count):
                        a, b = column[0, i, t] * pivots[k, t], column[1, i, t] * pivots[k, t]
                        real[i, j, t] -= a * column[0, j, t] + b * column[1, j, t]
                        imag[i, j, t] -= b * column[0, j, t] - a * column[1, j, t]
        for t in range(count):
            product = 1.0
            for i in range(size):
                product *= pivots[i, t]
                for j in range(i + 1):
                    out[first + t, i, j] = complex(-real[i, j, t], -imag[i, j, t])
                    out[first + t, j, i] = complex(-real[i, j, t], imag[i, j, t])
            roots[first + t] = product ** (-1 / size)
