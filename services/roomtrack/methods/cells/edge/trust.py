"""How far a cell's vector can be trusted to point at a talker.

A small network maps what is known about a cell to three numbers. The sharpness of the peak and
the odds of direct sound make its likelihood. The aim is its weight in placing a talker: a cell
can be sure of a talker yet point beside them, as an early echo bends it the same way every time.
"""

import numpy as np

from roomtrack.core.fastmath import HALF, f32
from roomtrack.jit import kernel
from roomtrack.methods.cells.edge.clusters import (
    CELLS,
    diffuse_coherence,
    width_in_wavelengths,
)
from roomtrack.methods.cells.edge.kernels import inner
from roomtrack.methods.cells.edge.onsets import CUES, PADDED, mean_nearby
from roomtrack.methods.cells.lanes import (
    Cells,
    at_least,
    at_most,
    complex_at,
    conj,
    each,
    floor,
    if_above,
    log,
    paired,
    put,
    real_at,
    squared,
    total,
)
from roomtrack.methods.cells.layers import dense_rows

FEATURES = (
    "mean_weight",  # of the cell's frames
    "highest_weight",
    "impurity",  # share of the energy that the vector leaves out
    "like_next_cells",  # direct sound points the same way in neighbouring cells; echoes do not
    "like_further_cells",
    "like_last_step",
    *CUES,  # each the weighted mean over the frames
    "aperture_in_wavelengths",
    "inverse_mic_count",
    "grade",
    "modes",  # how many ways a whitened diffuse field can point
)
GEOMETRY_FEATURES = 4  # the last ones, which seldom change
FIRST_CUE = FEATURES.index(CUES[0])
SHARED_UNITS = 6  # of the first layer that nearby cells hear of, and as many that all cells do

# Cell power over the tracked minimum of the noise. Audible cells help to place a talker, but a fan
# has many of those too; it takes clear cells to show that anyone is speaking.
AUDIBLE, CLEAR = f32(2.0), f32(10.0)

# A cell's verdict is two bytes. The first holds, from its highest bit: whether the cell is clear,
# three bits of aim and four of sharpness. The second is the odds, where 0 means no evidence.
CLEAR_BIT = 0x80
LOWEST_LOG_AIM, HIGHEST_LOG_AIM = -5.4, -0.5
LOWEST_LOG_SHARPNESS, HIGHEST_LOG_SHARPNESS = -1.0, 5.0
LOWEST_LOG_ODDS, HIGHEST_LOG_ODDS = -6.0, 14.0


def _levels(lowest: float, highest: float, count: int) -> np.ndarray:
    return np.exp(np.linspace(lowest, highest, count), dtype=np.float32)


_CODES = np.arange(256)
AIM_OF_CODE = _levels(LOWEST_LOG_AIM, HIGHEST_LOG_AIM, 8)[_CODES >> 4 & 7]
SHARPNESS_OF_CODE = _levels(LOWEST_LOG_SHARPNESS, HIGHEST_LOG_SHARPNESS, 16)[_CODES & 15]
ODDS_OF_CODE = _levels(LOWEST_LOG_ODDS, HIGHEST_LOG_ODDS, 256) * (_CODES > 0)


def describe_cluster(
    mics: np.ndarray, live: np.ndarray, speed_of_sound: float, grade: int, whitener: np.ndarray
) -> np.ndarray:
    """(GEOMETRY_FEATURES, CELLS)."""
    wavelengths = np.log(width_in_wavelengths(mics, speed_of_sound) + 0.02)
    root = whitener.transpose(2, 0, 1)
    modes = (root @ diffuse_coherence(mics, speed_of_sound) * root).sum(axis=(1, 2))
    rows = wavelengths, 4 / max(live.sum(), 2), grade / 2, 2 * np.log(modes.clip(1) / 3)
    return np.array(np.broadcast_arrays(*rows), np.float32)


@kernel
def describe_cells(
    weights: np.ndarray,
    cues: np.ndarray,
    energy: np.ndarray,
    principal: np.ndarray,
    vectors: np.ndarray,
    last_vectors: np.ndarray,
    features: np.ndarray,
) -> None:
    """Fill the changing rows of `features` (FEATURES, CELLS)."""
    weight, highest = each(0), each(0)
    for t in range(len(weights)):
        weight, highest = weight + real_at(weights, t), at_least(real_at(weights, t), highest)
    put(0.5 * log(weight), features, 0)
    put(highest / weight, features, 1)
    put(1 + 0.5 * log(at_least(1 - real_at(principal) / real_at(energy), 0) + 2e-3), features, 2)
    for cue in range(cues.shape[1]):
        mean = each(0)
        for t in range(len(weights)):
            mean += real_at(weights, t) * real_at(cues, t, cue)
        put(mean / weight, features, FIRST_CUE + cue)
    shifted, unlike = np.zeros((len(vectors), 2, PADDED), np.float32), np.empty(CELLS, np.float32)
    for m in range(len(vectors)):
        put(real_at(vectors, m, 0), shifted, m, 0)
        put(real_at(vectors, m, 1), shifted, m, 1)
    for shift in (1, 2):
        product = each(0j)
        for m in range(len(vectors)):
            higher = paired(real_at(shifted, m, 0, shift), real_at(shifted, m, 1, shift))
            product += conj(complex_at(vectors, m)) * higher
        put(_unlikeness(product), unlike)
        for c in range(CELLS):
            below = unlike[c - shift if c >= shift else c]
            above = unlike[c if c < CELLS - shift else c - shift]
            features[2 + shift, c] = HALF * (below + above)
    put(_unlikeness(inner(vectors, last_vectors, len(vectors))), features, 5)


@kernel
def _unlikeness(product: Cells) -> Cells:
    """Log of the squared sine between two unit vectors."""
    return log(1.005 - squared(product))


@kernel
def judge_cells(
    features: np.ndarray,
    above_noise: np.ndarray,
    codes: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    output: np.ndarray,
) -> None:
    """Fill `codes`, uint8 (2, CELLS), with each cell's verdict."""
    own, padded = first.shape[1], np.zeros(PADDED, np.float32)
    units = np.empty((own + 2 * SHARED_UNITS, CELLS), np.float32)
    dense_rows(features, first, units, 0.0)
    for unit in range(SHARED_UNITS):
        put(mean_nearby(real_at(units, unit), padded), units, own + unit)
        overall = total(real_at(units, SHARED_UNITS + unit)) / CELLS
        put(each(overall), units, own + SHARED_UNITS + unit)
    later, logs = np.empty((second.shape[1], CELLS), np.float32), np.empty((3, CELLS), np.float32)
    dense_rows(units, second, later, 0.0)
    dense_rows(later, output, logs, -np.inf)
    sharpness = _code(real_at(logs, 0), LOWEST_LOG_SHARPNESS, HIGHEST_LOG_SHARPNESS, 15.0)
    odds = _code(real_at(logs, 1), LOWEST_LOG_ODDS, HIGHEST_LOG_ODDS, 255.0)
    aim = _code(real_at(logs, 2), LOWEST_LOG_AIM, HIGHEST_LOG_AIM, 7.0)
    put(if_above(real_at(above_noise), CLEAR, CLEAR_BIT, 0) + 16 * aim + sharpness, codes, 0)
    put(if_above(real_at(above_noise), AUDIBLE, odds, 0), codes, 1)


@kernel
def _code(value: Cells, lowest: float, highest: float, top: float) -> Cells:
    return floor(at_most(at_least((value - lowest) / (highest - lowest), 0), 1) * top + 0.5)
