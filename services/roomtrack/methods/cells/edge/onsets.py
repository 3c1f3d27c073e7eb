"""How much each frame counts in its cell. Direct sound comes first, so onsets count most."""

import numpy as np

from roomtrack.core.fastmath import HALF, ONE, TINY, f32, fast_log
from roomtrack.jit import kernel
from roomtrack.methods.cells.edge.clusters import CELLS, FRAMES, FREQUENCIES
from roomtrack.methods.cells.layers import dense_rows, squash

CUES = (
    "above_peak",  # which falls as fast as the direct sound can
    "above_frame_before_last",  # the last one overlaps too much
    "above_average",  # which stands for the reverberation
    "above_noise",
    "below_next_frame",
    "whitening_gain",  # high where the sound is not diffuse
    "above_peak_nearby",
    "above_average_nearby",
    "frequency",
)
PEAK, AVERAGE, LAST, BEFORE_LAST = range(PAST_ROWS := 4)
PEAK_DECAY, AVERAGE_RATE = f32(0.8), f32(0.06)  # per frame
NEARBY = 3  # cells on each side
LOG_FREQUENCIES = np.log(FREQUENCIES / 2000).astype(np.float32)
LEAST_WEIGHT = f32(1e-5)


@kernel
def mean_nearby(values: np.ndarray, means: np.ndarray) -> None:
    padded = np.zeros(CELLS + 2 * NEARBY, np.float32)
    for c in range(CELLS):
        padded[NEARBY + c] = values[c] * f32(1 / (2 * NEARBY + 1))
    for c in range(CELLS):
        total = padded[c]
        for offset in range(1, 2 * NEARBY + 1):
            total += padded[c + offset]
        means[c] = total


@kernel
def _above(power: np.float32, reference: np.float32) -> np.float32:
    return HALF * fast_log(min(power / (reference + TINY), f32(1e3)) + f32(0.05))


@kernel
def describe_frames(
    powers: np.ndarray, white: np.ndarray, noise: np.ndarray, past: np.ndarray, cues: np.ndarray
) -> None:
    """Fill `cues` (FRAMES, CUES, CELLS), and update `past` (PAST_ROWS, CELLS)."""
    mics = white.shape[1]
    for t in range(FRAMES):
        cue, power, later = cues[t], powers[t], powers[min(t + 1, FRAMES - 1)]
        whitened = np.zeros(CELLS, np.float32)
        for m in range(mics):
            for c in range(CELLS):
                whitened[c] += white[t, m, 0, c] ** 2 + white[t, m, 1, c] ** 2
        for row, reference in enumerate((past[PEAK], past[BEFORE_LAST], past[AVERAGE], noise)):
            for c in range(CELLS):
                cue[row, c] = _above(power[c], reference[c])
        for c in range(CELLS):
            cue[4, c] = _above(later[c], power[c])
        for c in range(CELLS):
            cue[5, c] = _above(whitened[c], f32(mics) * power[c])
            cue[8, c] = LOG_FREQUENCIES[c]
        mean_nearby(cue[0], cue[6])
        mean_nearby(cue[2], cue[7])
        for c in range(CELLS):
            past[PEAK, c] = max(PEAK_DECAY * past[PEAK, c], power[c])
            past[AVERAGE, c] += AVERAGE_RATE * (power[c] - past[AVERAGE, c]) + TINY
            past[BEFORE_LAST, c], past[LAST, c] = past[LAST, c], power[c]


@kernel
def weigh_frames(cues: np.ndarray, hidden: np.ndarray, output: np.ndarray) -> np.ndarray:
    """(FRAMES, CELLS), each from 0 to 1."""
    weights, units = np.empty((FRAMES, CELLS), np.float32), np.empty((hidden.shape[1], CELLS), f32)
    for t in range(FRAMES):
        dense_rows(cues[t], hidden, units, 0.0)
        dense_rows(units, output, weights[t : t + 1], -np.inf)
        for c in range(CELLS):
            root = HALF * (ONE + squash(weights[t, c]))
            weights[t, c] = root * root + LEAST_WEIGHT
    return weights
