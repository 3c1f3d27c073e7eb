"""Refining the clusters' poses from the places heard so far: a robust bundle adjustment.

Each place's own position is integrated out, so only disagreement between clusters moves them.
Whatever the places do not determine stays as the room file has it.
"""

import numpy as np

from roomtrack.jit import kernel
from roomtrack.methods.cells.fusion.bearings import jacobian, usual_bias
from roomtrack.methods.cells.fusion.evidence import Geometry
from roomtrack.methods.cells.fusion.places import (
    CLATTERED,
    MOST_PLACES,
    POSE,
    SPOKE,
    Places,
    pose_slopes,
)
from roomtrack.methods.cells.fusion.small_matrices import (
    copy_into,
    discount,
    distance,
    dot,
    invert,
    product,
    times,
)
from roomtrack.methods.cells.tuning import Tuning

LEAST_HEARD = 0.25  # s at a place
POSITION_PRIOR = np.diag(np.array([0.6, 0.6, 0.25]) ** -2)
ECHOES_SHARED_WITHIN = 0.8  # m
HALF_HEARD = 1.0  # s, at which a place counts half: ghosts do not last
DEGREES_OF_FREEDOM, POSE_FREEDOM = 4.0, 8.0  # of the Student's t of a bearing's error, and a pose's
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
        self.poses = np.zeros((len(self._centres), POSE))
        self.deviations = np.tile(self._usual, (len(self._centres), 1))

    def refine(self, places: Places) -> None:
        """One step of iteratively reweighted least squares."""
        geometry, usual, freedom = self._geometry, self.care * self._usual, POSE_FREEDOM
        normal, pull = _normal_equations(places, geometry, self.poses, self._tuning)
        prior = (freedom + 1) / (freedom * usual**2 + self.poses**2)
        covariance = np.linalg.inv(normal + np.diag(prior.ravel()))
        largest = LARGEST * self._usual
        self.poses[:] = (covariance @ pull).reshape(-1, POSE).clip(-largest, largest)
        # How well this room was measured, from the corrections that are determined (MacKay 1992).
        determined = (1 - prior.ravel() * covariance.diagonal()).sum()
        squares = np.square(self.poses / self._usual).sum()
        variance = (squares + USUAL_CARE_WEIGHT) / (determined + USUAL_CARE_WEIGHT)
        self.care = float(min(variance, 1) ** 0.5)
        self.deviations = np.sqrt(covariance.diagonal().clip(0)).reshape(-1, POSE)
        cos, sin = np.cos(self.poses[:, 3]), np.sin(self.poses[:, 3])
        turns = np.zeros((len(cos), 3, 3))
        turns[:, 0, 0] = turns[:, 1, 1] = cos
        turns[:, 1, 0], turns[:, 0, 1], turns[:, 2, 2] = sin, -sin, 1
        geometry.centres[:] = self._centres + self.poses[:, :3]
        geometry.offsets[:] = self._offsets @ turns.transpose(0, 2, 1)
        geometry.solvers[:] = turns @ self._solvers
        geometry.pose_errors[:] = np.maximum(self.deviations, LEAST_DOUBT * self._usual)[:, ::3]


@kernel
def _normal_equations(
    places: Places, geometry: Geometry, poses: np.ndarray, tuning: Tuning
) -> tuple[np.ndarray, np.ndarray]:
    normal, pull = np.zeros((poses.size, poses.size)), np.zeros(poses.size)
    heard = places.tallies[:, SPOKE] + places.tallies[:, CLATTERED]
    for p in range(MOST_PLACES):
        if heard[p] > LEAST_HEARD:
            alike = 0.0
            for q in range(MOST_PLACES):
                if heard[q] > LEAST_HEARD:
                    gap = distance(places.positions[p], places.positions[q], 2)
                    alike += max(1 - gap / ECHOES_SHARED_WITHIN, 0)
            _add_place(
                places,
                p,
                alike * tuning.place_bias_share * (1 + HALF_HEARD / heard[p]),
                geometry,
                poses,
                tuning,
                normal,
                pull,
            )
    return normal, pull


@kernel
def _add_place(
    places: Places,
    p: int,
    bias_share: float,
    geometry: Geometry,
    poses: np.ndarray,
    tuning: Tuning,
    normal: np.ndarray,
    pull: np.ndarray,
) -> None:
    near, position = places.near[p], places.positions[p]
    count = len(near)
    weights, errors = np.empty((count, 3, 3)), np.empty((count, 3))
    # Row by row, the slopes of each bearing in the pose and in the position, and then weighted.
    slopes, weighted = np.empty((count, POSE + 3, 3)), np.empty((count, POSE + 3, 3))
    for n, a in enumerate(near):
        curvature = places.curvatures[p, n] + 0.1 * np.eye(3)
        _, lasting = usual_bias(geometry, a, position, False, tuning)
        copy_into(weights[n], product(discount(curvature, bias_share * lasting)[0], curvature))
        copy_into(errors[n], times(invert(curvature)[0], places.pulls[p, n]))
        by_pose, by_position = pose_slopes(geometry, a, position), jacobian(geometry, a, position)
        for i in range(3):
            for j in range(POSE + 3):
                slopes[n, j, i] = by_pose[i, j] if j < POSE else by_position[i, j - POSE]
    trust, left = np.ones(count), np.empty((count, 3))
    spread, own_pull = np.eye(3), np.zeros(3)
    for _ in range(3):
        stiffness, own_pull, force = POSITION_PRIOR.copy(), np.zeros(3), np.zeros(3)
        for n, a in enumerate(near):
            for j in range(POSE + 3):
                copy_into(weighted[n, j], trust[n] * times(weights[n], slopes[n, j]))
            for i in range(3):
                left[n, i] = errors[n, i]
                for j in range(POSE):
                    left[n, i] -= slopes[n, j, i] * poses[a, j]
            for i in range(3):
                own_pull[i] += dot(weighted[n, POSE + i], errors[n])
                force[i] += dot(weighted[n, POSE + i], left[n])
                for j in range(3):
                    stiffness[i, j] += dot(weighted[n, POSE + i], slopes[n, POSE + j])
        spread, _ = invert(stiffness)
        shift = times(spread, force)
        for n in range(count):
            for i in range(3):
                for j in range(3):
                    left[n, i] -= slopes[n, POSE + j, i] * shift[j]
            misfit = dot(left[n], times(weights[n], left[n]))
            trust[n] = (DEGREES_OF_FREEDOM + 1) / (DEGREES_OF_FREEDOM + misfit)
    ties = np.empty((count, POSE, 3))
    for n in range(count):
        for i in range(POSE):
            for j in range(3):
                ties[n, i, j] = dot(weighted[n, i], slopes[n, POSE + j])
    for n, a in enumerate(near):
        for i in range(POSE):
            row, absorbed = POSE * a + i, times(spread, ties[n, i])
            pull[row] += dot(weighted[n, i], errors[n]) - dot(absorbed, own_pull)
            for j in range(POSE):
                normal[row, POSE * a + j] += dot(weighted[n, i], slopes[n, j])
                for other, b in enumerate(near):
                    normal[row, POSE * b + j] -= dot(absorbed, ties[other, j])
