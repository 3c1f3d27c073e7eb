"""The delays that a talker would give from each point of a grid over the floor."""

from dataclasses import dataclass

import numpy as np

from roomtrack.dsp.delay_pairs import DelayPairs

FINEST_SPACING = 0.1  # m
MOST_POINTS = 4000  # a larger room gets a coarser grid


def delay_variances(pairs: DelayPairs, share: float, least: float) -> np.ndarray:
    """(pairs,), for errors of about `share` of each pair's longest delay, and of `least`
    seconds however close the pair."""
    return np.asarray(np.square(share * pairs.longest) + least**2)


@dataclass(frozen=True, eq=False)
class FloorGrid:
    points: np.ndarray  # (points, 3)
    spacing: float
    delays: np.ndarray  # (pairs, points)
    variances: np.ndarray  # of a measured delay, for a talker anywhere in the point's cell

    @classmethod
    def over(
        cls,
        size: np.ndarray,
        pairs: DelayPairs,
        variances: np.ndarray,
        height: float,
        height_spread: float,
    ) -> "FloorGrid":
        spacing = max(FINEST_SPACING, float(np.sqrt(size[0] * size[1] / MOST_POINTS)))
        counts = np.ceil(size[:2] / spacing).astype(int)
        x, y = np.meshgrid(*((np.arange(n) + 0.5) * size[k] / n for k, n in enumerate(counts)))
        points = np.column_stack([x.ravel(), y.ravel(), np.full(x.size, min(height, size[2]))])
        cell = np.array([spacing**2 / 12, spacing**2 / 12, height_spread**2])
        blurred = variances + np.square(pairs.gradients(points)) @ cell
        return cls(points, spacing, pairs.delays(points).T.copy(), blurred.T.copy())

    def densities(self, pairs: np.ndarray, delays: np.ndarray) -> np.ndarray:
        """The density of each delay, measured at the pair of that number: (delays, points)."""
        variances = self.variances[pairs]
        exponent = np.square(delays[:, None] - self.delays[pairs]) / (2 * variances)
        return np.asarray(np.exp(-np.minimum(exponent, 50)) / np.sqrt(2 * np.pi * variances))
