"""How much each frame counts in its cell. Direct sound comes first, so onsets count most."""

from types import ModuleType
from typing import NamedTuple

import numpy as np

from roomtrack.core.fastmath import HALF, TINY, f32, fast_log
from roomtrack.jit import kernel
from roomtrack.methods.bernoulli.edge.clusters import CELLS, FRAMES, FREQUENCIES
from roomtrack.methods.bernoulli.edge.spectra import Spectra
from roomtrack.methods.bernoulli.vectors import (
    inner,
    log_of_rest,
    normalise,
    unlike_neighbours,
    whiten,
)
from roomtrack.models.files import Specification, Weights, names
from roomtrack.models.layers import Array, dense_rows

CUE = names(
    "above_peak",  # which falls as fast as the direct sound can
    "above_frame_before_last",  # the last one overlaps too much
    "above_average",  # which stands for the reverberation
    "above_noise",
    "below_next_frame",
    "whitening_gain",  # high where the sound is not diffuse
    "unlike_last_frame",  # in its vector
    "unlike_next_frame",
    "unlike_next_bins",
    "unlike_further_bins",
    "unlike_further_bins_nearby",  # the mean over the bins round it
    "above_peak_nearby",
    "above_average_nearby",
    "frequency",
)
CUES, UNITS, LATER_UNITS = len(CUE), 20, 8
FRAME_MODEL = Specification(
    "frame-weights",
    {
        "first": (CUES + 1, UNITS),
        "second": (UNITS + 1, LATER_UNITS),
        "output": (LATER_UNITS + 1, 1),
    },
    CUE._fields,
    ("log_weight",),
)

PEAK, AVERAGE, LAST, BEFORE_LAST = range(4)  # what is kept of earlier frames
PEAK_FALL, AVERAGE_RATE = f32(0.14), f32(0.075)  # per frame
LOWEST, HIGHEST = f32(-2), f32(4)  # of a cue; levels are log amplitudes
NEARBY = 3  # cells on each side
SMOOTHED = (
    (CUE.above_peak, CUE.above_peak_nearby),
    (CUE.above_average, CUE.above_average_nearby),
    (CUE.unlike_further_bins, CUE.unlike_further_bins_nearby),
)
LOG_FREQUENCIES = np.log(FREQUENCIES / 2000).astype(np.float32)


class Frames(NamedTuple):
    vectors: np.ndarray  # (FRAMES, mics, 2, CELLS): whitened, and of unit length
    cues: np.ndarray  # (CUES, FRAMES, CELLS)


def frame_weights(weights: Weights, cues: Array, xp: ModuleType = np) -> Array:
    """(1, n) from (CUES, n)."""
    hidden = xp.maximum(dense_rows(cues, weights["first"]), 0)
    hidden = xp.maximum(dense_rows(hidden, weights["second"]), 0)
    return xp.exp(xp.minimum(dense_rows(hidden, weights["output"]), 20))


class FrameDescriber:
    """Each result is overwritten by the next."""

    def __init__(self, mics: int) -> None:
        self._vectors = np.zeros((FRAMES + 1, mics, 2, CELLS), np.float32)  # the last one, too
        self._cues = np.empty((CUES, FRAMES, CELLS), np.float32)
        self._cues[CUE.frequency] = LOG_FREQUENCIES
        self._past = np.zeros((4, CELLS), np.float32)

    def describe(self, spectra: Spectra, whitener: np.ndarray, noise: np.ndarray) -> Frames:
        planes, powers, _ = spectra
        _describe(planes, powers, whitener, noise, self._past, self._vectors, self._cues)
        return Frames(self._vectors[:FRAMES], self._cues)


@kernel
def _describe(
    planes: np.ndarray,
    powers: np.ndarray,
    whitener: np.ndarray,
    noise: np.ndarray,
    past: np.ndarray,
    vectors: np.ndarray,
    cues: np.ndarray,
) -> None:
    mics, levels = planes.shape[1], np.empty((FRAMES + 1, CELLS), np.float32)
    scales, product = np.empty(CELLS, np.float32), np.empty((2, CELLS), np.float32)
    floor, padded = np.empty(CELLS, np.float32), np.zeros(CELLS + 2 * NEARBY, np.float32)
    for c in range(CELLS):
        floor[c] = HALF * fast_log(noise[c])
        if past[AVERAGE, c] == 0:  # at the start
            past[PEAK, c] = past[LAST, c] = past[BEFORE_LAST, c] = floor[c]
            past[AVERAGE, c] = noise[c]
    for t in range(FRAMES + 1):
        for c in range(CELLS):
            levels[t, c] = HALF * fast_log(powers[min(t, FRAMES - 1), c])
    for t in range(FRAMES):
        whiten(planes[t], whitener, mics, vectors[t])
        normalise(vectors[t], mics, scales)
        inner(vectors[t - 1], vectors[t], mics, product)
        for c in range(CELLS):
            like = product[0, c] * product[0, c] + product[1, c] * product[1, c]
            cues[CUE.unlike_last_frame, t, c] = log_of_rest(like)
        unlike_neighbours(vectors[t], mics, 1, cues[CUE.unlike_next_bins, t])
        unlike_neighbours(vectors[t], mics, 2, cues[CUE.unlike_further_bins, t])
        for c in range(CELLS):
            gain = -fast_log(scales[c] * np.sqrt(f32(mics))) - levels[t, c]
            cues[CUE.whitening_gain, t, c] = _bounded(gain)
        for c in range(CELLS):
            cues[CUE.above_peak, t, c] = _bounded(levels[t, c] - past[PEAK, c])
        for c in range(CELLS):
            average = HALF * fast_log(past[AVERAGE, c])
            cues[CUE.above_average, t, c] = _bounded(levels[t, c] - average)
        for c in range(CELLS):
            cues[CUE.above_frame_before_last, t, c] = _bounded(levels[t, c] - past[BEFORE_LAST, c])
        for c in range(CELLS):
            cues[CUE.above_noise, t, c] = _bounded(levels[t, c] - floor[c])
            cues[CUE.below_next_frame, t, c] = _bounded(levels[t + 1, c] - levels[t, c])
        for own, nearby in SMOOTHED:
            for c in range(CELLS):
                padded[NEARBY + c] = cues[own, t, c]
            for c in range(CELLS):
                summed = f32(0)
                for offset in range(2 * NEARBY + 1):
                    summed += padded[c + offset]
                cues[nearby, t, c] = summed * f32(1 / (2 * NEARBY + 1))
        for c in range(CELLS):
            past[PEAK, c] = max(past[PEAK, c] - PEAK_FALL, levels[t, c])
            past[AVERAGE, c] += AVERAGE_RATE * (powers[t, c] - past[AVERAGE, c]) + TINY
            past[BEFORE_LAST, c], past[LAST, c] = past[LAST, c], levels[t, c]
    for t in range(FRAMES):
        for c in range(CELLS):
            cues[CUE.unlike_next_frame, t, c] = cues[
                CUE.unlike_last_frame, min(t + 1, FRAMES - 1), c
            ]
    for m in range(mics):
        for c in range(CELLS):
            vectors[FRAMES, m, 0, c] = vectors[FRAMES - 1, m, 0, c]
            vectors[FRAMES, m, 1, c] = vectors[FRAMES - 1, m, 1, c]


@kernel
def _bounded(cue: np.float32) -> np.float32:
    return min(max(cue, LOWEST), HIGHEST)
