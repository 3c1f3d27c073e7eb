"""What the known talkers explained in each recent step, against which any other is tested."""

import numpy as np

from roomtrack.jit import kernel
from roomtrack.methods.cells.edge.clusters import CELLS
from roomtrack.methods.cells.fusion.evidence import HISTORY
from roomtrack.methods.cells.fusion.joint import Weighing, inverse_rivals
from roomtrack.methods.cells.fusion.small_matrices import dot, invert, times

MOST_TALKERS = 48  # tested at once

# A talker's echoes lend a part of their evidence to other places, mostly ones hard to tell apart.
LEAK_ANYWHERE, LEAK_NEARBY = 0.06, 0.27
LEAK_REACH = 12.0  # deviations of the bias


class Rivals:
    """Each array is indexed by the step's place in the history, then by talker."""

    def __init__(self, clusters: int, weighing: Weighing) -> None:
        self._weighing = weighing
        self.counts = [0] * HISTORY
        self.ratios = np.ones((HISTORY, MOST_TALKERS, clusters, CELLS), np.float32)
        self.presence, self.claims = np.zeros((2, HISTORY, MOST_TALKERS))
        self._places = np.zeros((HISTORY, MOST_TALKERS, 3))

    @property
    def full(self) -> bool:
        return max(self.counts) == MOST_TALKERS

    def clear(self, step: int) -> None:
        self.counts[step] = 0
        self.claims[step] = 0

    def add(self, step: int, position: np.ndarray, presence: float, claim: float) -> np.ndarray:
        """Enter a talker with evidence `claim`. Returns their (clusters, CELLS) ratios to fill."""
        k = self.counts[step]
        self.counts[step] += 1
        self._places[step, k], self.presence[step, k] = position, presence
        self.claims[step, k], self.ratios[step, k] = max(claim, 0), 1
        return np.asarray(self.ratios[step, k])

    def inverse(self, step: int, near: np.ndarray, without: int | None = None) -> np.ndarray:
        presence = self.presence[step, : self.counts[step]].copy()
        if without is not None:
            presence[without] = 0
        return inverse_rivals(near, self.ratios[step], presence, self._weighing)

    def leak(self, step: int, position: np.ndarray, bias: np.ndarray, own: float = 0.0) -> float:
        """The evidence at `position` that may be echoes of the talkers with more than `own`."""
        shape = LEAK_ANYWHERE, LEAK_NEARBY, LEAK_REACH
        return _leak(self._places[step], self.claims[step], position, bias, own, *shape)

    def leak_anywhere(self, step: int) -> float:
        return LEAK_ANYWHERE * float(self.claims[step].sum())


@kernel
def _leak(
    places: np.ndarray,
    claims: np.ndarray,
    position: np.ndarray,
    bias: np.ndarray,
    own: float,
    anywhere: float,
    nearby: float,
    reach: float,
) -> float:
    inverse, _ = invert(bias)
    total, gap = 0.0, np.zeros(3)
    for k in range(len(claims)):
        if claims[k] > own:
            gap[0], gap[1] = places[k, 0] - position[0], places[k, 1] - position[1]
            closeness = np.exp(-dot(gap, times(inverse, gap)) / (2 * reach**2))
            total += claims[k] * (anywhere + nearby * closeness)
    return total
