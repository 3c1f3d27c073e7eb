"""Three ways to follow one talker: the swarm (Antonacci et al. 2007, §4) and its baselines (§5)."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from roomtrack.filters.motion import LinearMotion
from roomtrack.filters.particle import resample
from roomtrack.methods.antonacci.cues import Cues

START_SPREAD = 0.15  # m around the triangulated point


class Follower(Protocol):
    def follow(self, cues: Cues, expected: np.ndarray, spread: float) -> np.ndarray:
        """The talker's place on the floor, which extrapolation puts at `expected` ± `spread`."""

    def shift(self, offset: np.ndarray) -> None:
        """Move along with the extrapolation, in a step in which the talker pauses."""


@dataclass(frozen=True)
class SwarmRule:
    inertia: float  # I
    private_pull: float  # c_p
    social_pull: float  # c_s


class Swarm:
    """Eq. 6 to 10, with three departures that a walking talker needs.

    A particle's best place is scored afresh each step, or it would stay where the talker once
    was loudest. Particles are jittered, or the swarm would shrink to a point. And since nothing
    is resampled, the expected place enters the weights, or one outlier would draw the swarm off.
    """

    def __init__(
        self, start: np.ndarray, particles: int, rule: SwarmRule, rng: np.random.Generator
    ) -> None:
        self._rule, self._rng = rule, rng
        self._places = rng.normal(start, START_SPREAD, (particles, 2))
        self._velocities = np.zeros((particles, 2))
        self._bests, self._master = self._places.copy(), start

    def follow(self, cues: Cues, expected: np.ndarray, spread: float) -> np.ndarray:
        rule, count = self._rule, len(self._places)
        private, social = self._rng.random((2, count, 1))
        self._velocities = (
            rule.inertia * self._velocities
            + rule.private_pull * private * (self._bests - self._places)
            + rule.social_pull * social * (self._master - self._places)
        )
        self._places = self._places + self._velocities + self._rng.normal(0, spread, (count, 2))
        both = np.stack([self._places, self._bests])
        logs = cues.log_likelihood(both) - 0.5 * np.square((both - expected) / spread).sum(axis=2)
        self._bests = np.where((logs[0] > logs[1])[:, None], self._places, self._bests)
        self._master = self._places[logs[0].argmax()]
        return np.asarray(_normalised(logs[0]) @ self._places)

    def shift(self, offset: np.ndarray) -> None:
        self._places, self._bests = self._places + offset, self._bests + offset
        self._master = self._master + offset


class Particles:
    """The bootstrap particle filter with Langevin motion."""

    def __init__(
        self, start: np.ndarray, particles: int, motion: LinearMotion, rng: np.random.Generator
    ) -> None:
        self._motion, self._rng = motion, rng
        self._states = np.zeros((particles, motion.size))
        self._states[:, :2] = rng.normal(start, START_SPREAD, (particles, 2))

    def follow(self, cues: Cues, expected: np.ndarray, spread: float) -> np.ndarray:
        moved = self._motion.move(self._states, self._rng)
        weights = _normalised(cues.log_likelihood(moved[:, :2]))
        self._states = moved[resample(weights, self._rng)]
        return np.asarray(weights @ moved[:, :2])

    def shift(self, offset: np.ndarray) -> None:
        self._states[:, :2] += offset


class Triangulation:
    """No filter: every pair's bearing counts, outliers too. Of its two, the nearer is taken."""

    def follow(self, cues: Cues, expected: np.ndarray, spread: float) -> np.ndarray:
        errors = np.abs(cues.pairs.delays(cues.raised(expected))[:, None] - cues.delays)
        nearer = np.where(cues.trust > 0, errors, np.inf).argmin(axis=1)
        return cues.triangulate(expected, nearer, np.sign(cues.trust.max(axis=1)))

    def shift(self, offset: np.ndarray) -> None:
        pass


def _normalised(logs: np.ndarray) -> np.ndarray:
    weights = np.exp(logs - logs.max())
    return np.asarray(weights / weights.sum())
