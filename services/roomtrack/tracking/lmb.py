"""A labelled multi-Bernoulli filter of talkers."""

from collections.abc import Sequence

import numpy as np

from roomtrack.messages import Track
from roomtrack.tracking import imm
from roomtrack.tracking.detection import Detection, Expectation
from roomtrack.tracking.motion import linear_motion

HOLD = 0.65
LISTEN = 1.5
SEATED_SIGMA, WALK_SIGMA, WALK_BETA = 0.05, 0.6, 0.3
GET_UP, SIT_DOWN = 0.002, 0.01
KEEP_ON, RESUME, START = 0.8, 0.2, 0.005
JITTER = 0.02
HEARD = 0.8
WALK_PRIOR = 0.3
BIRTH_SPEED = 0.5
MERGE = 0.3
RETURN = 0.5
CONFIRM = 0
VERTICAL = 0.2


class Talker:
    def __init__(self, detection: Detection) -> None:
        self.label = 0
        self.steps_heard = 0
        self.score = 0.0
        self.restart(detection)

    def restart(self, detection: Detection) -> None:
        self.weights = np.array([1 - WALK_PRIOR, WALK_PRIOR])
        self.means = np.tile(np.append(detection.position, np.zeros(3)), (2, 1))
        self.covariances = np.zeros((2, 6, 6))
        self.covariances[:, :3, :3] = detection.covariance + JITTER**2 * np.eye(3)
        self.covariances[1] += np.diag([0.05, 0.05, 0, BIRTH_SPEED, BIRTH_SPEED, 0.05]) ** 2
        self.bias = detection.bias
        self.speaking, self.silence, self.age, self.together = 1.0, 0.0, 0.0, 0.0
        self.steps_heard += 1
        self.summarise()

    def summarise(self) -> None:
        self.mean, self.covariance = imm.collapse(self.weights, self.means, self.covariances)


class TalkerFilter:
    def __init__(self, step: float, size: np.ndarray) -> None:
        self._step, self._size = step, size
        modes = [
            linear_motion("stationary", step, sigma_v=SEATED_SIGMA),
            linear_motion("cu-lan", step, VERTICAL, sigma_v=WALK_SIGMA, beta_v=WALK_BETA),
        ]
        self._transitions = np.array([mode.transition for mode in modes])
        self._noises = np.array([mode.noise for mode in modes])
        self._switches = np.array([[1 - GET_UP, SIT_DOWN], [GET_UP, 1 - SIT_DOWN]])
        self.talkers: list[Talker] = []
        self._listening: list[Talker] = []
        self._labels = 0

    def predict(self) -> list[Expectation]:
        self._listening = [t for t in self.talkers if t.silence < LISTEN]
        for t in self.talkers:
            t.silence += self._step
            t.age += self._step
        for t in self._listening:
            imm.predict(
                t.weights, t.means, t.covariances, self._switches, self._transitions, self._noises
            )
            t.summarise()
            t.speaking = t.speaking * KEEP_ON + (1 - t.speaking) * (
                RESUME if t.silence < HOLD else START
            )
        return [
            Expectation(t.mean[:3], t.covariance[:3, :3], 1.0 if t.silence < HOLD else 0.1)
            for t in self._listening
        ]

    def update(self, known: Sequence[Detection], new: Sequence[Detection]) -> None:
        for t, d in zip(self._listening, known, strict=True):
            spread = d.covariance + JITTER**2 * np.eye(3)
            t.speaking = imm.update(
                t.weights, t.means, t.covariances, d.position, spread, d.strength, t.speaking
            )
            t.summarise()
            t.bias = d.bias
            if t.speaking > HEARD:
                t.silence = 0.0
                t.steps_heard += 1
        for d in new:
            self._admit(d)
        for t in list(self._listening):
            for u in self._listening:
                if u is t or u not in self.talkers or t not in self.talkers:
                    continue
                if np.hypot(*(t.mean[:2] - u.mean[:2])) < MERGE and t.steps_heard <= u.steps_heard:
                    t.together += self._step
                    if t.age < 1 or t.together > 2.5 or t.silence > HOLD:
                        self.talkers.remove(t)
        self.talkers = [t for t in self.talkers if t.silence < min(120, 1 + t.steps_heard * 2)]

    def _admit(self, d: Detection) -> None:
        best, least = None, 1.0
        for t in self.talkers:
            gate = MERGE if t.silence < 0.1 else RETURN + t.weights[1] * min(t.silence, 2) * 0.4
            far = np.hypot(*(t.mean[:2] - d.position[:2])) / gate
            if far < least:
                best, least = t, far
        if best is None:
            self.talkers.append(Talker(d))
        elif best.silence >= 0.1:
            best.restart(d)

    def rows(self, time: float) -> list[Track]:
        for t in self.talkers:
            if not t.label and t.steps_heard > CONFIRM:
                self._labels += 1
                t.label = self._labels
        return [
            Track(
                time,
                t.label,
                t.mean[:3],
                t.mean[3:],
                t.covariance[:3, :3] + t.bias,
                t.silence < HOLD,
            )
            for t in self.talkers
            if t.label
        ]
