"""Each cell's vector, and how far it can be trusted to point at a talker.

A network maps what is known about a cell to three numbers. The sharpness of its peak and its odds
of direct sound make its likelihood. Its precision is its weight in placing a talker: a cell can be
sure of a talker yet point beside them, since an early echo bends it the same way every time.
"""

from types import ModuleType

import numpy as np

from roomtrack.core.fastmath import HALF, ONE, TINY, ZERO, f32, fast_log
from roomtrack.jit import kernel
from roomtrack.methods.bernoulli.edge.clusters import CELLS, FRAMES
from roomtrack.methods.bernoulli.edge.frames import CUE, CUES, NEARBY
from roomtrack.methods.bernoulli.vectors import (
    add_times,
    inner,
    log_of_rest,
    normalise,
    unlike_neighbours,
)
from roomtrack.models.files import Specification, Weights, names
from roomtrack.models.layers import Array, dense_rows

FEATURE = names(
    *CUE._fields,  # each the weighted mean over the frames
    "total_weight",
    "highest_weight",  # as a share of that
    "impurity",  # the share of the weighted frames that the vector leaves out
    "steadiness",  # the share of all the frames that it holds
    "unlike_next_cells",  # in its vector
    "unlike_further_cells",
    "unlike_last_step",
    "peak_above_noise",
    "aperture_in_wavelengths",
    "inverse_mic_count",
    "grade",
    "modes",
)
TRUST = names("log_sharpness", "log_odds", "log_precision")
UNITS, SHARED_UNITS, LATER_UNITS = 48, 12, 32  # nearby cells hear of the shared ones, and all do
TRUST_MODEL = Specification(
    "cell-trust",
    {
        "first": (len(FEATURE) + 1, UNITS),
        "second": (UNITS + 2 * SHARED_UNITS + 1, LATER_UNITS),
        "output": (LATER_UNITS + 1, len(TRUST)),
    },
    FEATURE._fields,
    TRUST._fields,
)

POWER_ITERATIONS = 2
TRUST_UNIT = 0.25  # nats per int8 code
LOWEST_TRUST, HIGHEST_TRUST = np.array([[[-1], [-6], [-6]], [[5], [14], [1]]], np.float32)
_GAPS = abs(np.arange(CELLS) - np.arange(CELLS)[:, None])
_NEIGHBOURS = ((_GAPS <= NEARBY) / (2 * NEARBY + 1)).astype(np.float32)
_EVERYONE = np.full((CELLS, CELLS), 1 / CELLS, np.float32)


def cell_trust(weights: Weights, features: Array, xp: ModuleType = np) -> Array:
    """(TRUST, steps × CELLS) from (FEATURE, steps × CELLS), not yet bounded."""
    own = xp.maximum(dense_rows(features, weights["first"]), 0)
    shared = own[: 2 * SHARED_UNITS].reshape(2, -1, CELLS)
    heard_of = [shared[0] @ _NEIGHBOURS, shared[1] @ _EVERYONE]
    units = xp.concatenate([own, *(each.reshape(SHARED_UNITS, -1) for each in heard_of)])
    return dense_rows(xp.maximum(dense_rows(units, weights["second"]), 0), weights["output"])


@kernel
def reduce_cells(
    frames: np.ndarray,
    cues: np.ndarray,
    weights: np.ndarray,
    above_noise: np.ndarray,
    last: np.ndarray,
    features: np.ndarray,
) -> np.ndarray:
    """The principal vector of each cell's Σ weight · frame · frameᴴ, by power iteration.

    It fills the `features` that change from step to step. `last` holds the last step's vectors.
    """
    mics = frames.shape[1]
    total, highest = np.zeros(CELLS, np.float32), np.zeros(CELLS, np.float32)
    vectors, heaviest = np.empty((mics, 2, CELLS), np.float32), np.zeros(CELLS, np.int32)
    for t in range(FRAMES):
        for c in range(CELLS):
            total[c] += weights[t, c] + TINY
            heaviest[c] = t if weights[t, c] > highest[c] else heaviest[c]
            highest[c] = max(highest[c], weights[t, c])
    for c in range(CELLS):
        for m in range(mics):
            vectors[m, 0, c] = frames[heaviest[c], m, 0, c]
            vectors[m, 1, c] = frames[heaviest[c], m, 1, c]
    shares = np.empty((FRAMES, CELLS), np.float32)
    for t in range(FRAMES):
        for c in range(CELLS):
            shares[t, c] = weights[t, c] / total[c]
    along, scales = np.empty((2, CELLS), np.float32), np.empty(CELLS, np.float32)
    for _ in range(POWER_ITERATIONS):
        summed, held = np.zeros((mics, 2, CELLS), np.float32), np.zeros(CELLS, np.float32)
        for t in range(FRAMES):
            inner(frames[t], vectors, mics, along)
            for c in range(CELLS):
                held[c] += along[0, c] * along[0, c] + along[1, c] * along[1, c]
                along[0, c] *= shares[t, c]
                along[1, c] *= shares[t, c]
            add_times(frames[t], along, mics, summed)
        normalise(summed, mics, scales)
        vectors = summed

    for cue in range(CUES):
        for c in range(CELLS):
            features[cue, c] = ZERO
        for t in range(FRAMES):
            for c in range(CELLS):
                features[cue, c] += shares[t, c] * cues[cue, t, c]
    inner(last, vectors, mics, along)
    for c in range(CELLS):
        features[FEATURE.total_weight, c] = f32(0.3) * fast_log(total[c] + f32(1e-6))
        features[FEATURE.highest_weight, c] = highest[c] / total[c]
        features[FEATURE.impurity, c] = log_of_rest(ONE / scales[c])
        features[FEATURE.steadiness, c] = log_of_rest(held[c] * f32(1 / FRAMES))
        features[FEATURE.unlike_last_step, c] = log_of_rest(along[0, c] ** 2 + along[1, c] ** 2)
        features[FEATURE.peak_above_noise, c] = f32(0.3) * fast_log(above_noise[c] + HALF)
    unlike_neighbours(vectors, mics, 1, features[FEATURE.unlike_next_cells])
    unlike_neighbours(vectors, mics, 2, features[FEATURE.unlike_further_cells])
    return vectors


@kernel
def quantise(vectors: np.ndarray, packed: np.ndarray) -> None:
    """Write int8 (2 · mics − 1, CELLS): the real parts, then all imaginary parts but the first.

    A vector's common phase and length mean nothing, so its first entry is turned real.
    """
    mics = len(vectors)
    for c in range(CELLS):
        a, b = vectors[0, 0, c] + f32(1e-9), vectors[0, 1, c]
        scale = f32(127) / np.sqrt(a * a + b * b + TINY)
        for m in range(mics):
            packed[m, c] = np.rint(scale * (a * vectors[m, 0, c] + b * vectors[m, 1, c]))
            if m:
                imaginary = a * vectors[m, 1, c] - b * vectors[m, 0, c]
                packed[mics + m - 1, c] = np.rint(scale * imaginary)


@kernel
def code_trust(trust: np.ndarray, codes: np.ndarray) -> None:
    for row in range(len(trust)):
        for c in range(CELLS):
            bounded = min(max(trust[row, c], LOWEST_TRUST[row, 0]), HIGHEST_TRUST[row, 0])
            codes[row, c] = np.rint(bounded * f32(1 / TRUST_UNIT))
