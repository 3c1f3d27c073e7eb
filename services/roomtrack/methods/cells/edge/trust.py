"""How far a cell's vector can be trusted to point at a talker.

A small network maps what is known about a cell to three numbers. The sharpness of the peak and
the odds of direct sound make its likelihood. The aim is its weight in placing a talker: a cell
can be sure of a talker yet point beside them, as an early echo bends it the same way every time.
"""

import numpy as np

from roomtrack.core.fastmath import HALF, ONE, ZERO, f32, fast_log
from roomtrack.jit import kernel
from roomtrack.methods.cells.edge.clusters import CELLS, FRAMES
from roomtrack.methods.cells.edge.onsets import CUES, mean_nearby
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
)
GEOMETRY_FEATURES = 2  # the last ones, which do not change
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
    total, highest = np.zeros(CELLS, np.float32), np.zeros(CELLS, np.float32)
    means = np.zeros((len(CUES), CELLS), np.float32)
    for t in range(FRAMES):
        for c in range(CELLS):
            total[c] += weights[t, c]
            highest[c] = max(highest[c], weights[t, c])
        for cue in range(len(CUES)):
            for c in range(CELLS):
                means[cue, c] += weights[t, c] * cues[t, cue, c]
    for cue in range(len(CUES)):
        for c in range(CELLS):
            features[FIRST_CUE + cue, c] = means[cue, c] / total[c]
    for c in range(CELLS):
        features[0, c] = HALF * fast_log(total[c])
        features[1, c] = highest[c] / total[c]
        features[2, c] = ONE + HALF * fast_log(
            max(ONE - principal[c] / energy[c], ZERO) + f32(2e-3)
        )
    for row, shift in ((3, 1), (4, 2)):
        unlike = _unlikeness(vectors, vectors, shift)
        for c in range(CELLS):
            below = unlike[c - shift if c >= shift else c]
            above = unlike[c if c < CELLS - shift else c - shift]
            features[row, c] = HALF * (below + above)
    unlike = _unlikeness(vectors, last_vectors, 0)
    for c in range(CELLS):
        features[5, c] = unlike[c]


@kernel
def _unlikeness(vectors: np.ndarray, others: np.ndarray, shift: int) -> np.ndarray:
    """Log of the squared sine between each cell's vector and that of `others`, `shift` higher."""
    re, im = np.zeros(CELLS, np.float32), np.zeros(CELLS, np.float32)
    for m in range(len(vectors)):
        other_re, other_im = others[m, 0, shift:], others[m, 1, shift:]
        for c in range(len(other_re)):
            re[c] += vectors[m, 0, c] * other_re[c] + vectors[m, 1, c] * other_im[c]
            im[c] += vectors[m, 0, c] * other_im[c] - vectors[m, 1, c] * other_re[c]
    for c in range(CELLS):
        re[c] = fast_log(f32(1.005) - re[c] * re[c] - im[c] * im[c])
    return re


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
    own = first.shape[1]
    units = np.empty((own + 2 * SHARED_UNITS, CELLS), np.float32)
    dense_rows(features, first, units, 0.0)
    for unit in range(SHARED_UNITS):
        mean_nearby(units[unit], units[own + unit])
        overall = units[SHARED_UNITS + unit].mean()
        for c in range(CELLS):
            units[own + SHARED_UNITS + unit, c] = overall
    later, logs = np.empty((second.shape[1], CELLS), np.float32), np.empty((3, CELLS), np.float32)
    dense_rows(units, second, later, 0.0)
    dense_rows(later, output, logs, -np.inf)
    for c in range(CELLS):
        sharpness = _code(logs[0, c], LOWEST_LOG_SHARPNESS, HIGHEST_LOG_SHARPNESS, 15.0)
        odds = _code(logs[1, c], LOWEST_LOG_ODDS, HIGHEST_LOG_ODDS, 255.0)
        aim = _code(logs[2, c], LOWEST_LOG_AIM, HIGHEST_LOG_AIM, 7.0)
        codes[0, c] = CLEAR_BIT * (above_noise[c] > CLEAR) | aim << 4 | sharpness
        codes[1, c] = odds * (above_noise[c] > AUDIBLE)


@kernel
def _code(value: float, lowest: float, highest: float, top: float) -> int:
    return int(min(max((value - lowest) / (highest - lowest), 0.0), 1.0) * top + 0.5)
