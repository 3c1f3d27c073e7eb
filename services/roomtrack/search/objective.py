"""The steered response power over a room, read from the arrays' GCC curves (Hughes eq. 2.33)."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import sqrt
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from roomtrack.core.messages import Observation
from roomtrack.dsp.gcc import Lags
from roomtrack.jit import kernel
from roomtrack.room.model import Room

BLOCK = 128  # points evaluated together, so that the loops over them vectorise
TAPS = 8  # of the filter that interpolates the curves
CACHED_ENTRIES = 1 << 17  # a finer table than this would fall out of the processor's cache


@dataclass(frozen=True, eq=False)
class Pairs:
    """The pairs of all arrays, with their curves laid end to end."""

    mics: np.ndarray  # (mics, 3)
    lags: Lags
    ends: np.ndarray  # (arrays + 1,): array k owns pairs ends[k] to ends[k + 1]
    speed_of_sound: float

    @classmethod
    def of(cls, room: Room, high_hz: float) -> "Pairs":
        each = [Lags.of(array.mics, room.speed_of_sound, high_hz) for array in room.arrays]
        firsts = np.cumsum([0] + [len(array.mics) for array in room.arrays])
        lags = Lags(
            np.concatenate([own.pairs + first for own, first in zip(each, firsts, strict=False)]),
            np.concatenate([own.reach for own in each]),
            each[0].rate,
        )
        mics = np.concatenate([array.mics for array in room.arrays])
        return cls(mics, lags, np.cumsum([0] + [len(e.pairs) for e in each]), room.speed_of_sound)

    def gather(self, observations: Sequence[Observation | None]) -> np.ndarray:
        """The flat integer curves of one step, zero for the arrays that sent none."""
        sizes = np.add.reduceat(self.lags.lengths, self.ends[:-1])
        return np.concatenate(
            [
                np.zeros(size, np.int8) if heard is None else heard["curves"]
                for heard, size in zip(observations, sizes, strict=True)
            ]
        )


class Objective(NamedTuple):
    """The mean GCC over the pairs, at the delays a position implies: 1 at a lone, dry source.

    It is a plain tuple so that compiled searches can evaluate it too.
    """

    mics: np.ndarray  # (mics, 3), float32
    pairs: np.ndarray  # (pairs, 2)
    zeros: np.ndarray  # (pairs,), where each pair's zero delay is in `table`
    reach: np.ndarray  # (pairs,), entries on each side of that
    table: np.ndarray  # float32, the curves, finely interpolated
    entries_per_metre: float
    tally: np.ndarray  # (1,), evaluations so far

    @classmethod
    def of(cls, pairs: Pairs, curves: np.ndarray) -> "Objective":
        """From gathered curves. Pairs that heard nothing do not count towards the mean."""
        lags = pairs.lags
        live = np.logical_or.reduceat(curves != 0, np.cumsum(lags.lengths) - lags.lengths)
        factor = int(np.clip(CACHED_ENTRIES // len(curves), 2, 16))
        taps = _FILTERS[factor] / np.float32(np.iinfo(curves.dtype).max * max(live.sum(), 1))
        table = sliding_window_view(curves, TAPS).astype(np.float32) @ taps
        return cls(
            np.ascontiguousarray(pairs.mics, np.float32),
            lags.pairs[live],
            (lags.zeros[live] - (TAPS // 2 - 1)) * factor,
            lags.reach[live] * factor + 1,
            table.ravel(),
            factor * lags.rate / pairs.speed_of_sound,
            np.zeros(1, np.int64),
        )

    @property
    def evaluations(self) -> int:
        return int(self.tally[0])

    def at(self, points: np.ndarray) -> np.ndarray:
        """The power at (n, 3) points."""
        return evaluate(self, np.ascontiguousarray(points, float))

    def without(self, position: np.ndarray, width: float) -> "Objective":
        """With a notch in every curve at the delay of `position`, and the same tally.

        `width` is the notch's deviation, in metres of path difference. This removes a talker's
        ridges as well as their peak.
        """
        ranges = self.entries_per_metre * np.linalg.norm(self.mics - position, axis=1)
        centres = self.zeros + np.rint(ranges[self.pairs] @ [1, -1]).astype(int)
        sigma = width * self.entries_per_metre
        offsets = np.arange(-int(3 * sigma), int(3 * sigma) + 1)
        entries = centres[:, None] + offsets
        own = np.abs(entries - self.zeros[:, None]) <= self.reach[:, None]
        table = self.table.copy()
        table[entries[own]] *= (own * -np.expm1(-0.5 * (offsets / sigma) ** 2))[own]
        return self._replace(table=table)


def _lagrange_filter(factor: int) -> np.ndarray:
    """(TAPS, factor): weights for `factor` points from the window's middle sample onwards."""
    nodes = np.arange(TAPS) - (TAPS - 1) / 2
    wanted = np.arange(factor) / factor - 0.5
    weights = np.linalg.solve(np.vander(nodes).T, np.vander(wanted, TAPS).T)
    return weights.astype(np.float32)


_FILTERS = {factor: _lagrange_filter(factor) for factor in range(2, 17)}


@kernel
def evaluate(objective: Objective, points: np.ndarray) -> np.ndarray:
    mics, pairs, zeros, _, table, entries_per_metre, tally = objective
    tally[0] += len(points)
    values = np.zeros(len(points))
    width = min(BLOCK, len(points))
    axes, ranges = np.empty((3, width), np.float32), np.empty((len(mics), width), np.float32)
    scale, last = np.float32(entries_per_metre), len(table) - 2
    for start in range(0, len(points), BLOCK):
        count = min(BLOCK, len(points) - start)
        sums = values[start : start + count]
        for k in range(count):
            for axis in range(3):
                axes[axis, k] = points[start + k, axis]
        for mic in range(len(mics)):
            x, y, z = mics[mic, 0], mics[mic, 1], mics[mic, 2]
            for k in range(count):
                dx, dy, dz = axes[0, k] - x, axes[1, k] - y, axes[2, k] - z
                ranges[mic, k] = scale * sqrt(dx * dx + dy * dy + dz * dz)
        for pair in range(len(pairs)):
            first, second, zero = ranges[pairs[pair, 0]], ranges[pairs[pair, 1]], zeros[pair]
            for k in range(count):
                delay = first[k] - second[k]
                whole = np.floor(delay)
                entry = np.uint64(min(max(zero + np.int32(whole), 0), last))
                below = table[entry]
                sums[k] += below + (delay - whole) * (table[entry + np.uint64(1)] - below)
    return values
