"""Short-time spectra, a frame in each lane of a vector.

A step has so few frames that two calls of a library's FFT would be a third of an edge's work.
"""

from typing import NamedTuple

import numpy as np

from roomtrack.jit import kernel
from roomtrack.methods.cells.lanes import LANES, aligned, conj, put, transpose, vector_at
from roomtrack.methods.cells.references import by_reference


@by_reference
class Plan(NamedTuple):
    slots: np.ndarray  # where each sample of a frame goes in `work`
    window: np.ndarray  # in that order
    turns: np.ndarray
    work: np.ndarray


def new_plan(length: int) -> Plan:
    """For frames under a periodic Hann window. `length` is a power of two, and 32 or more."""
    half = length // 2
    order = np.array([int(f"{n:0{half.bit_length() - 1}b}"[::-1], 2) for n in range(half)])
    slots = LANES * (2 * order[:, None] + [0, 1]).ravel()
    window = np.hanning(length + 1)[slots // LANES].astype(np.float32).repeat(LANES)
    turns = np.exp(-1j * np.pi * np.arange(half + 1) / half).astype(np.complex64)
    return Plan(slots, aligned(window), turns, aligned(np.zeros((half + 1, 2, LANES), np.float32)))


@kernel
def transform(plan: Plan, audio: np.ndarray, hop: int, spectra: np.ndarray) -> None:
    """Fill `spectra` (frames, rows, bins × 2), real and imaginary in turn.

    The last frames end with the rows of `audio`, float32 (rows, samples).
    """
    (frames, rows, _), length, window = spectra.shape, len(plan.slots), plan.window
    samples, flat, parts = audio.ravel(), plan.work.ravel(), spectra.ravel()
    offsets = np.empty((3, LANES), np.int64)
    square, starts, ends = offsets[0], offsets[1], offsets[2]
    frame = row = 0
    for _ in range(0, frames * rows, LANES):
        for lane in range(LANES):
            starts[lane] = (row + 1) * audio.shape[1] - length - (frames - 1 - frame) * hop
            square[lane], ends[lane] = lane * LANES, (frame * rows + row) * (length + 2)
            if row < rows - 1:
                row += 1
            elif frame < frames - 1:  # lanes that are left over repeat the last frame
                frame, row = frame + 1, 0
        for n in range(0, length, LANES):
            transpose(samples[n:], starts, flat, plan.slots[n:])
        for n in range(len(window)):
            flat[n] *= window[n]
        _butterflies(plan.work, plan.turns)
        for n in range(0, length + 2, LANES):
            at = min(n, length + 2 - LANES)
            transpose(flat[at * LANES :], square, parts[at:], ends)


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
