"""One cluster's likelihood ratios over the room, from a lookup table of steering vectors.

For a cell with vector u, sharpness s and odds o, a talker at x has the ratio

    (1 + o·L(x)) / (1 + o·mean of L over the room),    L = (1 + s·(1 − |d(x)ᴴu|²))⁻⁴,

which is kept as base + peak·L(x). The 1 is the outlier floor: the cell may hold no direct sound.
"""

import numpy as np

from roomtrack.core.fastmath import ONE, TINY, ZERO, f32
from roomtrack.jit import kernel
from roomtrack.methods.cells.edge.clusters import CELLS
from roomtrack.methods.cells.fusion.steering import ECHO, steer

SHARPNESS, BASE, PEAK, AIM, CLEAR = range(SHAPE_ROWS := 5)
FULL_SCALE = 127  # steering vectors are int8, so that the tables stay in the processor's cache


def build_table(cluster: tuple[np.ndarray, ...], points: np.ndarray) -> np.ndarray:
    """(points, 1 or 2, mics, 2, CELLS). `cluster` holds the first five arguments of `steer`."""
    rows = np.empty((len(points), ECHO + 1, len(cluster[0]), 2, CELLS), np.float32)
    for point, row in zip(points, rows, strict=True):
        steer(*cluster, point, np.zeros(3), row)  # type: ignore[call-arg]
    used = rows if rows[:, ECHO].any() else rows[:, :ECHO]
    return np.rint(FULL_SCALE * used).astype(np.int8, order="C")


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
    work = np.zeros((5, CELLS), np.float32)
    for c in range(CELLS):
        work[2, c] = shape[SHARPNESS, c] / (ONE + shape[SHARPNESS, c] * blur[c])
    for code in range(len(table)):
        for row in range(table.shape[1]):
            for m in range(table.shape[2]):
                for c in range(CELLS):
                    re, im = f32(table[code, row, m, 0, c]), f32(table[code, row, m, 1, c])
                    work[0, c] += re * unit[m, 0, c] + im * unit[m, 1, c]
                    work[1, c] += re * unit[m, 1, c] - im * unit[m, 0, c]
            for c in range(CELLS):
                work[4, c] += work[0, c] * work[0, c] + work[1, c] * work[1, c]
                work[0, c] = work[1, c] = ZERO
        share = shares[code]
        for c in range(CELLS):
            root = ONE / (ONE + work[2, c] * max(ONE - work[4, c] * f32(1 / FULL_SCALE**2), ZERO))
            ratios[code, c] = (root * root) * (root * root)
            work[3, c] += share * ratios[code, c]
            work[4, c] = ZERO
    for c in range(CELLS):
        scale = f32(say) / (ONE + shape[PEAK, c] * work[3, c])
        shape[BASE, c] = ONE - f32(say) + scale
        shape[PEAK, c] *= scale
    for code in range(len(table)):
        for c in range(CELLS):
            ratios[code, c] = shape[BASE, c] + shape[PEAK, c] * ratios[code, c]
    for c in range(CELLS):  # without the blur, the same area makes a higher peak
        shape[PEAK, c] *= np.sqrt(ONE + shape[SHARPNESS, c] * blur[c])


@kernel
def unpack(
    packed: np.ndarray, codes: np.ndarray, meanings: np.ndarray, unit: np.ndarray, shape: np.ndarray
) -> None:
    """Fill `unit` (mics, 2, CELLS) and `shape` with what the edge sent."""
    mics, length = (len(packed) + 1) // 2, np.full(CELLS, TINY, np.float32)
    for row in range(len(packed)):
        for c in range(CELLS):
            length[c] += f32(packed[row, c]) * f32(packed[row, c])
    for c in range(CELLS):
        length[c], unit[0, 1, c] = ONE / np.sqrt(length[c]), ZERO
    for row in range(len(packed)):
        plane = unit[row, 0] if row < mics else unit[row - mics + 1, 1]
        for c in range(CELLS):
            plane[c] = packed[row, c] * length[c]
    for row in range(SHAPE_ROWS):
        for c in range(CELLS):
            shape[row, c] = meanings[row, codes[int(row == PEAK), c]]
