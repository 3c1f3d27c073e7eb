"""Noticing an array that contradicts the rest or has stuck, and carrying on without it."""

import logging
from collections.abc import Sequence

import numpy as np

from roomtrack.core.messages import Observation
from roomtrack.jit import kernel

MEMORY, ENOUGH = 1000.0, 20.0  # cells: that are remembered, and before any verdict
AGREES, CONTRADICTS = 0.15, -0.1  # mean log ratio per cell
SCATTER = 2.0  # of that mean, times the root of the cells
STUCK_STEPS = 3

logger = logging.getLogger(__name__)


class Agreement:
    """How well each array supports the talkers in the cells that the others give them."""

    def __init__(self, names: Sequence[str], array_of_cluster: np.ndarray) -> None:
        self._names, self._array_of_cluster = names, array_of_cluster
        self._tally = np.zeros((len(names), 2))  # cells, and their mean log ratio
        self._last, self._repeats = [b""] * len(names), [0] * len(names)
        self._distrusted: set[int] = set()
        self._warned: set[tuple[int, str]] = set()

    def unstuck(self, observations: Sequence[Observation | None]) -> list[Observation | None]:
        """Without those that repeat the last one, which no sound in a room would cause."""
        kept = list(observations)
        for index in set(self._array_of_cluster.tolist()):
            if heard := observations[index]:
                last, self._last[index] = self._last[index], heard["vectors"].tobytes()
                repeats = last == self._last[index] and heard["vectors"].any()
                self._repeats[index] = self._repeats[index] + 1 if repeats else 0
                kept[index] = None if repeats else heard
                if self._repeats[index] == STUCK_STEPS:
                    self._warn(index, "sends the same evidence at every step", "its edge and card")
        return kept

    def add(self, near: np.ndarray, agreement: np.ndarray, weights: np.ndarray) -> None:
        _add(self._tally, self._array_of_cluster, near, agreement, weights)

    def trusted(self) -> np.ndarray:
        """1 for each cluster whose array is to be heard, and otherwise 0."""
        tallies = [(k, n, mean) for k, (n, mean) in enumerate(self._tally.tolist()) if n > ENOUGH]
        agreeing = {k for k, _, mean in tallies if mean > AGREES}
        self._distrusted -= agreeing
        if len(agreeing) >= 2:  # one array's word against another's settles nothing
            self._distrusted |= {
                k for k, n, mean in tallies if mean + SCATTER / n**0.5 < CONTRADICTS
            }
        for index in sorted(self._distrusted):
            advice = "its position, yaw and channel order with `roomtrack check`"
            self._warn(index, "contradicts the others", advice)
        return np.array([float(k not in self._distrusted) for k in self._array_of_cluster.tolist()])

    def _warn(self, index: int, fault: str, advice: str) -> None:
        if (index, fault) not in self._warned:
            self._warned.add((index, fault))
            name = self._names[index]
            logger.warning(
                "array %r %s, so it is left out while that lasts. Check %s.", name, fault, advice
            )


@kernel
def _add(
    tally: np.ndarray,
    arrays: np.ndarray,
    near: np.ndarray,
    agreement: np.ndarray,
    weights: np.ndarray,
) -> None:
    for t in range(len(near)):
        for n in range(near.shape[1]):
            k, cells = arrays[near[t, n]], weights[t] * agreement[t, n, 0]
            tally[k, 0] = min(tally[k, 0] + cells, MEMORY)
            tally[k, 1] += (weights[t] * agreement[t, n, 1] - cells * tally[k, 1]) / (
                tally[k, 0] + 1e-9
            )
