"""The edge's hot loops. Cells are always the last axis, so that they fill the vector lanes.

Complex values are a real and an imaginary plane on the axis before that.
"""

import numpy as np

from roomtrack.core.fastmath import TINY
from roomtrack.jit import kernel
from roomtrack.methods.cells.edge.clusters import CELLS, FIRST_BIN, FRAME, FRAMES, HOP, NARROW_CELLS
from roomtrack.methods.cells.lanes import (
    STRIP,
    Cells,
    at_least,
    complex_at,
    complex_strip_at,
    conj,
    each,
    floor,
    if_above,
    im,
    joined,
    put,
    re,
    real_at,
    sqrt,
    squared,
    strip,
    strip_at,
)

POWER_ITERATIONS = 2


@kernel
def append_step(block: np.ndarray, mics: np.ndarray, audio: np.ndarray) -> None:
    """Move `audio` (mics, samples) on by `block` (samples, channels)."""
    for m in range(len(mics)):
        row, mic = audio[m], np.uintp(mics[m])
        for n in range(FRAME - HOP):
            row[n] = row[FRAMES * HOP + n]
        for n in range(FRAMES * HOP):
            row[FRAME - HOP + n] = block[n, mic]


@kernel
def split_spectra(
    spectra: np.ndarray, gains: np.ndarray, planes: np.ndarray, powers: np.ndarray
) -> np.ndarray:
    """Fill `planes` (FRAMES, mics, 2, CELLS) and their mean `powers` (FRAMES, CELLS).

    `spectra` holds interleaved real and imaginary parts. Returns each microphone's power
    before its gain, (mics, CELLS).
    """
    mics = len(gains)
    by_mic = np.zeros((mics, CELLS), np.float32)
    for t in range(FRAMES):
        power = each(TINY)
        for m in range(mics):
            row, real, imaginary = spectra[t, m, 2 * FIRST_BIN :], planes[t, m, 0], planes[t, m, 1]
            for c in range(NARROW_CELLS):
                real[c] = row[2 * c]
            for c in range(NARROW_CELLS):
                imaginary[c] = row[2 * c + 1]
            # The difference of two bins is the spectrum between them, under a shorter window.
            for c in range(NARROW_CELLS, CELLS):
                low = 4 * c - 2 * NARROW_CELLS
                real[c], imaginary[c] = row[low] - row[low + 2], row[low + 1] - row[low + 3]
        for m in range(mics):
            cells = complex_at(planes, t, m)
            put(cells * gains[m], planes, t, m)
            put(real_at(by_mic, m) + squared(cells), by_mic, m)
            power += gains[m] ** 2 / mics * squared(cells)
        put(power, powers, t)
    return by_mic


@kernel
def whiten(planes: np.ndarray, whitener: np.ndarray, white: np.ndarray) -> None:
    """Multiply `planes` (mics, 2, CELLS) by the real `whitener` of each cell."""
    for at in range(0, CELLS, STRIP):
        for m in range(len(planes)):
            cells = strip(0j)
            for n in range(len(planes)):
                cells += strip_at(whitener, m, n, at) * complex_strip_at(planes, n, at)
            put(cells, white, m, at)


@kernel
def whiten_frames(planes: np.ndarray, whitener: np.ndarray, white: np.ndarray) -> None:
    for t in range(len(planes)):
        whiten(planes[t], whitener, white[t])


@kernel
def inner(first: np.ndarray, second: np.ndarray, mics: int) -> Cells:
    """firstᴴ·second, of (mics or more, 2, CELLS)."""
    return joined(_inner_strip(first, second, mics, 0), _inner_strip(first, second, mics, STRIP))


@kernel
def _inner_strip(first: np.ndarray, second: np.ndarray, mics: int, at: int) -> Cells:
    product = strip(0j)
    for m in range(mics):
        product += conj(complex_strip_at(first, m, at)) * complex_strip_at(second, m, at)
    return product


@kernel
def dominant_vectors(
    white: np.ndarray, weights: np.ndarray, powers: np.ndarray, vectors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Fill `vectors` (mics, 2, CELLS) with each cell's principal unit vector.

    Frames count by their weight, whatever their level, and `white` is left scaled so. Returns the
    weighted energy, and the part of it along the vector.
    """
    mics, energy, best = len(vectors), each(TINY), each(0)
    for t in range(len(white)):
        weight = real_at(weights, t)
        scale = sqrt(weight / real_at(powers, t))
        for m in range(mics):
            cells = complex_at(white, t, m) * scale
            put(cells, white, t, m)
            put(if_above(best, weight, complex_at(vectors, m), cells), vectors, m)
            energy += squared(cells)
        best = at_least(weight, best)
    along, found = np.empty((FRAMES, 2, CELLS), np.float32), np.empty((2, CELLS), np.float32)
    put(energy, found, 0)
    for iteration in range(POWER_ITERATIONS + 1):
        square = each(TINY)
        for m in range(mics):
            square += squared(complex_at(vectors, m))
        put(sqrt(square), found, 1)
        scale = 1 / sqrt(square)
        for m in range(mics):
            put(complex_at(vectors, m) * scale, vectors, m)
        if iteration < POWER_ITERATIONS:
            for t in range(len(white)):
                put(inner(white[t], vectors, mics), along, t)
            for at in range(0, CELLS, STRIP):
                for m in range(mics):
                    cells = strip(0j)
                    for t in range(len(white)):
                        cells += complex_strip_at(white, t, m, at) * complex_strip_at(along, t, at)
                    put(cells, vectors, m, at)
    return found[0], found[1]


@kernel
def quantise(vectors: np.ndarray, packed: np.ndarray) -> None:
    """Write int8 (2·mics − 1, CELLS): the real parts, then all imaginary parts but the first.

    A vector's common phase and length mean nothing, so the first entry is turned real and the
    largest part fills the range.
    """
    mics, turn, largest = len(vectors), conj(complex_at(vectors, 0) + 1e-9), each(TINY)
    for m in range(mics):
        cells = complex_at(vectors, m) * turn
        largest = at_least(at_least(squared(re(cells)), squared(im(cells))), largest)
    turn *= 127 / sqrt(largest)
    for m in range(mics):
        cells = complex_at(vectors, m) * turn
        put(floor(re(cells) + 0.5), packed, m)
        if m:
            put(floor(im(cells) + 0.5), packed, mics + m - 1)
