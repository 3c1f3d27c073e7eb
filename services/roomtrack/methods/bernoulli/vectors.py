"""Complex vectors over the microphones, one for each cell: (mics or more, 2, CELLS)."""

import numpy as np

from roomtrack.core.fastmath import HALF, ONE, TINY, ZERO, f32, fast_log
from roomtrack.jit import kernel
from roomtrack.methods.bernoulli.edge.clusters import CELLS


@kernel
def inner(first: np.ndarray, second: np.ndarray, mics: int, out: np.ndarray) -> None:
    """out (2, CELLS) = firstᴴ · second."""
    for c in range(CELLS):
        out[0, c] = out[1, c] = ZERO
    for m in range(mics):
        for c in range(CELLS):
            a, b, x, y = first[m, 0, c], first[m, 1, c], second[m, 0, c], second[m, 1, c]
            out[0, c] += a * x + b * y
            out[1, c] += a * y - b * x


@kernel
def log_of_rest(share: np.float32) -> np.float32:
    """What a share leaves out, as a log amplitude with a floor."""
    return f32(HALF * fast_log(max(ONE - share, ZERO) + f32(0.003)))


@kernel
def unlike_neighbours(vectors: np.ndarray, mics: int, shift: int, out: np.ndarray) -> None:
    """out (CELLS,) = how unlike those `shift` cells below and above each unit vector is.

    Direct sound points the same way at neighbouring frequencies, and echoes do not.
    """
    real, imaginary = np.zeros(CELLS + shift, np.float32), np.zeros(CELLS, np.float32)
    for m in range(mics):
        a, b, x, y = vectors[m, 0], vectors[m, 1], vectors[m, 0, shift:], vectors[m, 1, shift:]
        for c in range(CELLS - shift):
            real[c] += a[c] * x[c] + b[c] * y[c]
            imaginary[c] += a[c] * y[c] - b[c] * x[c]
    for c in range(CELLS):
        out[c] = HALF * log_of_rest(real[c] * real[c] + imaginary[c] * imaginary[c])
    out[CELLS - shift :] = out[CELLS - shift - 1]
    real[:shift], real[shift:] = out[0], out
    for c in range(CELLS):
        out[c] += real[c]


@kernel
def add_times(vectors: np.ndarray, factors: np.ndarray, mics: int, out: np.ndarray) -> None:
    """out += factors (2, CELLS) × vectors."""
    for m in range(mics):
        for c in range(CELLS):
            a, b, x, y = factors[0, c], factors[1, c], vectors[m, 0, c], vectors[m, 1, c]
            out[m, 0, c] += a * x - b * y
            out[m, 1, c] += a * y + b * x


@kernel
def whiten(vectors: np.ndarray, whitener: np.ndarray, mics: int, out: np.ndarray) -> None:
    """out = whitener · vectors, for a real (mics, mics, CELLS)."""
    for m in range(mics):
        for c in range(CELLS):
            out[m, 0, c] = out[m, 1, c] = ZERO
        for n in range(mics):
            for c in range(CELLS):
                out[m, 0, c] += whitener[m, n, c] * vectors[n, 0, c]
                out[m, 1, c] += whitener[m, n, c] * vectors[n, 1, c]


@kernel
def normalise(vectors: np.ndarray, mics: int, scales: np.ndarray) -> None:
    """Scale to unit length, and fill `scales` (CELLS,) with one over the length before."""
    for c in range(CELLS):
        scales[c] = TINY
    for m in range(mics):
        for c in range(CELLS):
            scales[c] += vectors[m, 0, c] * vectors[m, 0, c] + vectors[m, 1, c] * vectors[m, 1, c]
    for c in range(CELLS):
        scales[c] = ONE / np.sqrt(scales[c])
    for m in range(mics):
        for c in range(CELLS):
            vectors[m, 0, c] *= scales[c]
            vectors[m, 1, c] *= scales[c]
