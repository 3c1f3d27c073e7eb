"""The Rao-Blackwellised random finite set particle filter (Zhong and Hopgood 2015, §III, IV).

A particle is one history of births, deaths and associations, with an EKF for each of its talkers.
It departs from the paper in two ways. A talker takes at most one delay from each pair in a step.
And a newborn does not start at the room's centre, where the EKF's linearisation fails for anyone
near a wall: its place is part of the hypothesis, drawn by the optimal importance function.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincc

from roomtrack.dsp.delay_pairs import DelayPairs
from roomtrack.filters.floor_grid import FloorGrid, delay_variances
from roomtrack.filters.motion import LinearMotion
from roomtrack.filters.particle import resample
from roomtrack.methods.zhong.rfs_association import CLUTTER, update_particles

LEAST_DELAY_ERROR = 20e-6  # s
NEWBORN_SPEED = 0.4  # m/s, the deviation along each axis
MODE_RADIUS = 0.4  # m between two particles' talkers that count as one


@dataclass(frozen=True)
class RfsModel:
    particles: int
    max_talkers: int  # N_max
    birth: float  # P_b
    death_shape: float  # α
    death_scale: float  # β, in seconds
    delay_noise: float  # as a share of each pair's longest delay
    height: float
    height_spread: float


@dataclass(frozen=True, eq=False)
class Delays:
    """One step's measurements (eq. 15), each array (delays,), in rising order of pair."""

    pairs: np.ndarray
    seconds: np.ndarray
    clutter: np.ndarray  # p_f, the prior chance that the delay is false


@dataclass(frozen=True, eq=False)
class Talker:
    mean: np.ndarray  # (6,)
    covariance: np.ndarray  # (3, 3)
    support: float  # how many of this step's delays it explains, each counted by its 1 - p_f


def death_hazard(unheard: np.ndarray, step: float, shape: float, scale: float) -> np.ndarray:
    """Eq. 25 and 26: the chance of dying within a step, after `unheard` seconds without a delay."""
    now, later = gammaincc(shape, unheard / scale), gammaincc(shape, (unheard + step) / scale)
    return np.asarray(np.clip(1 - later / np.maximum(now, 1e-300), 0, 1 - 1e-9))


class RfsFilter:
    def __init__(
        self,
        size: np.ndarray,
        pairs: DelayPairs,
        motion: LinearMotion,
        step: float,
        model: RfsModel,
        rng: np.random.Generator,
    ) -> None:
        self._size, self._pairs, self._motion, self._step = size, pairs, motion, step
        self._model, self._rng, self._longest = model, rng, pairs.longest
        self._variances = delay_variances(pairs, model.delay_noise, LEAST_DELAY_ERROR)
        self._grid = FloorGrid.over(size, pairs, self._variances, model.height, model.height_spread)
        spread = [*[1.5 * self._grid.spacing] * 2, model.height_spread, *[NEWBORN_SPEED] * 2, 0]
        self._newborn_covariance = np.diag(np.square(spread))
        shape = (model.particles, model.max_talkers)
        self._means, self._covariances = np.zeros((*shape, 6)), np.zeros((*shape, 6, 6))
        self._alive, self._unheard = np.zeros(shape, bool), np.zeros(shape)
        self._log_weights = np.zeros(model.particles)

    def step(self, delays: Delays) -> list[Talker]:
        """Algorithm 1: take one step's delays and return the talkers that most particles hold."""
        transition = self._motion.transition
        self._means = self._means @ transition.T  # eq. 49a and 49b
        self._covariances = transition @ self._covariances @ transition.T + self._motion.noise
        self._covariances[~self._alive] = 0
        odds = (1 / delays.clutter - 1) * 2 * self._longest[delays.pairs]  # eq. 28 and 35
        owners = self._associate(delays, odds)
        owned = owners[:, None] == np.arange(self._model.max_talkers)[:, None]
        support = owned @ (1 - delays.clutter)
        if len(odds):
            self._give_birth(delays, odds, owners == CLUTTER, support)
        self._unheard = np.where(self._alive & (support == 0), self._unheard + self._step, 0)
        self._means[..., :3] = np.clip(self._means[..., :3], 0, self._size)

        self._log_weights -= self._log_weights.max()
        weights = np.exp(self._log_weights) / np.exp(self._log_weights).sum()
        talkers = self._extract(weights, support)
        if 1 / np.square(weights).sum() < len(weights) / 2:
            kept = resample(weights, self._rng)
            self._means, self._covariances = self._means[kept], self._covariances[kept]
            self._alive, self._unheard = self._alive[kept], self._unheard[kept]
            self._log_weights[:] = 0
        return talkers

    def _associate(self, delays: Delays, odds: np.ndarray) -> np.ndarray:
        model, speed = self._model, self._pairs.speed_of_sound
        owners = np.empty((model.particles, len(odds)), np.int64)
        self._log_weights += update_particles(
            self._means,
            self._covariances,
            self._alive,
            death_hazard(self._unheard, self._step, model.death_shape, model.death_scale),
            self._pairs.ends,
            self._variances * speed**2,
            delays.pairs,
            delays.seconds * speed,
            odds * speed,
            self._rng.random((model.particles, len(odds) + 1)),
            owners,
        )
        return owners

    def _give_birth(
        self, delays: Delays, odds: np.ndarray, unclaimed: np.ndarray, support: np.ndarray
    ) -> None:
        """Eq. 24 and 30 to 32, summed over every place of birth and every way of giving the
        newborn the delays that a particle has left as clutter."""
        fits = odds[:, None] * self._grid.densities(delays.pairs, delays.seconds)
        birth, counts = self._model.birth, self._alive.sum(axis=1)
        alike: dict[tuple[int, bytes], list[int]] = {}
        for particle in np.flatnonzero(counts < self._model.max_talkers).tolist():
            alike.setdefault((counts[particle], unclaimed[particle].tobytes()), []).append(particle)
        gains = {count: np.log1p(fits / (count + 1)) for count in {count for count, _ in alike}}
        for (count, _), members in alike.items():
            spare = unclaimed[members[0]]
            logs = spare @ gains[count]
            mass = np.cumsum(np.exp(logs - logs.max()))
            born = np.log(birth * mass[-1] / len(mass)) + logs.max()
            # One more talker thins eq. 28's share for each delay that the others took.
            born += np.log(max(count, 1) / (count + 1)) * np.count_nonzero(~spare)
            either = np.logaddexp(born, np.log1p(-birth))
            self._log_weights[members] += either
            parents = np.array(members)[self._rng.random(len(members)) < np.exp(born - either)]
            if len(parents):
                places = np.searchsorted(mass, self._rng.random(len(parents)) * mass[-1])
                newborn = parents, self._alive[parents].argmin(axis=1)
                self._alive[newborn] = True
                self._means[newborn] = np.pad(self._grid.points[places], ((0, 0), (0, 3)))
                self._covariances[newborn] = self._newborn_covariance
                support[newborn] = (
                    spare * (1 - delays.clutter) @ -np.expm1(-gains[count][:, places])
                )

    def _extract(self, weights: np.ndarray, support: np.ndarray) -> list[Talker]:
        """The modes of eq. 40 that hold more than half a talker."""
        left, talkers = self._alive.copy(), []
        floor, everyone = self._means[..., :2], np.arange(len(weights))
        for _ in range(2 * self._model.max_talkers):
            if weights @ left.any(axis=1) <= 0.5:
                break
            heaviest = np.argmax((left * weights[:, None]).ravel())
            apart = np.linalg.norm(floor - floor.reshape(-1, 2)[heaviest], axis=2)
            nearest = everyone, np.where(left, apart, np.inf).argmin(axis=1)
            agrees = left[nearest] & (apart[nearest] < MODE_RADIUS)
            left[nearest] &= ~agrees
            if (mass := weights @ agrees) > 0.5:
                shares = weights * agrees / mass
                mean = shares @ self._means[nearest]
                offsets = self._means[nearest][:, :3] - mean[:3]
                own = np.tensordot(shares, self._covariances[nearest][:, :3, :3], 1)
                covariance = own + (shares * offsets.T) @ offsets
                talkers.append(Talker(mean, covariance, float(shares @ support[nearest])))
        return talkers
