"""How much each frame counts in its cell. Direct sound comes first, so onsets count most."""

import numpy as np

from roomtrack.core.fastmath import TINY, f32
from roomtrack.jit import kernel
from roomtrack.methods.cells.edge.clusters import CELLS, FRAMES, FREQUENCIES
from roomtrack.methods.cells.lanes import (
    Cells,
    at_least,
    at_most,
    complex_at,
    each,
    log,
    put,
    real_at,
    sqrt,
    squared,
)
from roomtrack.methods.cells.layers import dense_rows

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
PADDED = CELLS + 2 * NEARBY
LOG_FREQUENCIES = np.log(FREQUENCIES / 2000).astype(np.float32)
LEAST_WEIGHT = f32(1e-5)


@kernel
def mean_nearby(cells: Cells, padded: np.ndarray) -> Cells:
    """`padded` is scratch, of PADDED zeros."""
    put(cells / (2 * NEARBY + 1), padded, NEARBY)
    mean = each(0)
    for offset in range(2 * NEARBY + 1):
        mean += real_at(padded, offset)
    return mean


@kernel
def _above(power: Cells, reference: Cells) -> Cells:
    return 0.5 * log(at_most(power / (reference + TINY), 1e3) + 0.05)


@kernel
def describe_frames(
    powers: np.ndarray, white: np.ndarray, noise: np.ndarray, past: np.ndarray, cues: np.ndarray
) -> None:
    """Fill `cues` (FRAMES, CUES, CELLS), and update `past` (PAST_ROWS, CELLS)."""
    mics, padded = white.shape[1], np.zeros(PADDED, np.float32)
    for t in range(len(powers)):
        power, whitened = real_at(powers, t), each(0)
        for m in range(mics):
            whitened += squared(complex_at(white, t, m))
        for cue, row in enumerate((PEAK, BEFORE_LAST, AVERAGE)):
            put(_above(power, real_at(past, row)), cues, t, cue)
        put(_above(power, real_at(noise)), cues, t, 3)
        put(_above(real_at(powers, min(t + 1, FRAMES - 1)), power), cues, t, 4)
        put(_above(whitened, mics * power), cues, t, 5)
        put(mean_nearby(real_at(cues, t, 0), padded), cues, t, 6)
        put(mean_nearby(real_at(cues, t, 2), padded), cues, t, 7)
        put(real_at(LOG_FREQUENCIES), cues, t, 8)
        average = real_at(past, AVERAGE)
        put(at_least(PEAK_DECAY * real_at(past, PEAK), power), past, PEAK)
        put(average + AVERAGE_RATE * (power - average) + TINY, past, AVERAGE)
        put(real_at(past, LAST), past, BEFORE_LAST)
        put(power, past, LAST)


@kernel
def weigh_frames(cues: np.ndarray, hidden: np.ndarray, output: np.ndarray) -> np.ndarray:
    """(FRAMES, CELLS), each from 0 to 1."""
    weights, units = np.empty((FRAMES, CELLS), np.float32), np.empty((hidden.shape[1], CELLS), f32)
    for t in range(len(cues)):
        dense_rows(cues[t], hidden, units, 0.0)
        dense_rows(units, output, weights[t : t + 1], -np.inf)
        said = real_at(weights, t)
        put(squared(0.5 + 0.5 * said / sqrt(1 + said * said)) + LEAST_WEIGHT, weights, t)
    return weights
