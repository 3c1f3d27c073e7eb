"""One cluster's likelihood ratios over the room, from a lookup table of steering vectors.

For a cell with vector u, sharpness s and odds o, a talker at x has the ratio

    (1 + o·L(x)) / (1 + o·mean of L over the room),    L = (1 + s·(1 − |d(x)ᴴu|²))⁻⁴,

which is kept as base + peak·L(x). The 1 is the outlier floor: the cell may hold no direct sound.
"""

import numpy as np

from roomtrack.core.fastmath import TINY
from roomtrack.jit import kernel
from roomtrack.methods.cells.edge.clusters import CELLS
from roomtrack.methods.cells.fusion.steering import PATHS, paths_at, steer
from roomtrack.methods.cells.lanes import (
    aligned,
    at_least,
    complex_at,
    conj,
    each,
    paired,
    put,
    real_at,
    sqrt,
    squared,
)

SHARPNESS, BASE, PEAK, AIM, CLEAR = range(SHAPE_ROWS := 5)
FULL_SCALE = 127  # steering vectors are int8, so that the tables stay in the processor's cache


def build_table(cluster: tuple[np.ndarray, ...], points: np.ndarray) -> np.ndarray:
    """(points, 1 or 2, mics, 2, CELLS). `cluster` holds the first five arguments of `steer`."""
    rows = np.empty((len(points), 1, PATHS, len(cluster[0]), 2, CELLS), np.float32)
    for point, row in zip(points, rows, strict=True):
        steer(*cluster, point, np.zeros(3), row)  # type: ignore[call-arg]
    used = rows[:, 0, : paths_at(*cluster[1:3])]
    return aligned(np.rint(FULL_SCALE * used).astype(np.int8))


@kernel
def tabulate(
    unit: np.ndarray,
    table: np.ndarray,
    shares: np.ndarray,
    blur: np.ndarray,
    say: float,
    shape: np.ndarray,
    ratios: np.ndarray,
) -> None:
    """Fill `ratios` (codes, CELLS), and complete `shape`, which brings the odds in PEAK.

    With a `say` of 0 every ratio is 1.
    """
    widening = 1 + real_at(shape, SHARPNESS) * real_at(blur)
    sharpness, mean = real_at(shape, SHARPNESS) / widening, each(0)
    for code in range(len(table)):
        fit = each(0)
        for row in range(table.shape[1]):
            product = each(0j)
            for m in range(table.shape[2]):
                product += conj(complex_at(table, code, row, m)) * complex_at(unit, m)
            fit += squared(product)
        likelihood = squared(squared(1 / (1 + sharpness * at_least(1 - fit / FULL_SCALE**2, 0))))
        put(likelihood, ratios, code)
        mean += shares[code] * likelihood
    scale = say / (1 + real_at(shape, PEAK) * mean)
    base, peak = 1 - say + scale, real_at(shape, PEAK) * scale
    for code in range(len(table)):
        put(base + peak * real_at(ratios, code), ratios, code)
    put(base, shape, BASE)
    put(peak * sqrt(widening), shape, PEAK)  # without the blur, the same area makes a higher peak


@kernel
def unpack(
    packed: np.ndarray, codes: np.ndarray, meanings: np.ndarray, unit: np.ndarray, shape: np.ndarray
) -> None:
    """Fill `unit` (mics, 2, CELLS) and `shape` with what the edge sent."""
    mics, square = (len(packed) + 1) // 2, each(TINY)
    for row in range(len(packed)):
        square += squared(real_at(packed, row))
    for m in range(mics):
        imaginary = real_at(packed, mics + m - 1) if m else each(0)
        put(paired(real_at(packed, m), imaginary) / sqrt(square), unit, m)
    for row in range(SHAPE_ROWS):
        for c in range(CELLS):
            shape[row, c] = meanings[row, codes[int(row == PEAK), c]]
