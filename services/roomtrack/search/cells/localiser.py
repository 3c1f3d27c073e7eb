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
LEAK, LEAK_NEAR, LEAK_RANGE, KNOWN_LEAK, NEW_LEAK, LEAK_STRONGER = 0.03, 0.15, 0.6, 0.5, 2, 1
CLEAR_KNOWN, CLEAR_NEW, STEP_BIAS, NOISE_SCALE, BIRTH_SCALE, COST = 0.3, 1.5, 4.0, 1.0, 2.0, 0.0
MAP_DECAY = 0.85
CANDIDATE = 0.7
PROBE_SPREAD = 0.05
MOVES = 1
BIRTH_PRIOR = np.diag([0.3, 0.3, 0.15]) ** 2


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
        self._places, self._claims = (
            np.zeros((HISTORY, MOST_TALKERS, 2)),
            np.zeros((HISTORY, MOST_TALKERS)),
        )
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
        probes = [self._probe(k, each, nears[k]) for k, each in enumerate(expected)]
        self._places[now, : len(expected)] = np.array(
            [each.position[:2] for each in expected]
        ).reshape(-1, 2)
        self._claims[now] = 0
        self._claims[now, : len(expected)] = [max(e, 0) for _, e in probes]
        known = []
        for k, (d, e) in enumerate(probes):
            claims = (
                self._claims[now] * (self._claims[now] > e + 1e-9)
                if LEAK_STRONGER
                else self._claims[now] * (np.arange(MOST_TALKERS) != k)
            )
            known.append(
                d._replace(
                    strength=d.strength
                    - KNOWN_LEAK
                    * (self._leak(now, expected[k].position) @ claims)
                    * (1 if expected[k].presence == 1 else NEW_LEAK)
                    - COST
                )
            )
        return known, self._newcomers()

    def _leak(self, step, position):
        return LEAK + LEAK_NEAR * np.exp(
            -((self._places[step] - position[:2]) ** 2).sum(axis=-1) / (2 * LEAK_RANGE**2)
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
        ratios = np.empty((1, len(near), CELLS), np.float32)
        shares = np.empty((1, CELLS), np.float32)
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
        if shares[0] @ self.evidence.clear[now, near].any(axis=0) < CLEAR_KNOWN:
            strength = min(strength, 0)
        return Detection(
            top,
            covariance * NOISE_SCALE + STEP_BIAS * bias,
            strength,
            bias,
            self._spectrum(shares[0], near),
        ), evidence[0]

    def _spectrum(self, shares, near):
        return np.array(
            [
                shares.reshape(-1, 4).sum(axis=1) / 4,
                self.evidence.levels[near].sum(axis=0) * (0.75 / len(near)),
            ]
        )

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
        self._novelty += TEMPER * self._scanned - LEAK * self._claims[evidence.now].sum()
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
            heard,
            steps,
            near,
            inverses,
            start + [0, 0, 0.5 * (1.45 - start[2])],
            BIRTH_PRIOR,
            3,
            self._knobs,
            ratios,
            shares,
        )
        evidence -= (self._leak(steps, position) * self._claims[steps]).sum(axis=1) + COST
        strength = evidence.cumsum().max()
        if (shares * self.evidence.clear[steps][:, near].any(axis=1)).sum() < CLEAR_NEW:
            return None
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
        covariance = np.linalg.inv(
            np.linalg.inv(covariance) + np.linalg.inv(np.diag([0.5, 0.5, 0.3]) ** 2)
        )
        bias = joint.bias_covariance(heard, near, position, BEARING_BIAS)
        return Detection(
            position,
            covariance * BIRTH_SCALE + bias,
            strength,
            bias,
            self._spectrum(shares[0], near),
        )
