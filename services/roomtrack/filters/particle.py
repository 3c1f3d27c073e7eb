"""The bootstrap particle filter (Lehmann and Johansson 2007, Algorithm 1)."""

import numpy as np

from roomtrack.filters.motion import KINEMATICS, Motion


def resample(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Systematic resampling: as many indices as weights, each in proportion to its weight."""
    edges = np.cumsum(weights)
    picks = (rng.random() + np.arange(len(weights))) * edges[-1] / len(weights)
    return np.minimum(np.searchsorted(edges, picks, side="right"), len(weights) - 1)


class ParticleFilter:
    """Particles that reach a side of `box`, (2, 3), bounce off it."""

    def __init__(self, states: np.ndarray, box: np.ndarray, rng: np.random.Generator) -> None:
        self.states, self._box, self._rng = states, box, rng
        self.weights = np.full(len(states), 1 / len(states))

    def predict(self, motion: Motion) -> None:
        self.states = motion.move(self.states, self._rng)
        inside = np.clip(self.states[:, :3], *self._box)
        hit = inside != self.states[:, :3]
        self.states[:, :3] = inside
        self.states[:, 3:KINEMATICS][hit] *= -1
        # A curvilinear model keeps its heading apart from the velocity, so it starts anew.
        if (turned := hit[:, :2].any(axis=1)).any():
            self.states[turned] = motion.start(self.states[turned, :KINEMATICS])

    def update(self, log_likelihoods: np.ndarray, resample_below: float) -> float:
        """Weigh the particles, and return the log of their mean likelihood.

        They are resampled when the effective share of them falls under `resample_below`.
        """
        top = log_likelihoods.max()
        weights = self.weights * np.exp(log_likelihoods - top) + 1e-300
        self.weights = weights / weights.sum()
        if 1 / (self.weights @ self.weights) < resample_below * len(weights):
            self.states = self.states[resample(self.weights, self._rng)]
            self.weights = np.full(len(weights), 1 / len(weights))
        return float(top + np.log(weights.sum()))

    def estimate(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean state, and the covariance of the position."""
        mean = self.weights @ self.states
        offsets = self.states[:, :3] - mean[:3]
        return mean, (self.weights * offsets.T) @ offsets
