"""Observations to detections: one for each talker the tracker expects, and one for each newcomer."""

from collections.abc import Sequence

import numpy as np

from roomtrack.frontend.cells.clusters import CELLS
from roomtrack.messages import Observation
from roomtrack.room.model import Room
from roomtrack.search.cells import joint
from roomtrack.search.cells.evidence import HISTORY, Evidence
from roomtrack.search.cells.grid import NEAREST_CLUSTERS, nearest_clusters
from roomtrack.tracking.detection import Detection, Expectation

MOST_TALKERS = 32  # tested at once
SHARE, RIVAL_SHARE, SPLIT, TEMPER, CURVATURE = 0.1, 0.5, 0.3, 0.5, 0.6
BEARING_BIAS = np.radians(1.0)
COMPANIONS = 0.35
MAP_DECAY = 0.85
CANDIDATE = 0.5
PROBE_SPREAD = 0.05
MOVES = 1
BIRTH_PRIOR = np.diag([0.3, 0.3, 0.25]) ** 2


class CellLocaliser:
    def __init__(self, room: Room, low: np.ndarray, high: np.ndarray, threshold: float) -> None:
        self.evidence = Evidence(room, low, high)
        self._size, self._threshold = room.extent, threshold
        clusters, points = len(self.evidence.present), len(self.evidence.grid.points)
        self._knobs = np.array([SHARE, RIVAL_SHARE, SPLIT, TEMPER, CURVATURE], np.float32)
        self._everyone = np.arange(clusters)
        self._ratios = np.ones((HISTORY, MOST_TALKERS, clusters, CELLS), np.float32)
        self._presence = np.zeros((HISTORY, MOST_TALKERS), np.float32)
        self._talkers = np.zeros(HISTORY, int)
        self._novelty, self._scanned = np.zeros((2, points), np.float32)
        self._weights = np.ones(clusters)

    def detect(
        self, observations: Sequence[Observation | None], expected: Sequence[Expectation]
    ) -> tuple[list[Detection], list[Detection]]:
        self.evidence.take(observations, self._weights)
        now = self.evidence.now
        self._talkers[now] = len(expected)
        nears = [self._near(each.position) for each in expected]
        for k, each in enumerate(expected):
            joint.rate_position(
                self.evidence.heard, now, nears[k], each.position, self._ratios[now, k]
            )
            self._presence[now, k] = each.presence
        places = np.array([each.position[:2] for each in expected]).reshape(-1, 2)
        apart = ((places[:, None] - places) ** 2).sum(axis=2) > COMPANIONS**2
        known = [self._probe(k, each, nears[k], apart[k]) for k, each in enumerate(expected)]
        return known, self._newcomers()

    def _near(self, position: np.ndarray) -> np.ndarray:
        if len(self._everyone) <= NEAREST_CLUSTERS:
            return self._everyone
        return np.asarray(nearest_clusters(position[None], self.evidence.heard.centres)[0])

    def _rivals(self, step: int, near: np.ndarray) -> np.ndarray:
        presence = self._presence[step, : self._talkers[step]]
        return joint.inverse_rivals(near, self._ratios[step], presence, self._knobs)

    def _probe(
        self, k: int, expected: Expectation, near: np.ndarray, apart: np.ndarray
    ) -> Detection:
        heard, now = self.evidence.heard, self.evidence.now
        presence = self._presence[now, : len(apart)] * apart
        inverse = joint.inverse_rivals(near, self._ratios[now], presence, self._knobs)
        ratios, shares = (
            np.empty((1, len(near), CELLS), np.float32),
            np.empty((1, CELLS), np.float32),
        )
        prior = expected.covariance + PROBE_SPREAD**2 * np.eye(3)
        _, evidence, top, covariance, strength = joint.climb(
            heard,
            np.array([now]),
            near,
            inverse[None],
            expected.position,
            prior,
            MOVES,
            self._knobs,
            ratios,
            shares,
        )
        self._ratios[now, k, near] = ratios[0]
        bias = joint.bias_covariance(heard, near, expected.position, BEARING_BIAS)
        return Detection(top, covariance, strength, bias, shares[0])

    def _newcomers(self) -> list[Detection]:
        evidence, grid = self.evidence, self.evidence.grid
        self._novelty *= MAP_DECAY
        if not evidence.present.any():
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
        self._novelty += TEMPER * self._scanned
        np.maximum(self._novelty, 0, out=self._novelty)
        found = []
        worth_a_look = CANDIDATE * self._threshold
        for _ in range(2):
            best = int(self._novelty.argmax())
            if self._novelty[best] < worth_a_look or self._talkers.max() == MOST_TALKERS:
                break
            if detection := self._verify(grid.points[best]):
                found.append(detection)
                np.minimum(self._novelty, 0.9 * worth_a_look, out=self._novelty)
            else:
                around = ((grid.points[:, :2] - grid.points[best, :2]) ** 2).sum(axis=1) < 0.3**2
                self._novelty[around] *= 0.5
        return found

    def _verify(self, start: np.ndarray) -> Detection | None:
        heard, near = self.evidence.heard, self._near(start)
        steps = (self.evidence.now - np.arange(HISTORY)) % HISTORY
        inverses = np.array([self._rivals(step, near) for step in steps])
        ratios = np.empty((HISTORY, len(near), CELLS), np.float32)
        shares = np.empty((HISTORY, CELLS), np.float32)
        position, evidence, _, covariance, _ = joint.climb(
            heard, steps, near, inverses, start, BIRTH_PRIOR, 3, self._knobs, ratios, shares
        )
        strength = evidence.cumsum().max()
        self.last = (position, evidence, ratios, shares, inverses)
        if (
            strength < self._threshold
            or (position < -0.1).any()
            or (position > self._size + 0.1).any()
        ):
            return None
        for step, own in zip(steps, ratios, strict=True):
            slot = self._talkers[step]
            self._ratios[step, slot] = 1
            self._ratios[step, slot, near], self._presence[step, slot] = own, 1
            self._talkers[step] += 1
        covariance = np.linalg.inv(np.linalg.inv(covariance) + np.linalg.inv(BIRTH_PRIOR))
        bias = joint.bias_covariance(heard, near, position, BEARING_BIAS)
        return Detection(position, covariance, strength, bias, shares[0])
