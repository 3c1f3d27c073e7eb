"""One Bernoulli component: a talker who may exist, may be speaking, and sits or walks."""

from dataclasses import dataclass
from math import exp, hypot

import numpy as np

from roomtrack.messages import PAUSE
from roomtrack.tracking import imm
from roomtrack.tracking.detection import Detection
from roomtrack.tracking.motion import linear_motion
from roomtrack.tracking.voice import add_speech

SEATED, WALKING, TURNING = range(3)
HOLD = PAUSE + 0.15  # s; only onsets are heard, so the silence seems to start before the pause
HEARD = 0.8  # chance of speech above which a step counts as heard

# Chances per step.
KEEP_SPEAKING, END_PAUSE, END_SILENCE = 0.8, 0.2, 0.005
GET_UP, SIT_DOWN, START_TURN, END_TURN = 0.002, 0.01, 0.01, 0.1

SWAY = 0.05  # m/s
WALK_KICK, TURN_KICK = 0.3, 2.5  # m/s², the deviation of each step's acceleration
BORN_WALKING, BORN_SPEED = 0.3, 0.5
VERTICAL = 0.2
HEIGHT, HEIGHT_SPREAD = 1.45, 1.0


@dataclass(frozen=True, eq=False)
class Gaits:
    """The modes of motion, in the form that `imm.predict` takes."""

    step: float
    switches: np.ndarray
    transitions: np.ndarray
    noises: np.ndarray

    @classmethod
    def every(cls, step: float) -> "Gaits":
        modes = [
            linear_motion("stationary", step, sigma_v=SWAY),
            linear_motion("constant-velocity", step, VERTICAL, sigma_a=WALK_KICK),
            linear_motion("constant-velocity", step, VERTICAL / 4, sigma_a=TURN_KICK),
        ]
        transitions = np.array([mode.transition for mode in modes])
        transitions[:, 5, 5] *= 0.8  # nobody keeps rising
        switches = np.array(
            [
                [1 - GET_UP, 0, SIT_DOWN],
                [0, 1 - START_TURN, END_TURN],
                [GET_UP, START_TURN, 1 - SIT_DOWN - END_TURN],
            ]
        )
        return cls(step, switches, transitions, np.array([mode.noise for mode in modes]))


class Talker:
    def __init__(self, detection: Detection, log_odds: float) -> None:
        self.label = 0  # none until the talker is confirmed
        self.log_odds = log_odds  # of existing
        self.speaking = 1.0  # chance, in the last step
        self.silence = 0.0  # s since last heard
        self.heard = 0.0  # s in all
        self.age = 0.0
        self.bias = detection.bias
        self.voice = detection.spectrum.copy()
        self.recent_voice = detection.spectrum.copy()
        self.weights = np.array([1 - BORN_WALKING, 0.9 * BORN_WALKING, 0.1 * BORN_WALKING])
        self.means = np.zeros((3, imm.SIZE))
        self.means[:, :3] = detection.position
        self.covariances = np.zeros((3, imm.SIZE, imm.SIZE))
        self.covariances[:, :3, :3] = detection.covariance
        self.covariances[WALKING:] += np.diag([0.05, 0.05, 0, BORN_SPEED, BORN_SPEED, 0.02]) ** 2
        self.summarise()

    @property
    def active(self) -> bool:
        return self.silence < HOLD

    @property
    def existence(self) -> float:
        return 1 / (1 + exp(-self.log_odds))

    def distance(self, other: "Talker") -> float:
        """Across the floor, as height is often unsure."""
        return hypot(self.place[0] - other.place[0], self.place[1] - other.place[1])

    def summarise(self) -> None:
        self.mean, self.covariance = imm.collapse(self.weights, self.means, self.covariances)
        self.place: list[float] = self.mean[:2].tolist()

    def predict(self, gaits: Gaits) -> None:
        imm.predict(
            self.weights,
            self.means,
            self.covariances,
            gaits.switches,
            gaits.transitions,
            gaits.noises,
        )
        self.summarise()
        start = END_PAUSE if self.active else END_SILENCE
        self.speaking = self.speaking * KEEP_SPEAKING + (1 - self.speaking) * start

    def update(self, detection: Detection, step: float) -> None:
        state = self.weights, self.means, self.covariances
        self.speaking, log_ratio = imm.update(
            *state, detection.position, detection.covariance, detection.strength, self.speaking
        )
        self.log_odds += log_ratio
        if self.speaking > HEARD:
            self.silence, self.bias = 0.0, detection.bias
            self.heard += step
            add_speech(self.recent_voice, detection.spectrum)
            usual = np.array([*self.place, HEIGHT])
            imm.update(*state, usual, np.diag([1e4, 1e4, HEIGHT_SPREAD**2]), 0.0, 1.0)
        self.summarise()
