"""Observations to detections: one for each talker the tracker expects, and one per newcomer.

Expected talkers are tested where they are predicted, with no threshold (track before detect).
Newcomers show as a rising sum of unexplained evidence on a coarse grid, and are then tested at
their exact position over the last few steps.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from roomtrack.core.messages import Observation
from roomtrack.methods.cells.edge.baselines import long_pairs
from roomtrack.methods.cells.edge.clusters import CELLS
from roomtrack.methods.cells.fusion import climb
from roomtrack.methods.cells.fusion.agreement import Agreement
from roomtrack.methods.cells.fusion.baselines import BaselineSearch
from roomtrack.methods.cells.fusion.detection import Detection, Expectation
from roomtrack.methods.cells.fusion.evidence import HISTORY, Evidence
from roomtrack.methods.cells.fusion.grid import NEAREST_CLUSTERS, nearest_clusters
from roomtrack.methods.cells.fusion.joint import Weighing, clear_evidence, scan, seconded_evidence
from roomtrack.methods.cells.fusion.rivals import Rivals
from roomtrack.methods.cells.fusion.timbre import voice_sample
from roomtrack.room.model import Room

WEIGHING = Weighing()

PROBE_SPREAD = 0.03  # m by which a test may stray beyond the prediction's own spread
CLEAR_GAIN = 2.3  # evidence counts up to this many times its part that is clear of steady noise
SECONDED_GAIN = 2.5  # and up to this many times what remains without any one cluster
LOUDER = 0.4  # a rival with this many times the evidence could be the echo's source
LEAST_DOUBT = 0.3  # bounds how much less a proven talker needs to be clear
DOUBTED = 0.5  # above this, an expected talker must be seconded too
WELL_HEARD = 3.0  # nats
STEP_BIAS = 0.8  # echoes disturb one step by this many times the lasting bias's variance

NOVELTY_DECAY = 0.85  # per step
WORTH_A_LOOK = 0.7  # of the threshold
LOOKS, MOVES = 2, 3  # candidates per step, and Newton moves for each
DISMISSED, DISMISSED_WITHIN = 0.3, 0.4  # novelty is scaled so, within so many metres of a failure
CANDIDATE_PRIOR = np.diag([0.4, 0.4, 0.2]) ** 2
BIRTH_SPREAD = 1.9  # the best of many places is less sure than it looks
UNOPPOSED = 0.3  # evidence counts for less beside a cluster, which has no say against it
PAST_WALLS = 0.1  # m; anything further out is an echo
EYE = np.eye(3)


class CellLocaliser:
    """Searches the box from `low` to `high`. A newcomer needs `threshold` nats of evidence."""

    def __init__(self, room: Room, low: np.ndarray, high: np.ndarray, threshold: float) -> None:
        self.evidence = Evidence(room, low, high)
        self._size, self._threshold = room.extent, threshold
        self._agreement = Agreement(room, self.evidence.array_of_cluster)
        self._baselines = [
            BaselineSearch(room, index, low, high)
            for index, array in enumerate(room.arrays)
            if len(long_pairs(array.mics))
        ]
        clusters, points = len(self.evidence.array_of_cluster), self.evidence.grid.points
        self._rivals = Rivals(clusters, WEIGHING)
        self._all_clusters = np.arange(clusters)
        self._novelty = np.zeros(len(points), np.float32)
        self._floor_plan = np.ascontiguousarray(points[:, :2].T, np.float32)
        # What the last climb found.
        self._ratios = np.empty((HISTORY, min(clusters, NEAREST_CLUSTERS), CELLS), np.float32)
        self._shares = np.empty((HISTORY, CELLS), np.float32)

    def detect(
        self, observations: Sequence[Observation | None], expected: Sequence[Expectation]
    ) -> tuple[list[Detection], list[Detection]]:
        """A detection for each of up to `rivals.MOST_TALKERS` expected, and the newcomers."""
        self.evidence.take(observations, self._agreement.weights)
        known, new = self._test_expected(expected), self._find_newcomers()
        for search in self._baselines:
            search.refine(observations, expected, known, new)
        return known, new

    def bias(self, position: np.ndarray) -> np.ndarray:
        return climb.bias_covariance(self.evidence.heard, self._near(position), position)

    def _near(self, position: np.ndarray) -> np.ndarray:
        if len(self._all_clusters) <= NEAREST_CLUSTERS:
            return self._all_clusters
        return np.asarray(nearest_clusters(position[None], self.evidence.heard.centres)[0])

    def _climb(
        self,
        steps: np.ndarray,
        near: np.ndarray,
        inverses: np.ndarray,
        start: np.ndarray,
        prior: np.ndarray,
        moves: int,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Where the climb ends; there, each step's evidence, the gradient and the curvature."""
        heard, position, found = self.evidence.heard, start, (self._ratios, self._shares)
        for move in range(moves + 1):
            evidence, gradient, curvature = climb.weigh_position(
                heard, steps, near, inverses, position, WEIGHING, *found
            )
            if move < moves:
                position = climb.newton_move(position, gradient, curvature, start, prior)
        return position, evidence, gradient, curvature

    def _seconded(self, strength: float, steps: int) -> float:
        """The last climb's `strength`, less what could be a louder talker's echo at one cluster."""
        if self._rivals.claims.max() * steps < LOUDER * strength:
            return strength
        seconded = seconded_evidence(self._ratios[:steps], self._shares, WEIGHING)
        return min(strength, SECONDED_GAIN * seconded)

    def _test_expected(self, expected: Sequence[Expectation]) -> list[Detection]:
        heard, now, rivals = self.evidence.heard, self.evidence.now, self._rivals
        nears = [self._near(each.position) for each in expected]
        rivals.clear(now)
        for each, near in zip(expected, nears, strict=True):
            ratios = rivals.add(now, each.position, each.presence, 0.0)
            climb.rate_position(heard, now, near, each.position, WEIGHING, ratios)
        bumps = [self._probe(k, each, nears[k]) for k, each in enumerate(expected)]
        claims = rivals.claims[now, : len(expected)].tolist()
        detections = []
        for each, near, claim, bump in zip(expected, nears, claims, bumps, strict=True):
            top, covariance, strength = bump
            bias = climb.bias_covariance(heard, near, each.position)
            if claim < max(claims):
                leak = rivals.leak(now, each.position, bias, claim)
                strength -= leak * each.doubt
            voice = None
            if claim > 1:
                dominance = (claim / sum(claims)) ** 2
                voice = voice_sample(heard.clear[now], heard.levels[now], near, dominance)
            detections.append(Detection(top, covariance + STEP_BIAS * bias, strength, bias, voice))
        return detections

    def _probe(
        self, k: int, expected: Expectation, near: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """The top, covariance and height of the evidence near the k-th expected talker."""
        now, rivals = self.evidence.now, self._rivals
        steps, inverse = np.array([now]), rivals.inverse(now, near, without=k)
        prior = expected.covariance + PROBE_SPREAD**2 * EYE
        position, evidence, gradient, curvature = self._climb(
            steps, near, inverse[None], expected.position, prior, moves=1
        )
        rivals.ratios[now, k, near] = self._ratios[0]
        rivals.claims[now, k] = max(evidence[0], 0)
        offset, covariance, rise = climb.bump(gradient, curvature)
        strength = float(evidence[0]) + rise
        clear = clear_evidence(self.evidence.heard.clear, steps, near, self._shares, WEIGHING)
        gain = CLEAR_GAIN / max(expected.doubt, LEAST_DOUBT)
        strength = min(strength, rise + gain * clear if clear > 0 else 0.0)
        if expected.doubt > DOUBTED and strength > 0:
            strength = max(self._seconded(strength, 1), 0.0)
        if strength > WELL_HEARD and expected.presence == 1:
            self._agreement.weigh(near, inverse, self._ratios[0])
        return position + offset, covariance, strength

    def _find_newcomers(self) -> list[Detection]:
        evidence, grid, novelty = self.evidence, self.evidence.grid, self._novelty
        novelty *= NOVELTY_DECAY
        if not evidence.heard.clear[evidence.now].any():
            return []
        for start, end in pairwise(grid.patches):
            inverse = self._rivals.inverse(evidence.now, grid.nearest[start])
            rows = evidence.rows_of_point[start:end]
            scan(evidence.ratios, rows, inverse, WEIGHING, novelty[start:end])
        np.maximum(novelty - self._rivals.leak_anywhere(evidence.now), 0, out=novelty)
        found, enough = [], WORTH_A_LOOK * self._threshold
        for _ in range(LOOKS):
            best = int(novelty.argmax())
            if novelty[best] < enough or self._rivals.full:
                break
            if detection := self._verify(grid.points[best]):
                found.append(detection)
                # Much of the novelty elsewhere was this talker's, seen along single bearings.
                np.minimum(novelty, 0.9 * enough, out=novelty)
            else:
                x, y = self._floor_plan - self._floor_plan[:, best, None]
                novelty[x * x + y * y < DISMISSED_WITHIN**2] *= DISMISSED
        return found

    def _verify(self, start: np.ndarray) -> Detection | None:
        heard, near, rivals = self.evidence.heard, self._near(start), self._rivals
        history = [(self.evidence.now - age) % HISTORY for age in range(HISTORY)]
        steps = np.array(history)
        inverses = np.array([rivals.inverse(step, near) for step in history])
        position, evidence, gradient, curvature = self._climb(
            steps, near, inverses, start, CANDIDATE_PRIOR, MOVES
        )
        bias = climb.bias_covariance(heard, near, position)
        leaks = [rivals.leak(step, position, bias) for step in history]
        sums = (evidence - leaks).cumsum()
        spoken = int(sums.argmax()) + 1  # they may have begun in any step
        strength = float(sums[spoken - 1])
        if (
            strength < self._threshold
            or abs(position - position.clip(0, self._size)).max() > PAST_WALLS
        ):
            return None
        clear = clear_evidence(heard.clear, steps[:spoken], near, self._shares, WEIGHING)
        strength = self._seconded(min(strength, CLEAR_GAIN * clear), spoken)
        if np.linalg.norm(heard.centres[near] - position, axis=1).min() < WEIGHING.close:
            strength *= UNOPPOSED
        if strength < self._threshold:
            return None
        for step, ratios, claim in zip(history, self._ratios, evidence, strict=True):
            rivals.add(step, position, 1.0, claim)[near] = ratios
        _, covariance, _ = climb.bump(gradient, curvature)
        return Detection(position, BIRTH_SPREAD * covariance + bias, strength, bias)
