"""The loudest talker's position from the long pairs of arrays that span the room."""

from collections.abc import Sequence

import numpy as np

from roomtrack.core.messages import Observation
from roomtrack.jit import kernel
from roomtrack.methods.cells.edge.baselines import LAG, LOG_UNIT, lags_each_side, long_pairs
from roomtrack.methods.cells.fusion.detection import Detection, Expectation
from roomtrack.methods.cells.fusion.grid import lattice
from roomtrack.room.model import Room

SPACING = np.array([0.07, 0.07, 0.14])  # m; the curves' peaks are about 0.1 m wide
MOST_POINTS = 100_000
CERTAIN = 0.45  # nats per pair, and
SEARCH_COST = 6.0  # nats for picking the best of so many places
COVARIANCE = np.diag([0.12, 0.12, 0.3]) ** 2


SAME_TALKER = 0.9  # m


class BaselineSearch:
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

    def refine(
        self,
        observations: Sequence[Observation | None],
        expected: Sequence[Expectation],
        known: list[Detection],
        new: list[Detection],
    ) -> None:
        """Sharpen the nearest of the `known` and `new` detections, or add a new one."""
        if not (found := self._find(observations)):
            return
        position, strength = found
        places = [each.position for each in expected] + [each.position for each in new]
        gaps = [np.hypot(*(place - position)[:2]) for place in places]
        if min(gaps, default=np.inf) > SAME_TALKER:
            new.append(Detection(position, COVARIANCE, strength, COVARIANCE))
            return
        index = int(np.argmin(gaps))
        group, index = (known, index) if index < len(known) else (new, index - len(known))
        old = group[index]
        gain = old.covariance @ np.linalg.inv(old.covariance + COVARIANCE)
        group[index] = old._replace(
            position=old.position + gain @ (position - old.position),
            covariance=gain @ COVARIANCE,
            strength=max(old.strength, strength),
        )

    def _find(self, observations: Sequence[Observation | None]) -> tuple[np.ndarray, float] | None:
        """The best position and its log likelihood ratio, where that is convincing."""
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
