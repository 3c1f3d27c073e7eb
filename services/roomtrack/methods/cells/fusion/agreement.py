"""Noticing an array that contradicts the rest, and carrying on without it."""

import logging

import numpy as np

from roomtrack.core.fastmath import ONE, ZERO, f32, fast_log
from roomtrack.jit import kernel
from roomtrack.methods.cells.edge.clusters import CELLS
from roomtrack.room.model import Room

MEMORY = 3000.0  # cells
ENOUGH = 20.0  # cells before any verdict
DISTRUSTED = 0.02  # not zero, so that its ratios can still be read and it can be trusted again
AGREES, CONTRADICTS = 0.15, -0.25  # mean log ratio per cell
SCATTER = 3.0  # of that mean, times the root of the cells

logger = logging.getLogger(__name__)


class Agreement:
    """How well each array supports the talkers in the cells that the others give them."""

    def __init__(self, room: Room, array_of_cluster: np.ndarray) -> None:
        self._names = [array.name for array in room.arrays]
        self._array_of_cluster = array_of_cluster
        self._tally = np.zeros((len(self._names), 2))  # cells, and their mean log ratio
        self._distrusted: set[int] = set()
        self._warned: set[int] = set()
        self.weights = np.ones(len(array_of_cluster))

    def weigh(self, near: np.ndarray, inverse_rivals: np.ndarray, ratios: np.ndarray) -> None:
        """Take the `ratios` (near, CELLS) of a talker who is clearly heard."""
        _tally(near, inverse_rivals, ratios, self.weights, self._array_of_cluster, self._tally)
        tallies = [(k, n, mean) for k, (n, mean) in enumerate(self._tally.tolist()) if n > ENOUGH]
        agreeing = {k for k, _, mean in tallies if mean > AGREES}
        distrusted = self._distrusted - agreeing
        if len(agreeing) >= 2:  # one array's word against another's settles nothing
            distrusted |= {
                k for k, cells, mean in tallies if mean + SCATTER / cells**0.5 < CONTRADICTS
            }
        if distrusted != self._distrusted:
            for index in sorted(distrusted - self._warned):
                logger.warning(
                    "array %r contradicts the others, so it is left out until it agrees. "
                    "Check its position, yaw and channel order with `roomtrack check`.",
                    self._names[index],
                )
            self._warned |= distrusted
            self._distrusted = distrusted
            left_out = np.isin(self._array_of_cluster, list(distrusted))
            self.weights = np.where(left_out, DISTRUSTED, 1.0)


@kernel
def _tally(
    near: np.ndarray,
    inverse_rivals: np.ndarray,
    ratios: np.ndarray,
    weights: np.ndarray,
    array_of_cluster: np.ndarray,
    tally: np.ndarray,
) -> None:
    joint = inverse_rivals.copy()
    for n in range(len(near)):
        for c in range(CELLS):
            joint[c] *= ratios[n, c]
    for n, cluster in enumerate(near):
        cells, support, weight = ZERO, ZERO, f32(weights[cluster])
        for c in range(CELLS):
            share = joint[c] / (ratios[n, c] + joint[c]) if ratios[n, c] != ONE else ZERO
            cells += share * share
            support += share * share * fast_log(max(ONE + (ratios[n, c] - ONE) / weight, f32(0.01)))
        row = tally[array_of_cluster[cluster]]
        row[0] = min(row[0] + cells, MEMORY)
        row[1] += (support - cells * row[1]) / (row[0] + 1e-9)
