"""Observations to detections: one for each talker the tracker expects, and one per newcomer."""

from collections.abc import Sequence
from math import exp

import numpy as np

from roomtrack.frontend.cells.clusters import CELLS
from roomtrack.frontend.cells.baselines import long_pairs
from roomtrack.search.cells.baselines import BaselineSearch
from roomtrack.messages import Observation
from roomtrack.room.model import Room
from roomtrack.search.cells import joint
from roomtrack.search.cells.agreement import Agreement
from roomtrack.search.cells.evidence import HISTORY, Evidence
from roomtrack.search.cells.grid import NEAREST_CLUSTERS, nearest_clusters
from roomtrack.tracking.detection import Detection, Expectation

MOST_TALKERS = 32  # tested at once
SHARE, RIVAL_SHARE, SPLIT, TEMPER, CURVATURE, DOUBT = 0.1, 1.0, 0.3, 0.5, 1.0, 0.2
LEAK, LEAK_NEAR, LEAK_RANGE, KNOWN_LEAK = 0.03, 0.3, 8.0, 0.5
CLEAR_KNOWN, CLEAR_NEW, STEP_BIAS, NOISE_SCALE, BIRTH_SCALE = 0.3, 1.5, 2.0, 1.0, 2.0
MAP_DECAY = 0.85
CANDIDATE = 0.7
PROBE_SPREAD = 0.05
BIRTH_PRIOR = np.diag([0.4, 0.4, 0.2]) ** 2
EYE = np.eye(3)


class CellLocaliser:
    def __init__(self, room: Room, low: np.ndarray, high: np.ndarray, threshold: float) -> None:
        self.evidence = Evidence(room, low, high)
        self._agreement = Agreement(room, self.evidence.array_of_cluster)
        self._baselines = [
            BaselineSearch(room, k, low, high)
            for k, a in enumerate(room.arrays)
            if len(long_pairs(a.mics))
        ]
        self._size, self._threshold = room.extent, threshold
        clusters, points = len(self.evidence.present), len(self.evidence.grid.points)
        self._knobs = np.array([SHARE, RIVAL_SHARE, SPLIT, TEMPER, CURVATURE, DOUBT], np.float32)
        self._everyone = np.arange(clusters)
        self._ratios = np.ones((HISTORY, MOST_TALKERS, clusters, CELLS), np.float32)
        self._presence = np.zeros((HISTORY, MOST_TALKERS), np.float32)
        self._claims, self._places = (
            np.zeros((HISTORY, MOST_TALKERS)),
            np.zeros((HISTORY, MOST_TALKERS, 3)),
        )
        self._talkers = [0] * HISTORY
        self._novelty, self._scanned = np.zeros((2, points), np.float32)
        self._own = np.empty((HISTORY, min(clusters, NEAREST_CLUSTERS), CELLS), np.float32)
        self._shares = np.empty((HISTORY, CELLS), np.float32)
        self._flat = self.evidence.grid.points[:, :2].T.astype(np.float32, order="C")

    def detect(
        self, observations: Sequence[Observation | None], expected: Sequence[Expectation]
    ) -> tuple[list[Detection], list[Detection]]:
        self.evidence.take(observations, self._agreement.weights)
        heard, now = self.evidence.heard, self.evidence.now
        self._talkers[now] = len(expected)
        self._claims[now] = 0
        nears = [self._near(each.position) for each in expected]
        for k, each in enumerate(expected):
            joint.rate_position(heard, now, nears[k], each.position, self._ratios[now, k])
            self._presence[now, k], self._places[now, k] = each.presence, each.position
        known = [self._probe(k, each, nears[k]) for k, each in enumerate(expected)]
        for k, each in enumerate(expected):
            leak = self._leak(now, each.position, known[k].bias, self._claims[now, k])
            if leak:
                known[k] = known[k]._replace(
                    strength=known[k].strength - leak * (KNOWN_LEAK if each.presence == 1 else 1)
                )
        new = self._newcomers()
        for search in self._baselines:
            search.refine(observations, expected, known, new)
        return known, new

    def bias(self, position: np.ndarray) -> np.ndarray:
        return joint.bias_covariance(self.evidence.heard, self._near(position), position)

    def _leak(self, step, position, bias, own):
        return joint.leak(
            self._places[step], self._claims[step], position, bias, own, LEAK, LEAK_NEAR, LEAK_RANGE
        )

    def _near(self, position: np.ndarray) -> np.ndarray:
        if len(self._everyone) <= NEAREST_CLUSTERS:
            return self._everyone
        return np.asarray(nearest_clusters(position[None], self.evidence.heard.centres)[0])

    def _rivals(self, step: int, near: np.ndarray) -> np.ndarray:
        presence = self._presence[step, : self._talkers[step]]
        return joint.inverse_rivals(near, self._ratios[step], presence, self._knobs)

    def _probe(self, k: int, expected: Expectation, near: np.ndarray) -> Detection:
        heard, now = self.evidence.heard, self.evidence.now
        self._presence[now, k] = 0
        inverse = self._rivals(now, near)
        self._presence[now, k] = expected.presence
        prior, steps = expected.covariance + PROBE_SPREAD**2 * EYE, np.array([now])
        _, evidence, top, covariance, strength = joint.climb(
            heard,
            steps,
            near,
            inverse[None],
            expected.position,
            prior,
            1,
            self._knobs,
            self._own,
            self._shares,
        )
        self._ratios[now, k, near] = self._own[0]
        self._claims[now, k] = max(evidence[0], 0)
        bias = joint.bias_covariance(heard, near, expected.position)
        clear, spectrum = joint.describe(heard, steps, near, self._shares)
        if clear < CLEAR_KNOWN:
            strength = min(strength, 0)
        elif strength > 3 and expected.presence == 1:
            self._agreement.weigh(near, inverse, self._own[0])
        return Detection(top, covariance * NOISE_SCALE + STEP_BIAS * bias, strength, bias, spectrum)

    def _newcomers(self) -> list[Detection]:
        evidence, grid = self.evidence, self.evidence.grid
        self._novelty *= MAP_DECAY
        if not evidence.heard.clear[evidence.now].any():
            return []
        for start, end in zip(grid.patches, grid.patches[1:], strict=False):
            inverse = self._rivals(evidence.now, grid.nearest[start])
            joint.scan(
                evidence.ratios,
                evidence.rows_of_point,
                start,
                end,
                inverse,
                self._knobs[0],
                self._scanned,
            )
        self._novelty += TEMPER * self._scanned - np.float32(
            LEAK * self._claims[evidence.now].sum()
        )
        np.maximum(self._novelty, 0, out=self._novelty)
        found = []
        worth_a_look = CANDIDATE * self._threshold
        for _ in range(2):
            best = int(self._novelty.argmax())
            if self._novelty[best] < worth_a_look or max(self._talkers) == MOST_TALKERS:
                break
            if detection := self._verify(grid.points[best]):
                found.append(detection)
                np.minimum(self._novelty, 0.9 * worth_a_look, out=self._novelty)
            else:
                self._novelty[
                    ((self._flat - self._flat[:, best, None]) ** 2).sum(axis=0) < 0.4**2
                ] *= 0.3
        return found

    def _verify(self, start: np.ndarray) -> Detection | None:
        heard, near = self.evidence.heard, self._near(start)
        steps = (self.evidence.now - np.arange(HISTORY)) % HISTORY
        inverses = np.array([self._rivals(step, near) for step in steps])
        position, evidence, _, covariance, _ = joint.climb(
            heard,
            steps,
            near,
            inverses,
            start,
            BIRTH_PRIOR,
            3,
            self._knobs,
            self._own,
            self._shares,
        )
        bias = joint.bias_covariance(heard, near, position)
        claims = np.maximum(evidence, 0)
        evidence -= [self._leak(step, position, bias, 0.0) for step in steps]
        strength = evidence.cumsum().max()
        if (
            strength < self._threshold
            or (position < -0.1).any()
            or (position > self._size + 0.1).any()
        ):
            return None
        clear, spectrum = joint.describe(heard, steps, near, self._shares)
        if clear < CLEAR_NEW:
            return None
        for step, own, claim in zip(steps, self._own, claims, strict=True):
            slot = self._talkers[step]
            self._ratios[step, slot] = 1
            self._ratios[step, slot, near], self._presence[step, slot] = own, 1
            self._places[step, slot], self._claims[step, slot] = position, claim
            self._talkers[step] += 1
        covariance = np.linalg.inv(
            np.linalg.inv(covariance * BIRTH_SCALE + bias)
            + np.linalg.inv(np.diag([0.7, 0.7, 0.3]) ** 2)
        )
        position[2] += covariance[2, 2] / 0.3**2 * (1.45 - position[2])
        return Detection(position, covariance, strength, bias, spectrum)
