"""Short-time spectra, a frame in each lane of a vector.

A step has so few frames that two calls of a library's FFT would be a third of an edge's work.
"""

import numpy as np

from roomtrack.jit import kernel
from roomtrack.methods.cells.lanes import LANES, aligned, conj, put, transpose, vector_at


class Fourier:
    """Frames of each row of some audio, under a periodic Hann window."""

    def __init__(self, length: int, hop: int, frames: int, rows: int) -> None:
        """`length` is a power of two, and 32 or more."""
        half, self.samples = length // 2, length + hop * (frames - 1)
        order = np.array([int(f"{n:0{half.bit_length() - 1}b}"[::-1], 2) for n in range(half)])
        slots = LANES * (2 * order[:, None] + [0, 1]).ravel()
        window = np.hanning(length + 1)[slots // LANES].astype(np.float32).repeat(LANES)
        turns = np.exp(-1j * np.pi * np.arange(half + 1) / half).astype(np.complex64)
        # Lanes that are left over repeat the last frame.
        lanes = np.arange(frames * rows + -frames * rows % LANES).clip(max=frames * rows - 1)
        starts, ends = lanes % rows * self.samples + lanes // rows * hop, lanes * (length + 2)
        work = aligned(np.zeros((half + 1, 2, LANES), np.float32))
        self._plan = starts, ends, slots, aligned(window), turns, work
        self._spectra = np.zeros((frames, rows, length + 2), np.float32)
        self._shape = rows, self.samples

    def __call__(self, audio: np.ndarray) -> np.ndarray:
        """Float32 (rows, samples) to (frames, rows, bins × 2), real and imaginary in turn.

        The next call overwrites the result.
        """
        _transform(audio.reshape(self._shape), *self._plan, self._spectra)
        return self._spectra


@kernel
def _transform(
    audio: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    slots: np.ndarray,
    window: np.ndarray,
    turns: np.ndarray,
    work: np.ndarray,
    spectra: np.ndarray,
) -> None:
    samples, flat, parts, length = audio.ravel(), work.ravel(), spectra.ravel(), len(slots)
    square = np.arange(0, LANES * LANES, LANES)
    for first in range(0, len(starts), LANES):
        for n in range(0, length, LANES):
            transpose(samples[n:], starts[first:], flat, slots[n:])
        for n in range(len(window)):
            flat[n] *= window[n]
        _butterflies(work, turns)
        for n in range(0, length + 2, LANES):
            at = min(n, length + 2 - LANES)
            transpose(flat[at * LANES :], square, parts[at:], ends[first:])


@kernel
def _butterflies(work: np.ndarray, turns: np.ndarray) -> None:
    """Even samples are the real parts and odd ones the imaginary, in bit-reversed order."""
    half, span = len(work) - 1, 1
    while span < half:
        stride = half // span
        for start in range(0, half, 2 * span):
            for n in range(span):
                low = vector_at(work, start + n)
                high = vector_at(work, start + n + span) * turns[n * stride]
                put(low + high, work, start + n)
                put(low - high, work, start + n + span)
        span *= 2
    put(vector_at(work, 0), work, half)
    for n in range(half // 2 + 1):
        own, mirrored = vector_at(work, n), conj(vector_at(work, half - n))
        even, odd = 0.5 * (own + mirrored), (own - mirrored) * (turns[n] * np.complex64(-0.5j))
        put(even + odd, work, n)
        put(conj(even - odd), work, half - n)
