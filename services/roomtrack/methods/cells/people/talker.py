"""One Bernoulli component: a talker who may exist, may be speaking, and sits or walks."""

from dataclasses import dataclass
from math import hypot

import numpy as np

from roomtrack.core.messages import PAUSE
from roomtrack.filters.motion import linear_motion
from roomtrack.methods.cells.fusion.detection import Detection
from roomtrack.methods.cells.people import imm
from roomtrack.methods.cells.people.voice import joined

STILL, WALKING, TURNING = range(3)
HOLD = PAUSE + 0.15  # s; only onsets are heard, so a silence seems to start before the pause does
VIGOUR_RATE = 0.25  # per step
HEARD = 0.8  # chance of speech above which a step counts as heard

# Chances per step.
KEEP_SPEAKING, END_PAUSE, END_SILENCE = 0.8, 0.2, 0.003
GET_UP, SIT_DOWN, START_TURN, END_TURN = 0.003, 0.0075, 0.025, 0.13

SWAY = 0.064  # m/s, each step, of someone who is still
WALK_KICK, TURN_KICK = 0.3, 3.3  # m/s², the deviation of each step's acceleration
DRAG = 0.01  # of the speed, each step: rooms are too small to walk on for long
VERTICAL = 0.2  # heads move less up and down than across
BORN_WALKING, BORN_SPEED = 0.35, 0.5  # a chance, and m/s

# Height is often barely heard, so it is drawn to the usual one: at birth, and a little each step.
HEIGHT_DEVIATION, HEIGHT_DRAW = 0.3, 1.0  # m
UNSAID = 1e4  # m², the variance of a reading that says nothing about an axis


@dataclass(frozen=True, eq=False)
class Habits:
    """How people move and where their mouths are. The arrays are those of `imm.predict`."""

    step: float
    height: float
    switches: np.ndarray
    transitions: np.ndarray
    noises: np.ndarray

    @classmethod
    def of(cls, step: float, height: float) -> "Habits":
        modes = [
            linear_motion("stationary", step, sigma_v=SWAY),
            linear_motion("constant-velocity", step, VERTICAL, sigma_a=WALK_KICK),
            linear_motion("constant-velocity", step, VERTICAL, sigma_a=TURN_KICK),
        ]
        transitions = np.array([mode.transition for mode in modes])
        transitions[:, 3:5, 3:5] *= 1 - DRAG
        transitions[:, 5, 5] *= 0.8  # nobody keeps rising
        switches = [
            [1 - GET_UP, 0, SIT_DOWN],
            [0, 1 - START_TURN, END_TURN],
            [GET_UP, START_TURN, 1 - SIT_DOWN - END_TURN],
        ]
        noises = np.array([mode.noise for mode in modes])
        return cls(step, height, np.array(switches), transitions, noises)


class Talker:
    def __init__(self, detection: Detection, log_odds: float, habits: Habits) -> None:
        self._habits = habits
        self.label = 0  # none until the talker is confirmed
        self.log_odds = log_odds  # of existing
        self.speaking = 1.0  # chance, in the last step
        self.vigour = VIGOUR_RATE * detection.strength  # recent evidence per step
        self.silence = 0.0  # s since last heard
        self.heard = 0.0  # s in all
        self.age = 0.0  # s
        self.bias, self.voice = detection.bias, detection.voice
        self.weights = np.array([1 - BORN_WALKING, 0.9 * BORN_WALKING, 0.1 * BORN_WALKING])
        self.stillness = 1 - BORN_WALKING  # the chance of it, when last heard
        self._means = np.zeros((3, imm.SIZE))
        self._means[:, :3] = detection.position
        self._covariances = np.zeros((3, imm.SIZE, imm.SIZE))
        self._covariances[:, :3, :3] = detection.covariance
        self._covariances[WALKING:] += np.diag([0.05, 0.05, 0, BORN_SPEED, BORN_SPEED, 0.02]) ** 2
        self._state = self.weights, self._means, self._covariances
        self.place: list[float] = detection.position[:2].tolist()
        self._draw_height(HEIGHT_DEVIATION)
        self._summarise()

    @property
    def active(self) -> bool:
        return self.silence < HOLD

    @property
    def spread(self) -> float:
        """How far across the floor the talker may well be from their estimate."""
        return 2 * float(np.sqrt(self.covariance[0, 0] + self.covariance[1, 1]))

    @property
    def seat_covariance(self) -> np.ndarray:
        """Of the position if the talker is still, which stays small in silence."""
        return np.asarray(self._covariances[STILL, :3, :3])

    def distance(self, other: "Talker") -> float:
        """Across the floor, as height is often unsure."""
        return hypot(self.place[0] - other.place[0], self.place[1] - other.place[1])

    def predict(self) -> None:
        habits = self._habits
        imm.predict(*self._state, habits.switches, habits.transitions, habits.noises)
        self._summarise()
        start = END_PAUSE if self.active else END_SILENCE
        self.speaking = self.speaking * KEEP_SPEAKING + (1 - self.speaking) * start

    def update(self, detection: Detection) -> None:
        bump = detection.position, detection.covariance, detection.strength
        self.speaking, log_ratio = imm.update(*self._state, *bump, self.speaking)
        self.log_odds += log_ratio
        self.vigour += VIGOUR_RATE * (max(log_ratio, 0) - self.vigour)
        if self.speaking > HEARD:
            self.silence, self.bias = 0.0, detection.bias
            self.stillness = float(self.weights[STILL])
            self.heard += self._habits.step
            self.voice = joined(self.voice, detection.voice)
            self._draw_height(HEIGHT_DRAW)
        self._summarise()

    def keep_within(self, low: float, high: np.ndarray) -> None:
        """Stop at the walls."""
        x, y = self.place
        if not (low <= x <= high[0] and low <= y <= high[1]):
            inside = self._means[:, :2].clip(low, high)
            self._means[:, 3:5] *= inside == self._means[:, :2]
            self._means[:, :2] = inside
            self._summarise()

    def sit_like(self, earlier: "Talker", fidget: float) -> None:
        """Build on all that was learnt of the seat, give or take `fidget` metres."""
        spread = earlier.seat_covariance + fidget**2 * np.eye(3)
        imm.update(*self._state, earlier.mean[:3], spread, 0.0, 1.0)
        self.weights[:] = earlier.weights
        self._summarise()

    def _draw_height(self, deviation: float) -> None:
        usual = np.array([*self.place, self._habits.height])
        spread = np.array([[UNSAID, 0, 0], [0, UNSAID, 0], [0, 0, deviation**2]])
        imm.update(*self._state, usual, spread, 0.0, 1.0)

    def _summarise(self) -> None:
        self.mean, self.covariance = imm.collapse(*self._state)
        self.place = self.mean[:2].tolist()
