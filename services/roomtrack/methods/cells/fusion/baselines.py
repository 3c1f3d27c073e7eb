"""The loudest talker's position from the long pairs of arrays that span the room."""

from collections.abc import Sequence

import numpy as np

from roomtrack.core.messages import Observation
from roomtrack.jit import kernel
from roomtrack.methods.cells.edge.baselines import LAG, LOG_UNIT, lags_each_side, long_pairs
from roomtrack.methods.cells.fusion.grid import lattice
from roomtrack.methods.cells.fusion.space import Space
from roomtrack.room.model import Room

SPACING = np.array([0.07, 0.07, 0.14])  # m; the curves' peaks are about 0.1 m wide
MOST_POINTS = 100_000
CERTAIN = 0.45  # nats per pair, and
SEARCH_COST = 6.0  # nats for picking the best of so many places


class BaselineSearch:
    def __init__(self, room: Room, space: Space) -> None:
        low, high = space.grid.points.min(axis=0), space.grid.points.max(axis=0)
        spanning = (k for k, array in enumerate(room.arrays) if len(long_pairs(array.mics)))
        self.arrays = [_Spanning(room, k, low, high) for k in spanning if not space.bounds.radius]

    def find(self, observations: Sequence[Observation | None]) -> np.ndarray:
        """The best position and its log likelihood ratio, which is 0 where none is convincing."""
        best = np.zeros(4)
        for array in self.arrays:
            if (found := array.find(observations)) and found[1] > best[3]:
                best[:3], best[3] = found
        return best


class _Spanning:
    def __init__(self, room: Room, index: int, low: np.ndarray, high: np.ndarray) -> None:
        self._index, mics = index, room.arrays[index].mics
        pairs = long_pairs(mics)
        counts = np.maximum((high - low) / SPACING, 1)
        counts[:2] /= max(np.sqrt(counts.prod() / MOST_POINTS), 1)
        counts = np.ceil(counts)
        self._points = low + (lattice(counts) + 0.5) / counts * (high - low)
        lags = {
            mic: np.linalg.norm(self._points - mics[mic], axis=1) / (room.speed_of_sound * LAG)
            for mic in np.unique(pairs)
        }
        middle = lags_each_side(mics, pairs, room.speed_of_sound)
        self._lags = np.array([np.rint(lags[i] - lags[j] + middle) for i, j in pairs], np.uint16)

    def find(self, observations: Sequence[Observation | None]) -> tuple[np.ndarray, float] | None:
        observation = observations[self._index]
        if observation is None or not observation["baselines"].any():
            return None
        totals = _sum_pairs(observation["baselines"].astype(np.int16), self._lags)
        best = totals.argmax()
        strength = totals[best] * LOG_UNIT - SEARCH_COST - CERTAIN * len(self._lags)
        return (self._points[best], float(strength)) if strength > 0 else None


@kernel
def _sum_pairs(curves: np.ndarray, lags: np.ndarray) -> np.ndarray:
    totals = np.zeros(lags.shape[1], np.int16)
    for pair in range(len(lags)):
        for point in range(len(totals)):
            totals[point] += curves[pair, lags[pair, point]]
    return totals
