"""The Kalman filter, extended and iterated, in square-root form (Hughes 2015, §3.1.3 to 3.1.6).

Only a square root of the covariance is ever updated, and only by orthogonal transformations, so
rounding cannot make the covariance indefinite.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from roomtrack.filters.motion import LinearMotion

Sensor: TypeAlias = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""For a position (3,): the expected readings (n,) and their Jacobian (n, 3)."""

SETTLED = 1e-6  # m; the iterated update stops once it moves less than this


@dataclass(frozen=True, eq=False)
class Gaussian:
    """A belief about a state that starts with its position."""

    mean: np.ndarray  # (size,)
    root: np.ndarray  # (size, size); the covariance is root · rootᵀ

    @property
    def covariance(self) -> np.ndarray:
        return np.asarray(self.root @ self.root.T)

    @classmethod
    def at(
        cls, position: np.ndarray, sigma: np.ndarray, motion: LinearMotion, speed: float
    ) -> "Gaussian":
        """A talker first seen at `position` ± `sigma`, (3,), who may be moving at `speed`."""
        spread = np.concatenate([sigma, motion.start_spread(speed)])
        return cls(np.pad(position, (0, motion.size - 3)), np.diag(spread))


def predict(belief: Gaussian, motion: LinearMotion) -> Gaussian:
    spread = np.hstack([motion.transition @ belief.root, motion.noise_root])
    return Gaussian(motion.transition @ belief.mean, np.linalg.qr(spread.T).R.T)


def update(
    belief: Gaussian,
    readings: np.ndarray,
    sigma: np.ndarray | float,
    sensor: Sensor,
    iterations: int = 1,
) -> Gaussian:
    """Take in readings with independent errors `sigma`.

    One iteration is the Kalman filter, or the EKF (eq. 3.21) if the sensor is not linear; more
    make the iterated EKF (eq. 3.22). The cost is linear in the number of readings.
    """
    mean, root = belief.mean, belief.root
    for _ in range(iterations):
        expected, jacobian = sensor(mean[:3])
        surprise = (readings - expected - jacobian @ (belief.mean - mean)[:3]) / sigma
        # In coordinates where the prior is standard normal, the update is least squares.
        slopes = jacobian @ belief.root[:3] / np.reshape(sigma, (-1, 1))
        basis, triangle = np.linalg.qr(np.vstack([slopes, np.eye(len(mean))]))
        root = np.linalg.solve(triangle.T, belief.root.T).T
        previous, mean = mean, belief.mean + root @ (surprise @ basis[: len(slopes)])
        if np.linalg.norm(mean[:3] - previous[:3]) < SETTLED:
            break
    return Gaussian(mean, root)


def deviations(
    belief: Gaussian, readings: np.ndarray, sigma: np.ndarray | float, sensor: Sensor
) -> np.ndarray:
    """How many standard deviations each reading lies from what the belief expects."""
    expected, jacobian = sensor(belief.mean[:3])
    variance = np.square(jacobian @ belief.root[:3]).sum(axis=1) + np.square(sigma)
    return np.asarray(np.abs(readings - expected) / np.sqrt(variance))


def position_sensor(position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Reads the position itself (eq. 4.13)."""
    return position, np.eye(3)


@dataclass(frozen=True, eq=False)
class DelaySensor:
    """Reads how much later sound reaches `first` than `second`, in seconds (eq. 4.7)."""

    first: np.ndarray  # (pairs, 3)
    second: np.ndarray
    speed_of_sound: float

    def __call__(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rays = position - np.stack([self.first, self.second])
        lengths = np.maximum(np.linalg.norm(rays, axis=2), 1e-9)
        units = rays / lengths[..., None]
        speed = self.speed_of_sound
        return (lengths[0] - lengths[1]) / speed, (units[0] - units[1]) / speed
