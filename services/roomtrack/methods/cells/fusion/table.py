"""One cluster's likelihood ratios over the room, from a lookup table of steering vectors.

For a cell with vector u, sharpness s and odds o, a talker at x has the ratio

    (1 + o·L(x)) / (1 + o·mean of L over the room),    L = (1 + s·(1 − |d(x)ᴴu|²))⁻⁴,

which is kept as base + peak·L(x). The 1 is the outlier floor: the cell may hold no direct sound.
"""

from typing import NamedTuple

import numpy as np

from roomtrack.core.fastmath import TINY, f32
from roomtrack.jit import kernel
from roomtrack.methods.cells.edge.clusters import CELLS
from roomtrack.methods.cells.fusion.steering import DIRECT, ECHO, PATHS, paths_at, steer
from roomtrack.methods.cells.lanes import (
    STRIP,
    aligned,
    at_least,
    each,
    paired,
    put,
    real_at,
    sqrt,
    squared,
    squared_sums,
    strip,
    strip_at,
)
from roomtrack.methods.cells.references import by_reference

SHARPNESS, BASE, PEAK, AIM, CLEAR = range(SHAPE_ROWS := 5)
FULL_SCALE = 127  # steering vectors are int8, so that the tables stay in the processor's cache
UNIT_SCALE = 1 << 14  # of a cell's vector, as int16


def build_table(cluster: tuple[np.ndarray, ...], points: np.ndarray) -> np.ndarray:
    """(strips, 1 or 2 paths, points, mics, STRIP, 2), in the order in which it is read.

    `cluster` holds the first five arguments of `steer`.
    """
    rows = np.empty((len(points), 1, PATHS, len(cluster[0]), 2, CELLS), np.float32)
    for point, row in zip(points, rows, strict=True):
        steer(*cluster, point, np.zeros(3), row)  # type: ignore[call-arg]
    used = rows[:, 0, : paths_at(*cluster[1:3])]
    strips = used.reshape(*used.shape[:-1], -1, STRIP).transpose(4, 1, 0, 2, 5, 3)
    return aligned(np.rint(FULL_SCALE * strips).astype(np.int8))


@by_reference
class Lookup(NamedTuple):
    """One cluster's."""

    table: np.ndarray  # see `build_table`
    shares: np.ndarray  # (codes,): of the sound from nowhere in particular
    blur: np.ndarray  # (CELLS,), as the codes only sample the room
    ratios: np.ndarray  # (codes, CELLS)


@kernel
def tabulate(lookup: Lookup, unit: np.ndarray, say: float, shape: np.ndarray) -> None:
    """Fill the `lookup`'s ratios, and complete `shape`, which brings the odds in PEAK.

    With a `say` of 0 every ratio is 1.
    """
    table, shares, blur, ratios = lookup.table, lookup.shares, lookup.blur, lookup.ratios
    codes, factors = len(ratios), np.empty((table.shape[3], 2, STRIP, 2), np.int16)
    for half in range(len(table)):
        at = half * STRIP
        _fill_factors(unit, at, factors)
        widening = 1 + strip_at(shape, SHARPNESS, at) * strip_at(blur, at)
        sharpness, mean = strip_at(shape, SHARPNESS, at) / widening, strip(0)
        for code in range(codes):
            put(squared_sums(table[half, DIRECT, code], factors), ratios, code, at)
        for code in range(codes * (table.shape[1] > ECHO)):
            echo = squared_sums(table[half, ECHO, code], factors)
            put(strip_at(ratios, code, at) + echo, ratios, code, at)
        for code in range(codes):
            fit = strip_at(ratios, code, at) * (FULL_SCALE * UNIT_SCALE) ** -2.0
            likelihood = squared(squared(1 / (1 + sharpness * at_least(1 - fit, 0))))
            put(likelihood, ratios, code, at)
            mean += shares[code] * likelihood
        scale = say / (1 + strip_at(shape, PEAK, at) * mean)
        base, peak = 1 - say + scale, strip_at(shape, PEAK, at) * scale
        for code in range(codes):
            put(base + peak * strip_at(ratios, code, at), ratios, code, at)
        put(base, shape, BASE, at)
        put(peak * sqrt(widening), shape, PEAK, at)  # unblurred, the same area makes a higher peak


@kernel
def _fill_factors(unit: np.ndarray, at: int, factors: np.ndarray) -> None:
    """Those of a steering vector's parts in the real part of dᴴu, and in the imaginary one."""
    for m in range(len(factors)):
        reals, imaginaries, own = unit[m, 0, at:], unit[m, 1, at:], factors[m].reshape(-1)
        for c in range(STRIP):
            real = np.int16(f32(UNIT_SCALE) * reals[c])
            imaginary = np.int16(f32(UNIT_SCALE) * imaginaries[c])
            own[2 * c], own[2 * c + 1] = real, imaginary
            own[2 * (STRIP + c)], own[2 * (STRIP + c) + 1] = imaginary, -real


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
