"""How far a cell's vector can be trusted to point at a talker.

A small network maps what is known about a cell to three numbers. The sharpness of the peak and
the odds of direct sound make its likelihood. The aim is its weight in placing a talker: a cell
can be sure of a talker yet point beside them, as an early echo bends it the same way every time.
`tools/fit_cell_trust.py` fits the network.
"""

import json
from functools import cache
from pathlib import Path

import numpy as np

from roomtrack.core.fastmath import HALF, ONE, TINY, ZERO, f32, fast_log
from roomtrack.jit import kernel
from roomtrack.methods.cells.edge.clusters import CELLS, FRAMES

WEIGHTS_FILE = Path(__file__).with_name("trust.json")
FEATURES = (
    "onset",  # mean weight of the cell's frames
    "onset_nearby",
    "onset_overall",
    "strongest_onset",
    "impurity",  # share of the energy that the vector leaves out
    "whitening_gain",
    "above_noise",
    "above_last_step",
    "above_recent_peak",
    "like_next_cells",  # direct sound points the same way in neighbouring cells; echoes do not
    "like_further_cells",
    "like_last_step",
    "frequency",
    "aperture_in_wavelengths",
    "inverse_mic_count",
)
GEOMETRY_FEATURES = 3  # the last ones, which do not change
RECENT_PEAK_DECAY = f32(0.6)  # per step
NEARBY = 3  # cells on each side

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


@cache
def network() -> tuple[np.ndarray, np.ndarray]:
    """The hidden and the output layer, each with its bias in the last column."""
    layers = json.loads(WEIGHTS_FILE.read_text(encoding="utf-8"))
    return np.array(layers["hidden"], np.float32), np.array(layers["output"], np.float32)


@kernel
def describe_cells(
    weights: np.ndarray,
    energy: np.ndarray,
    principal: np.ndarray,
    power: np.ndarray,
    noise: np.ndarray,
    past: np.ndarray,
    vectors: np.ndarray,
    last_vectors: np.ndarray,
    features: np.ndarray,
) -> None:
    """Fill the changing rows of `features` (FEATURES, CELLS), and update `past` (2, CELLS)."""
    onset, strongest = np.zeros(CELLS + 2 * NEARBY, np.float32), np.zeros(CELLS, np.float32)
    for t in range(FRAMES):
        for c in range(CELLS):
            onset[NEARBY + c] += weights[t, c] / f32(FRAMES)
            strongest[c] = max(strongest[c], weights[t, c])
    overall = ZERO
    for c in range(CELLS):
        overall += onset[NEARBY + c] / f32(CELLS)
        nearby = ZERO
        for offset in range(2 * NEARBY + 1):
            nearby += onset[c + offset]
        features[1, c] = np.sqrt(nearby / f32(2 * NEARBY + 1))
    for c in range(CELLS):
        features[0, c] = np.sqrt(onset[NEARBY + c])
        features[2, c] = np.sqrt(overall)
        features[3, c] = strongest[c]
        features[4, c] = fast_log(max(ONE - principal[c] / energy[c], ZERO) + f32(2e-3))
        per_mic = energy[c] / (onset[NEARBY + c] * f32(FRAMES * len(vectors)))
        features[5, c] = fast_log(per_mic + f32(1e-2))
    for c in range(CELLS):
        features[6, c] = fast_log(min(power[c] / noise[c], f32(1e3)) + ONE)
        features[7, c] = fast_log(min(power[c] / past[0, c], f32(1e3)) + f32(1e-1))
        features[8, c] = fast_log(min(power[c] / past[1, c], f32(1e3)) + f32(1e-2))
        past[0, c] = power[c]
        past[1, c] = max(RECENT_PEAK_DECAY * past[1, c], power[c], TINY)
    for row, shift in ((9, 1), (10, 2)):
        unlike = _unlikeness(vectors, vectors, shift)
        for c in range(CELLS):
            below = unlike[c - shift if c >= shift else c]
            above = unlike[c if c < CELLS - shift else c - shift]
            features[row, c] = HALF * (below + above)
    unlike = _unlikeness(vectors, last_vectors, 0)
    for c in range(CELLS):
        features[11, c] = unlike[c]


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
    hidden: np.ndarray,
    output: np.ndarray,
    codes: np.ndarray,
) -> None:
    """Fill `codes`, uint8 (2, CELLS), with each cell's verdict."""
    logs, unit = np.empty((3, CELLS), np.float32), np.empty(CELLS, np.float32)
    for row in range(3):
        for c in range(CELLS):
            logs[row, c] = output[row, -1]
    for h in range(len(hidden)):
        for c in range(CELLS):
            unit[c] = hidden[h, -1]
        for f in range(len(features)):
            weight = hidden[h, f]
            for c in range(CELLS):
                unit[c] += weight * features[f, c]
        for row in range(3):
            weight = output[row, h]
            for c in range(CELLS):
                logs[row, c] += weight * max(unit[c], ZERO)
    for c in range(CELLS):
        sharpness = _code(logs[0, c], LOWEST_LOG_SHARPNESS, HIGHEST_LOG_SHARPNESS, 15.0)
        odds = _code(logs[1, c], LOWEST_LOG_ODDS, HIGHEST_LOG_ODDS, 255.0)
        aim = _code(logs[2, c], LOWEST_LOG_AIM, HIGHEST_LOG_AIM, 7.0)
        codes[0, c] = CLEAR_BIT * (above_noise[c] > CLEAR) | aim << 4 | sharpness
        codes[1, c] = odds * (above_noise[c] > AUDIBLE)


@kernel
def _code(value: float, lowest: float, highest: float, top: float) -> int:
    return int(min(max((value - lowest) / (highest - lowest), 0.0), 1.0) * top + 0.5)
