"""What one step's demixers say about where talkers are (Antonacci et al. 2007, §3, eq. 8)."""

from dataclasses import dataclass, replace

import numpy as np

from roomtrack.dsp.delay_pairs import DelayPairs

CHANCE_DROP = 0.3  # a drop in output power that means nothing
SURE_DROP = 3.0
TRUE_ODDS = 8.0  # the likelihood of a fully trusted delay at its peak, over that of an outlier
SETTLING_STEPS = 4
LONGEST_MOVE = 0.5  # m in one of them


def trust_from_drops(drops: np.ndarray) -> np.ndarray:
    """Each pair's pause detector: from 0 to 1, whether the talker behind a delay is speaking.

    While one talker pauses, the output that cancels the other loses its power, at every pair at
    once. Only those outputs' delays are then trusted, which ties them to one talker.
    """
    balance = drops / np.maximum(drops.max(axis=1, keepdims=True), CHANCE_DROP)
    return np.asarray(balance * np.clip((drops - CHANCE_DROP) / (SURE_DROP - CHANCE_DROP), 0, 1))


@dataclass(frozen=True, eq=False)
class Cues:
    """Each pair's delays. Points are on the floor, (..., 2), and stand at `height`."""

    pairs: DelayPairs
    height: float
    variances: np.ndarray  # (pairs,)
    delays: np.ndarray  # (pairs, delays)
    trust: np.ndarray  # (pairs, delays)
    working: int  # pairs that gave any delay

    def raised(self, points: np.ndarray) -> np.ndarray:
        return np.concatenate([points, np.full((*points.shape[:-1], 1), self.height)], axis=-1)

    def without(self, claimed: np.ndarray) -> "Cues":
        return replace(self, trust=self.trust * (1 - claimed))

    def matches(self, points: np.ndarray) -> np.ndarray:
        """From 0 to 1, how well each delay suits each point: (..., pairs, delays)."""
        errors = self.pairs.delays(self.raised(points))[..., None] - self.delays
        return np.asarray(np.exp(-0.5 * np.square(errors) / self.variances[:, None]))

    def log_likelihood(self, points: np.ndarray) -> np.ndarray:
        """Eq. 8, with Ward, Lehmann and Williamson's mixture of Gaussians and an outlier floor."""
        return np.asarray(self._pair_logs(self.matches(points)).sum(axis=-1))

    def agreement(self, matches: np.ndarray, ignored: int) -> np.ndarray:
        """From 0 to about 1, how far the pairs agree on each point, the `ignored` best aside."""
        best_first = -np.sort(-self._pair_logs(matches))
        counted = best_first[..., ignored : max(self.working, ignored + 1)]
        return np.asarray(counted.mean(axis=-1) / np.log1p(TRUE_ODDS))

    def consensus(self, matches: np.ndarray) -> np.ndarray:
        """The agreement of the worse half of the pairs. Two bearings cross even for an echo."""
        return self.agreement(matches, max(self.working // 2, 1))

    def triangulate(self, start: np.ndarray, chosen: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The point nearest, in mean square, to the bearings of one `chosen` delay per pair."""
        point, delays = start, self.delays[np.arange(len(chosen)), chosen]
        for _ in range(SETTLING_STEPS):
            slopes = self.pairs.gradients(self.raised(point))[:, :2]
            steepness = np.linalg.norm(slopes, axis=1) + 1e-12
            normals = slopes / steepness[:, None]
            distances = (delays - self.pairs.delays(self.raised(point))) / steepness
            # Where the bearings do not cross, the small extra term leaves the point where it is.
            normal_matrix = (weights * normals.T) @ normals + 0.05 * np.eye(2)
            move = np.linalg.solve(normal_matrix, (weights * distances) @ normals)
            point = point + move * LONGEST_MOVE / max(np.hypot(*move), LONGEST_MOVE)
        return point

    def _pair_logs(self, matches: np.ndarray) -> np.ndarray:
        return np.asarray(np.log1p(TRUE_ODDS * np.einsum("...pd,pd->...p", matches, self.trust)))
