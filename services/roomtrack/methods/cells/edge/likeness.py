"""How alike vectors are. Direct sound points one way in nearby cells and frames; echoes do not.

Each figure is the log of the squared sine between two vectors, so it is lowest for like ones.
"""

import numpy as np

from roomtrack.core.fastmath import TINY, f32
from roomtrack.jit import kernel
from roomtrack.methods.cells.edge.clusters import CELLS
from roomtrack.methods.cells.edge.kernels import inner
from roomtrack.methods.cells.lanes import (
    STRIP,
    Cells,
    at_least,
    complex_at,
    complex_strip_at,
    conj,
    each,
    joined,
    log,
    put,
    real_at,
    sqrt,
    squared,
    strip,
)

FRAME_CUES = ("unlike_last_frame", "unlike_next_frame", "unlike_2_cells_off", "unlike_4_cells_off")
CELL_FEATURES = (
    *(f"unlike_{cells}_cells_off" for cells in (1, 2, 4)),
    *(f"unlike_{steps}_steps_ago" for steps in (1, 2, 3)),
    "unlike_lately",  # each step by its weight
    "weight_lately",
)
FURTHEST = 4  # cells
PAST_STEPS, PAST_DECAY = 6, f32(0.8)
# The least squared sines that count, as mismatch and rounding hide any smaller.
LEAST_OF_FRAMES, LEAST_OF_CELLS, LEAST_OF_STEPS = f32(0.02), f32(0.005), f32(0.01)
LEAST_PAST_WEIGHT = f32(1e-3)


@kernel
def _beside(units: np.ndarray, shift: int, least: np.float32, scratch: np.ndarray) -> Cells:
    """The mean for the cells `shift` below and above. At either end, one of them counts twice.

    `units` (mics + 1, 2, CELLS) has a spare row, as the last cells read beyond their own.
    """
    products = joined(_shifted_inner(units, 0, shift), _shifted_inner(units, STRIP, shift))
    put(log(at_least(1 + least - squared(products), least)), scratch, shift)
    for c in range(shift):
        scratch[c], scratch[CELLS + c] = scratch[shift + c], scratch[CELLS - shift + c]
    return 0.5 * (real_at(scratch, 0) + real_at(scratch, shift))


@kernel
def _shifted_inner(units: np.ndarray, at: int, shift: int) -> Cells:
    product = strip(0j)
    for m in range(len(units) - 1):
        product += conj(complex_strip_at(units, m, at)) * complex_strip_at(units, m, at + shift)
    return product


@kernel
def compare_frames(white: np.ndarray, cues: np.ndarray) -> None:
    """Fill the last rows of `cues` (FRAMES, cues, CELLS) with the FRAME_CUES of `white`."""
    frames, mics, row = len(white), white.shape[1], cues.shape[1] - len(FRAME_CUES)
    units, scratch = np.zeros((2, mics + 1, 2, CELLS), f32), np.empty(CELLS + FURTHEST, f32)
    for t in range(frames):
        unit, square = units[t % 2], each(TINY)
        for m in range(mics):
            square += squared(complex_at(white, t, m))
        scale = 1 / sqrt(square)
        for m in range(mics):
            put(complex_at(white, t, m) * scale, unit, m)
        if t:
            unlike = log(1 + LEAST_OF_FRAMES - squared(inner(unit, units[1 - t % 2], mics)))
            put(unlike, cues, t, row)
            put(unlike, cues, t - 1, row + 1)
        for n in range(2):
            put(_beside(unit, 2 << n, LEAST_OF_FRAMES, scratch), cues, t, row + 2 + n)
    put(real_at(cues, 1, row), cues, 0, row)
    put(real_at(cues, frames - 1, row), cues, frames - 1, row + 1)


@kernel
def compare_cells(vectors: np.ndarray, weights: np.ndarray, now: int, features: np.ndarray) -> None:
    """Fill the first rows of `features` with the CELL_FEATURES of step `now`.

    `vectors` (steps, mics + 1, 2, CELLS) and their `weights` hold it and the PAST_STEPS, in turns.
    """
    mics, scratch = vectors.shape[1] - 1, np.empty(CELLS + FURTHEST, np.float32)
    for n in range(3):
        put(_beside(vectors[now], 1 << n, LEAST_OF_CELLS, scratch), features, n)
    fit, weight, decay = each(0), each(LEAST_PAST_WEIGHT), f32(1)
    for ago in range(1, PAST_STEPS + 1):
        then, decay = (now - ago) % len(vectors), decay * PAST_DECAY
        like = squared(inner(vectors[now], vectors[then], mics))
        if ago <= 3:
            put(log(1 + LEAST_OF_CELLS - like), features, 2 + ago)
        fit += decay * real_at(weights, then) * like
        weight += decay * real_at(weights, then)
    put(log(1 + LEAST_OF_STEPS - fit / weight), features, 6)
    put(log(weight) / 3, features, 7)
