"""A labelled multi-Bernoulli filter of talkers."""

from collections.abc import Sequence
from math import log, pi, exp

import numpy as np

from roomtrack.messages import Track
from roomtrack.tracking import imm
from roomtrack.tracking.detection import Detection, Expectation
from roomtrack.tracking.talker import Gaits, Talker

LISTEN = 2.0
MERGE = 0.3
SHADOW = 0.5
CONFIRM = 15.0
RETURN_BONUS = 5.0
SHIFT = 0.15
FIDGET = 0.05
TOGETHER = 3.0
QUIET_PRESENCE, NEW_PRESENCE = 0.1, 0.3
CROWD = 0.2
LAG = 0.035
BIAS_SCALE = 1.0


class TalkerFilter:
    def __init__(self, step: float, size: np.ndarray) -> None:
        self._step, self._size = step, size
        self._gaits = Gaits.every(step)
        self.talkers: list[Talker] = []
        self._listening: list[Talker] = []
        self._labels = 0
        self._together: dict[tuple[Talker, Talker], float] = {}

    def predict(self) -> list[Expectation]:
        crowd = sum(t.active and t.label > 0 for t in self.talkers)
        for t in self.talkers:
            t.silence += self._step / (1 + CROWD * max(crowd - 2, 0)) if t.active else self._step
            t.age += self._step
        active = [t for t in self.talkers if t.active and t.label]
        self._listening = [
            t
            for t in self.talkers
            if t.active or (t.silence < LISTEN and all(t.distance(u) > SHADOW for u in active))
        ]
        for t in self._listening:
            t.predict(self._gaits)
        return [
            Expectation(
                t.mean[:3],
                t.covariance[:3, :3],
                (1.0 if t.active else QUIET_PRESENCE) if t.label else NEW_PRESENCE,
            )
            for t in self._listening
        ]

    def update(self, known: Sequence[Detection], new: Sequence[Detection]) -> None:
        for t, d in zip(self._listening, known, strict=True):
            t.update(d, self._step)
        self.talkers += [Talker(d, d.strength - CONFIRM) for d in new]
        gone = set()
        active = [t for t in self.talkers if t.active and t.label]
        for t in self.talkers:
            if t.label:
                if t.silence > min(120, 1 + t.heard * 40):
                    gone.add(t)
            elif (
                t.log_odds < -CONFIRM
                or not t.active
                or any(t.distance(u) < MERGE and u.silence < 0.2 for u in active)
            ):
                gone.add(t)
            elif t.log_odds > -RETURN_BONUS:
                old = self._recognise(t, gone)
                if old:
                    gone.add(old)
                    t.label, t.heard, t.age = old.label, old.heard + t.heard, old.age
                    if old.weights[0] > 0.5 and t.distance(old) < SHADOW:
                        imm.update(
                            t.weights,
                            t.means,
                            t.covariances,
                            old.mean[:3],
                            old.covariance[:3, :3] + FIDGET**2 * np.eye(3),
                            0.0,
                            1.0,
                        )
                        t.weights[:] = old.weights
                        t.summarise()
                elif t.log_odds > 0:
                    self._labels += 1
                    t.label = self._labels
        together = {}
        for i, t in enumerate(active):
            for u in active[:i]:
                if t.distance(u) < MERGE and u not in gone and t not in gone:
                    together[t, u] = self._together.get((t, u), 0) + self._step
                    young = min(t, u, key=lambda each: each.heard)
                    if young.age < 1 or together[t, u] > TOGETHER:
                        gone.add(young)
        self._together = together
        self.talkers = [t for t in self.talkers if t not in gone]

    def _recognise(self, new: Talker, gone: set[Talker]) -> Talker | None:
        best, highest = None, 0.0
        area = self._size[0] * self._size[1]
        for t in self.talkers:
            if t.label and t.silence > 0.2 and t not in gone:
                square = t.distance(new) ** 2
                near = (
                    np.trace(t.covariance[:2, :2]) + np.trace(new.covariance[:2, :2])
                ) / 2 + SHIFT**2
                far = near + (0.5 * t.silence) ** 2
                stay = 0.9 * t.weights[0]
                density = stay * exp(-square / 2 / near) / (2 * pi * near) + (1 - stay) * exp(
                    -square / 2 / far
                ) / (2 * pi * far)
                score = log(density * area + 1e-9)
                if score > highest:
                    best, highest = t, score
        return best

    def rows(self, time: float) -> list[Track]:
        return [
            Track(
                time,
                t.label,
                t.mean[:3] + LAG * t.mean[3:],
                t.mean[3:],
                t.covariance[:3, :3] + BIAS_SCALE * t.bias,
                t.active,
            )
            for t in self.talkers
            if t.label
        ]
