"""The edge's hot loops. Cells are always the last axis, so that they fill the vector lanes.

Complex values are a real and an imaginary plane on the axis before that.
"""

import numpy as np

from roomtrack.core.fastmath import HALF, ONE, TINY, ZERO, f32
from roomtrack.jit import kernel
from roomtrack.methods.cells.edge.clusters import CELLS, FIRST_BIN, FRAME, FRAMES, HOP, NARROW_CELLS

POWER_ITERATIONS = 2


@kernel
def cut_frames(
    block: np.ndarray, mics: np.ndarray, window: np.ndarray, audio: np.ndarray, frames: np.ndarray
) -> None:
    """Append `block` (samples, channels) to `audio` (mics, samples) and window its frames."""
    for m in range(len(mics)):
        row = audio[m]
        for n in range(FRAME - HOP):
            row[n] = row[FRAMES * HOP + n]
        for n in range(FRAMES * HOP):
            row[FRAME - HOP + n] = block[n, mics[m]]
        for t in range(FRAMES):
            part, frame = row[t * HOP :], frames[t, m]
            for n in range(FRAME):
                frame[n] = part[n] * window[n]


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
        for c in range(CELLS):
            powers[t, c] = TINY
        for m in range(mics):
            row, plane, gain = spectra[t, m, 2 * FIRST_BIN :], planes[t, m], gains[m]
            for c in range(NARROW_CELLS):
                plane[0, c], plane[1, c] = row[2 * c], row[2 * c + 1]
            # The difference of two bins is the spectrum between them, under a shorter window.
            for c in range(NARROW_CELLS, CELLS):
                low = 4 * c - 2 * NARROW_CELLS
                plane[0, c], plane[1, c] = row[low] - row[low + 2], row[low + 1] - row[low + 3]
            scale = gain * gain / f32(mics)
            for c in range(CELLS):
                re, im = plane[0, c], plane[1, c]
                plane[0, c], plane[1, c] = gain * re, gain * im
                by_mic[m, c] += re * re + im * im
                powers[t, c] += scale * (re * re + im * im)
    return by_mic


@kernel
def _zero(array: np.ndarray) -> None:
    """Several times faster than assigning to a slice."""
    flat = array.reshape(array.size)
    for index in range(len(flat)):
        flat[index] = ZERO


@kernel
def whiten(planes: np.ndarray, whitener: np.ndarray, white: np.ndarray) -> None:
    """Multiply each of `planes` (n, mics, 2, CELLS) by the real `whitener` of its cell."""
    mics = len(whitener)
    _zero(white)
    for t in range(len(planes)):
        for m in range(mics):
            for n in range(mics):
                for c in range(CELLS):
                    white[t, m, 0, c] += whitener[m, n, c] * planes[t, n, 0, c]
                    white[t, m, 1, c] += whitener[m, n, c] * planes[t, n, 1, c]


@kernel
def dominant_vectors(
    white: np.ndarray, weights: np.ndarray, powers: np.ndarray, vectors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Fill `vectors` (mics, 2, CELLS) with each cell's principal unit vector.

    Frames count by their weight, whatever their level, and `white` is left scaled so. Returns the
    weighted energy, and the part of it along the vector.
    """
    mics = len(vectors)
    energy = np.full(CELLS, TINY, np.float32)
    best, scale = np.zeros(CELLS, np.float32), np.empty(CELLS, np.float32)
    heaviest = np.empty(CELLS, np.float32)  # 1 or 0: a blend vectorises where a branch does not
    for t in range(FRAMES):
        for c in range(CELLS):
            scale[c] = np.sqrt(weights[t, c] / powers[t, c])
            heaviest[c] = weights[t, c] >= best[c]
            best[c] = max(best[c], weights[t, c])
        for m in range(mics):
            for c in range(CELLS):
                re, im = white[t, m, 0, c] * scale[c], white[t, m, 1, c] * scale[c]
                white[t, m, 0, c], white[t, m, 1, c] = re, im
                energy[c] += re * re + im * im
            for part in range(2):
                frame, vector = white[t, m, part], vectors[m, part]
                for c in range(CELLS):
                    vector[c] = heaviest[c] * frame[c] + (ONE - heaviest[c]) * vector[c]
    along = np.empty((FRAMES, 2, CELLS), np.float32)
    length = _normalise(vectors)
    for _ in range(POWER_ITERATIONS):
        _zero(along)
        for t in range(FRAMES):
            for m in range(mics):
                for c in range(CELLS):
                    re, im = white[t, m, 0, c], white[t, m, 1, c]
                    along[t, 0, c] += re * vectors[m, 0, c] + im * vectors[m, 1, c]
                    along[t, 1, c] += re * vectors[m, 1, c] - im * vectors[m, 0, c]
        _zero(vectors)
        for m in range(mics):
            for t in range(FRAMES):
                for c in range(CELLS):
                    re, im = white[t, m, 0, c], white[t, m, 1, c]
                    vectors[m, 0, c] += re * along[t, 0, c] - im * along[t, 1, c]
                    vectors[m, 1, c] += re * along[t, 1, c] + im * along[t, 0, c]
        length = _normalise(vectors)
    return energy, length


@kernel
def _normalise(vectors: np.ndarray) -> np.ndarray:
    length = np.full(CELLS, TINY, np.float32)
    for m in range(len(vectors)):
        for c in range(CELLS):
            length[c] += vectors[m, 0, c] * vectors[m, 0, c] + vectors[m, 1, c] * vectors[m, 1, c]
    for c in range(CELLS):
        length[c] = np.sqrt(length[c])
    for m in range(len(vectors)):
        for c in range(CELLS):
            vectors[m, 0, c] /= length[c]
            vectors[m, 1, c] /= length[c]
    return length


@kernel
def quantise(vectors: np.ndarray, packed: np.ndarray) -> None:
    """Write int8 (2·mics − 1, CELLS): the real parts, then all imaginary parts but the first.

    A vector's common phase and length mean nothing, so the first entry is turned real and the
    largest part fills the range.
    """
    mics = len(vectors)
    turned = np.empty((2 * mics, CELLS), np.float32)
    phase = np.empty((2, CELLS), np.float32)
    largest = np.full(CELLS, TINY, np.float32)
    for c in range(CELLS):
        phase[0, c], phase[1, c] = vectors[0, 0, c] + f32(1e-9), vectors[0, 1, c]
    for m in range(mics):
        for c in range(CELLS):
            re = vectors[m, 0, c] * phase[0, c] + vectors[m, 1, c] * phase[1, c]
            im = vectors[m, 1, c] * phase[0, c] - vectors[m, 0, c] * phase[1, c]
            turned[m, c], turned[mics + m, c] = re, im
            largest[c] = max(largest[c], abs(re), abs(im))
    for row in range(2 * mics - 1):
        source = turned[row + (row >= mics)]
        for c in range(CELLS):
            packed[row, c] = np.int8(np.floor(f32(127) * source[c] / largest[c] + HALF))
