"""A map of the room from the delays across long pairs, summed over all arrays that have any."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from roomtrack.core.messages import Observation
from roomtrack.jit import kernel
from roomtrack.methods.bernoulli.edge.long_pairs import LAG, LOG_UNIT, lags_each_side, long_pairs
from roomtrack.methods.bernoulli.fusion.grid import lattice
from roomtrack.methods.bernoulli.fusion.space import Space
from roomtrack.room.model import Room

LEAST_PAIRS = 3
SPACING = np.array([0.08, 0.08, 0.16])  # m; the curves' peaks are about 0.1 m wide
MOST_POINTS = 60_000
REACH = 0.45  # m round a track, within which it may take a peak
CHANCE, SEARCH_COST = 0.3, 3.0  # nats that the best point has by chance: for each pair, and in all


class Peak(NamedTuple):
    evidence: float  # above what chance gives
    position: np.ndarray
    covariance: np.ndarray


class LongPairMap:
    def __init__(self, room: Room, space: Space) -> None:
        pairs = {
            k: own for k, array in enumerate(room.arrays) if len(own := long_pairs(array.mics))
        }
        self.pairs = sum(map(len, pairs.values()))
        if self.pairs < LEAST_PAIRS or space.centre is not None:
            self.pairs, pairs = 0, {}
        self._low, high = space.planes[:3, 3], -space.planes[3:, 3]
        counts = np.maximum((high - self._low) / SPACING, 1) if pairs else np.ones(3)
        counts[:2] /= max(np.sqrt(counts.prod() / MOST_POINTS), 1)
        self._counts = np.ceil(counts).astype(int)
        self._lags: dict[int, np.ndarray] = {}
        self._totals = np.zeros(self._counts.prod(), np.int16)
        if not pairs:
            return
        self._spacing = (high - self._low) / self._counts
        self._points = self._low + (lattice(self._counts) + 0.5) * self._spacing
        for k, own in pairs.items():
            mics, metres = room.arrays[k].mics, room.speed_of_sound * LAG
            lags = {
                m: np.linalg.norm(self._points - mics[m], axis=1) / metres for m in np.unique(own)
            }
            middle = lags_each_side(mics, own, room.speed_of_sound)
            self._lags[k] = np.array(
                [np.rint(lags[i] - lags[j] + middle) for i, j in own], np.uint16
            )

    def read(self, observations: Sequence[Observation | None]) -> None:
        self._totals[:] = 0
        for k, lags in self._lags.items():
            if heard := observations[k]:
                _add_pairs(heard["long_pairs"].astype(np.int16), lags, self._totals)

    def best(self) -> Peak:
        return self.near(self._points[self._totals.argmax()])

    def near(self, position: np.ndarray) -> Peak:
        """The moments of the map within REACH on the floor plan, at any height."""
        ends = (position[:2, None] - self._low[:2, None] + [-REACH, REACH]) / self._spacing[
            :2, None
        ]
        first = np.clip(ends[:, 0], 0, self._counts[:2] - 1).astype(int)
        box = tuple(map(slice, first, np.maximum(ends[:, 1].astype(int), first) + 1))
        totals = self._totals.reshape(self._counts)[box].ravel() * LOG_UNIT
        points = self._points.reshape(*self._counts, 3)[box].reshape(-1, 3)
        weights = np.exp(totals - totals.max())
        mean = weights @ points / weights.sum()
        covariance = (points - mean).T * weights @ (points - mean) / weights.sum()
        return Peak(totals.max() - SEARCH_COST - CHANCE * self.pairs, mean, covariance)


@kernel
def _add_pairs(curves: np.ndarray, lags: np.ndarray, totals: np.ndarray) -> None:
    for pair in range(len(lags)):
        for point in range(len(totals)):
            totals[point] += curves[pair, lags[pair, point]]
