"""Complex vectors over the microphones, one for each cell: (mics or more, 2, CELLS)."""

import numpy as np

from roomtrack.core.fastmath import ONE, TINY, ZERO
from roomtrack.jit import kernel
from roomtrack.methods.cells.edge.clusters import CELLS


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
