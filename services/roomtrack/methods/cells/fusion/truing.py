"""Refining the clusters' poses from the places heard so far: a robust bundle adjustment.

Each place's own position is integrated out, so only disagreement between clusters, or between a
bearing and its echoes, moves them. The walls' own errors are estimated alongside.
Whatever the places do not determine stays as the room file has it.
"""

import numpy as np

from roomtrack.jit import kernel
from roomtrack.methods.cells.fusion.clues import SHARED, Clues, gather_clues, new_clues
from roomtrack.methods.cells.fusion.evidence import Geometry
from roomtrack.methods.cells.fusion.places import CLATTERED, MOST_PLACES, POSE, SPOKE, Places
from roomtrack.methods.cells.fusion.small_matrices import distance, dot, invert, times
from roomtrack.methods.cells.fusion.steering import WALLS
from roomtrack.methods.cells.fusion.walls import Soundings
from roomtrack.methods.cells.tuning import Tuning

LEAST_HEARD = 0.25  # s at a place
POSITION_PRIOR = np.diag(np.array([0.6, 0.6, 0.25]) ** -2)
ECHOES_SHARED_WITHIN = 0.8  # m
HALF_HEARD = 1.0  # s, at which a place counts half: ghosts do not last
DEGREES_OF_FREEDOM, POSE_FREEDOM = 4.0, 8.0  # of the Student's t of a bearing's error, and a pose's
WALL_FREEDOM = 1.0  # a room's size is often a guess
LARGEST = 8.0  # usual errors; more is a mistake for `check` to name
LEAST_DOUBT = 0.2  # of the usual error, which the filters allow for however sure this is
USUAL_CARE_WEIGHT = 0.5  # determined corrections that the usual errors are worth


class Truing:
    """Changes `geometry` in place."""

    def __init__(self, geometry: Geometry, tuning: Tuning) -> None:
        self._geometry, self._tuning = geometry, tuning
        self._centres, self._offsets = geometry.centres.copy(), geometry.offsets.copy()
        self._solvers = geometry.solvers.copy()
        tape = tuning.tape_error
        self._usual = np.array([tape, tape, tape / 2, tuning.yaw_error])
        self.care = 1.0  # the errors of this room's survey, over the usual ones
        self._errors = np.zeros(len(self._centres) * POSE + WALLS)
        self.poses, self.walls = self._errors[:-WALLS].reshape(-1, POSE), self._errors[-WALLS:]

    def refine(self, places: Places, soundings: Soundings) -> None:
        """One step of iteratively reweighted least squares."""
        geometry, tuning = self._geometry, self._tuning
        normal, pull = _normal_equations(places, soundings, geometry, self._errors, tuning)
        prior = _precision(self.poses, self.care * self._usual, POSE_FREEDOM).ravel()
        of_walls = _precision(self.walls, tuning.wall_error, WALL_FREEDOM)
        covariance = np.linalg.inv(normal + np.diag(np.append(prior, of_walls)))
        self._errors[:] = covariance @ pull
        self.poses[:] = self.poses.clip(-LARGEST * self._usual, LARGEST * self._usual)
        # How well this room was measured, from the corrections that are determined (MacKay 1992).
        variances = covariance.diagonal()[:-WALLS].clip(0)
        determined = (1 - prior * variances).sum()
        squares = np.square(self.poses / self._usual).sum()
        variance = (squares + USUAL_CARE_WEIGHT) / (determined + USUAL_CARE_WEIGHT)
        self.care = float(min(variance, 1) ** 0.5)
        deviations = np.sqrt(variances).reshape(-1, POSE)
        cos, sin = np.cos(self.poses[:, 3]), np.sin(self.poses[:, 3])
        turns = np.zeros((len(cos), 3, 3))
        turns[:, 0, 0] = turns[:, 1, 1] = cos
        turns[:, 1, 0], turns[:, 0, 1], turns[:, 2, 2] = sin, -sin, 1
        geometry.centres[:] = self._centres + self.poses[:, :3]
        geometry.offsets[:] = self._offsets @ turns.transpose(0, 2, 1)
        geometry.solvers[:] = turns @ self._solvers
        geometry.pose_errors[:] = np.maximum(deviations, LEAST_DOUBT * self._usual)[:, ::3]


def _precision(errors: np.ndarray, usual: np.ndarray | float, freedom: float) -> np.ndarray:
    """That of the Gaussian which stands in for a Student's t at these errors."""
    return np.asarray((freedom + 1) / (freedom * usual**2 + errors**2))


@kernel
def _normal_equations(
    places: Places, soundings: Soundings, geometry: Geometry, errors: np.ndarray, tuning: Tuning
) -> tuple[np.ndarray, np.ndarray]:
    normal, pull = np.zeros((len(errors), len(errors))), np.zeros(len(errors))
    heard = places.tallies[:, SPOKE] + places.tallies[:, CLATTERED]
    clues = new_clues(places.near.shape[1])
    for p in range(MOST_PLACES):
        if heard[p] > LEAST_HEARD:
            alike = 0.0
            for q in range(MOST_PLACES):
                if heard[q] > LEAST_HEARD:
                    gap = distance(places.positions[p], places.positions[q], 2)
                    alike += max(1 - gap / ECHOES_SHARED_WITHIN, 0)
            doubt = alike * (1 + HALF_HEARD / heard[p])
            count = gather_clues(places, soundings, p, doubt, geometry, errors, tuning, clues)
            _add_place(clues, count, errors, normal, pull)
    return normal, pull


@kernel
def _add_place(
    clues: Clues, count: int, errors: np.ndarray, normal: np.ndarray, pull: np.ndarray
) -> None:
    misses, weights, slopes, columns = clues
    weighted, trust, left = np.empty_like(slopes), np.ones(count), np.empty((count, 3))
    spread, own_pull = np.eye(3), np.zeros(3)
    for _ in range(3):
        stiffness, own_pull, force = POSITION_PRIOR.copy(), np.zeros(3), np.zeros(3)
        for n in range(count):
            for j in range(SHARED + 3):
                for i in range(3):
                    weighted[n, j, i] = trust[n] * dot(weights[n, i], slopes[n, j])
            for i in range(3):
                left[n, i] = misses[n, i]
                for j in range(SHARED):
                    left[n, i] -= slopes[n, j, i] * errors[columns[n, j]]
            for i in range(3):
                own_pull[i] += dot(weighted[n, SHARED + i], misses[n])
                force[i] += dot(weighted[n, SHARED + i], left[n])
                for j in range(3):
                    stiffness[i, j] += dot(weighted[n, SHARED + i], slopes[n, SHARED + j])
        spread, _ = invert(stiffness)
        shift = times(spread, force)
        for n in range(count):
            for i in range(3):
                for j in range(3):
                    left[n, i] -= slopes[n, SHARED + j, i] * shift[j]
            misfit = dot(left[n], times(weights[n], left[n]))
            trust[n] = (DEGREES_OF_FREEDOM + 1) / (DEGREES_OF_FREEDOM + misfit)
    ties = np.empty((count, SHARED, 3))
    for n in range(count):
        for i in range(SHARED):
            for j in range(3):
                ties[n, i, j] = dot(weighted[n, i], slopes[n, SHARED + j])
    for n in range(count):
        for i in range(SHARED):
            row, absorbed = columns[n, i], times(spread, ties[n, i])
            pull[row] += dot(weighted[n, i], misses[n]) - dot(absorbed, own_pull)
            for j in range(SHARED):
                normal[row, columns[n, j]] += dot(weighted[n, i], slopes[n, j])
                for other in range(count):
                    normal[row, columns[other, j]] -= dot(absorbed, ties[other, j])
