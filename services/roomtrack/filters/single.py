"""Following one talker, who always has id 1, with a Kalman filter (Hughes 2015, §4.5)."""

from collections.abc import Callable

import numpy as np
from pydantic import Field

from roomtrack.core.messages import PAUSE, Track
from roomtrack.filters import kalman
from roomtrack.filters.motion import linear_motion
from roomtrack.filters.motion_settings import LinearOnly, MotionSettings

LONGEST_PREDICTION = 2.0  # s of silence, after which a talker is left where the model took them
WALKING = 0.5  # m/s; how fast a new talker may be moving


class KalmanSettings(MotionSettings):
    motion: LinearOnly = "stationary"
    gate: float = Field(
        3.0, gt=0, le=1e6, description="Deviations beyond which a reading is an outlier."
    )
    restart_after: float = Field(
        0.3, ge=0, le=1e6, description="Seconds of outliers after which the filter starts afresh."
    )


def only_talker(time: float, state: np.ndarray, covariance: np.ndarray, silence: float) -> Track:
    """The row of a talker last heard `silence` seconds ago."""
    velocity = np.where(silence <= LONGEST_PREDICTION, state[3:6], 0.0)
    return Track(time, 1, state[:3].copy(), velocity, covariance[:3, :3].copy(), silence < PAUSE)


class KalmanTalker:
    def __init__(self, settings: KalmanSettings, step: float, box: np.ndarray) -> None:
        changes = settings.motion_changes()
        self._motion = linear_motion(settings.motion, step, settings.vertical, **changes)
        self._settings, self._step, self._box = settings, step, box
        self.belief: kalman.Gaussian | None = None
        self._silent_steps = self._rejected_steps = 0

    def advance(self) -> None:
        self._silent_steps += 1
        if self.belief is not None and self._silent_steps * self._step <= LONGEST_PREDICTION:
            self._believe(kalman.predict(self.belief, self._motion))

    def start(self, position: np.ndarray, sigma: np.ndarray) -> None:
        self._believe(kalman.Gaussian.at(position, sigma, self._motion, WALKING))
        self._silent_steps = self._rejected_steps = 0

    def inliers(self, readings: np.ndarray, sigma: float, sensor: kalman.Sensor) -> np.ndarray:
        """Which readings pass the gate. None does before the start."""
        if self.belief is None:
            return np.zeros(len(readings), bool)
        return kalman.deviations(self.belief, readings, sigma, sensor) <= self._settings.gate

    def accept(
        self, readings: np.ndarray, sigma: float, sensor: kalman.Sensor, iterations: int = 1
    ) -> None:
        assert self.belief is not None
        self._believe(kalman.update(self.belief, readings, sigma, sensor, iterations))
        self._silent_steps = self._rejected_steps = 0

    def reject(self, restart: Callable[[], None]) -> None:
        """Note a step whose readings disagree with the belief, and `restart` if that is due."""
        self._rejected_steps += 1
        overdue = self._rejected_steps * self._step >= self._settings.restart_after - 1e-9
        if self.belief is None or overdue:
            restart()

    def rows(self, time: float) -> list[Track]:
        if self.belief is None:
            return []
        silence = self._silent_steps * self._step
        return [only_talker(time, self.belief.mean, self.belief.covariance, silence)]

    def _believe(self, belief: kalman.Gaussian) -> None:
        mean = np.concatenate([np.clip(belief.mean[:3], *self._box), belief.mean[3:]])
        self.belief = kalman.Gaussian(mean, belief.root)
