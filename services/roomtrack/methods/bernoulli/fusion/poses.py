"""Refining the clusters' poses from the places heard so far: a robust bundle adjustment.

Each place's own position is integrated out, so only disagreement between clusters, or between a
bearing and its echoes, moves them. The walls' own errors are estimated alongside. Whatever the
places do not determine stays as the room file has it.
"""

from collections.abc import Iterator
from math import dist, remainder, tau
from typing import NamedTuple

import numpy as np

from roomtrack.filters.lmb import joined
from roomtrack.jit import kernel
from roomtrack.methods.bernoulli.fusion import steering
from roomtrack.methods.bernoulli.fusion.echoes import Echo, Echoes, expected_echo, image_in
from roomtrack.methods.bernoulli.fusion.geometry import (
    BESIDE_WALL,
    PLACE,
    SIZE,
    YAW,
    Geometry,
    Views,
    views_of,
)
from roomtrack.methods.bernoulli.fusion.grid import nearest_clusters
from roomtrack.methods.bernoulli.fusion.measurement import Bearings
from roomtrack.methods.bernoulli.fusion.motion import BIASES
from roomtrack.methods.bernoulli.fusion.numbers import Numbers
from roomtrack.methods.bernoulli.fusion.places import KEPT, MOST_PLACES, TALLY, Places
from roomtrack.methods.bernoulli.fusion.steering import WALLS, wall_gap

POSE = 4  # a correction is a shift in x and y, a turn, and a stretch of all the cluster's delays
SURVEYED = 3  # of those. The last is mostly due to echoes, and to the array's body
LEAST_HEARD = 0.25  # s at a place
HALF_HEARD = 0.6  # s at which it counts half: ghosts do not last
POSITION_PRIOR = np.diag(np.array([0.6, 0.6, 0.6]) ** -2)
ECHOES_SHARED_WITHIN = 0.8  # m
CLUE_FREEDOM, POSE_FREEDOM, WALL_FREEDOM = 4.0, 8.0, 1.0  # of the Student's t of each one's error
LARGEST = 8.0  # usual errors; more is a mistake for `check` to name
LEAST_DOUBT = 0.2  # of the usual error, which the filter allows for however sure this is
USUAL_CARE_WEIGHT = 0.5  # determined corrections that the usual errors are worth


class _Clues(NamedTuple):
    """Linearised: each is a bearing, a height, or an echo's azimuth and extra path."""

    places: np.ndarray  # among those in use
    clusters: np.ndarray  # −1 for none
    weights: np.ndarray  # (3, 3): its information
    pulls: np.ndarray  # (3, 1): that times what was heard, less what the room file expects
    slopes: np.ndarray  # (3, 3 + POSE + WALLS): in the place's position, the pose and the walls


class PoseRefinement:
    """`corrections` (clusters, POSE) lead from the `stated` geometry to the refined one."""

    def __init__(
        self, stated: Geometry, usual_height: float, speed_of_sound: float, numbers: Numbers
    ) -> None:
        self._stated, self._usual_height, self._numbers = stated, usual_height, numbers
        self._usual = np.array([*[numbers.tape_error] * 2, numbers.yaw_error, numbers.size_error])
        self._care = 1.0  # the errors of this room's survey, over the usual ones
        clusters = len(stated.centres)
        self._errors = np.zeros(clusters * POSE + WALLS)
        self.corrections = self._errors[:-WALLS].reshape(clusters, POSE)
        self.echoes = Echoes(stated, speed_of_sound)
        # By place and cluster: the sum of the curvatures, and of those times the bearing's error.
        self._sums = np.zeros((MOST_PLACES, clusters, 3, 4))
        self._abouts = np.zeros((MOST_PLACES, 4))  # the sum of the positions, and of their weights

    def add(
        self,
        places: tuple[np.ndarray, np.ndarray],
        weights: np.ndarray,
        bearings: Bearings,
        about: np.ndarray,
        views: Views,
    ) -> None:
        """A step of the tracks, at the `places` that `remember` gave them."""
        pulls = bearings.slopes, bearings.curvatures, weights
        _add(self._sums, self._abouts, *places, *pulls, about, views, self.corrections)

    def refined(self, geometry: Geometry, places: Places) -> Geometry:
        """After one more step of iteratively reweighted least squares."""
        heard = places.tallies[:, TALLY.spoke] + places.tallies[:, TALLY.clattered]
        if not len(used := np.flatnonzero(heard > LEAST_HEARD)):
            return geometry
        plan, usual, stated = places.positions[used, :2], self._usual, self._stated
        alike = np.maximum(1 - np.hypot(*(plan[:, None] - plan).T) / ECHOES_SHARED_WITHIN, 0)
        doubts = alike.sum(axis=1) * (1 + HALF_HEARD / heard[used])
        clues = self._bearings(geometry, places.positions[used], used, doubts)
        others = [*self._heights(used, doubts), *self._echoes(used, doubts)]
        clues = joined(clues, _Clues(*map(np.array, zip(*others, strict=True))))
        normal, pull = self._normal_equations(clues, len(used), np.append(geometry.trusted, 1))
        care = np.where(np.arange(POSE) < SURVEYED, self._care, 1)
        prior = _precision(self.corrections, care * usual, POSE_FREEDOM)
        of_walls = _precision(self._errors[-WALLS:], self._numbers.wall_error, WALL_FREEDOM)
        covariance = np.linalg.inv(normal + np.diag(np.append(prior, of_walls)))
        self._errors[:] = covariance @ pull
        self.corrections[:] = self.corrections.clip(-LARGEST * usual, LARGEST * usual)
        # How well this room was measured, from the corrections that are determined (MacKay 1992).
        variances = covariance.diagonal()[:-WALLS].clip(0).reshape(-1, POSE)
        squares = np.square(self.corrections / usual)[:, :SURVEYED].sum()
        determined = (1 - prior * variances)[:, :SURVEYED].sum()
        self._care = min((squares + USUAL_CARE_WEIGHT) / (determined + USUAL_CARE_WEIGHT), 1) ** 0.5
        errors, turns = stated.pose_errors.copy(), np.zeros((len(variances), 3, 3))
        errors[:, [PLACE, YAW, SIZE]] = np.maximum(np.sqrt(variances), LEAST_DOUBT * usual)[:, 1:]
        turns[:, 0, 0] = turns[:, 1, 1] = np.cos(self.corrections[:, 2])
        turns[:, 1, 0], turns[:, 2, 2] = np.sin(self.corrections[:, 2]), 1
        turns[:, 0, 1] = -turns[:, 1, 0]
        sizes = np.exp(self.corrections[:, 3, None, None])
        return geometry._replace(
            centres=stated.centres + self.corrections[:, :3] * [1, 1, 0],
            offsets=stated.offsets @ turns.mT * sizes,
            solvers=turns @ stated.solvers / sizes,
            pose_errors=errors,
        )

    def _bearings(
        self, geometry: Geometry, positions: np.ndarray, used: np.ndarray, doubts: np.ndarray
    ) -> _Clues:
        """`doubts` multiply the variances of the errors that stay with each place."""
        near, numbers = nearest_clusters(positions, geometry.centres), self._numbers
        views, sums = views_of(geometry, positions, near, numbers), self._sums[used[:, None], near]
        lasting = numbers.place_error_share * doubts[:, None, None, None] * views.echo_errors
        lasting[..., 2, 2] += numbers.tilt_error**2
        solved = np.linalg.solve(np.eye(3) + sums[..., :3] @ lasting, sums).reshape(-1, 3, 4)
        turning = views.units[..., [1, 0, 2], None] * [[1], [-1], [0]]
        by_pose = -views.jacobians[..., :2], turning, views.units[..., None]
        slopes = np.concatenate([views.jacobians, *by_pose, np.zeros((*near.shape, 3, WALLS))], 3)
        owners = np.arange(len(used)).repeat(near.shape[1])
        return _Clues(
            owners, near.ravel(), solved[..., :3], solved[..., 3:], np.concatenate(slopes)
        )

    def _heights(self, used: np.ndarray, doubts: np.ndarray) -> Iterator[tuple[object, ...]]:
        """To a flat cluster, shorter delays and a higher mouth are alike. This tells them apart."""
        misses = self._usual_height - self._abouts[used, 2] / self._abouts[used, 3]
        for index, (miss, doubt) in enumerate(zip(misses, doubts, strict=True)):
            weights = np.diag([0, 0, self._numbers.place_height_spread**-2 / doubt])
            yield index, -1, weights, weights[:, 2:] * miss, np.eye(3, 3 + POSE + WALLS)

    def _echoes(self, used: np.ndarray, doubts: np.ndarray) -> Iterator[tuple[object, ...]]:
        stated, numbers = self._stated, self._numbers
        for index, place in enumerate(used.tolist()):
            source = self._abouts[place, :3] / self._abouts[place, 3]
            for (a, wall), echo in self.echoes.found(place).items():
                chance = numbers.least_contrast + numbers.chance_contrast / echo.runs
                if (clarity := echo.contrast - chance) <= 0:
                    continue
                centre, mirrors = stated.centres[a], stated.mirrors[a]
                miss, slopes = linearised(echo, mirrors[wall], centre, source)
                blur = numbers.echo_width_share * echo.width / clarity
                walled = 1 / (1 + (wall_gap(centre, mirrors) / BESIDE_WALL) ** 2)
                path = numbers.echo_path_error + numbers.walled_path_error * walled
                variances = numbers.echo_azimuth_error**2 + blur**2, path**2 * (1 + clarity**-2)
                weights = np.diag([*np.reciprocal(variances), 0]) / doubts[index]
                yield index, a, weights, weights @ miss, slopes

    def _normal_equations(
        self, clues: _Clues, places: int, trusted: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """For all the errors, with the places' positions eliminated (the Schur complement)."""
        weights, own, count = clues.weights, clues.slopes[..., :3], len(clues.places)
        shared = np.zeros((count, 3, len(self._errors)))
        columns = POSE * clues.clusters[:, None] + np.arange(POSE)
        shared[np.arange(count)[:, None], :, columns] = clues.slopes[..., 3:-WALLS].mT
        shared[..., -WALLS:] = clues.slopes[..., -WALLS:]

        def by_place(terms: np.ndarray) -> np.ndarray:
            return np.tensordot(np.arange(places)[:, None] == clues.places, terms, 1)

        # How far each clue misses, once its place has moved to fit them all.
        unmoved, trust = clues.pulls - weights @ shared @ self._errors[:, None], np.ones((1, 1, 1))
        spreads = np.linalg.inv(POSITION_PRIOR + by_place(own.mT @ weights @ own))
        for _ in range(2):
            left = (
                unmoved
                - weights @ own @ (spreads @ by_place(trust * own.mT @ unmoved))[clues.places]
            )
            misfits = left.mT @ np.linalg.solve(weights + 1e-3 * np.eye(3), left)
            trust = (
                (CLUE_FREEDOM + 1) / (CLUE_FREEDOM + misfits) * trusted[clues.clusters, None, None]
            )
            spreads = np.linalg.inv(POSITION_PRIOR + by_place(trust * own.mT @ weights @ own))
        weighted = trust * np.concatenate([weights @ shared, clues.pulls], axis=2)
        ties = by_place(own.mT @ weighted)
        system = np.concatenate(shared).T @ np.concatenate(weighted)
        system -= np.concatenate(ties[..., :-1]).T @ np.concatenate(spreads @ ties)
        return system[:, :-1], system[:, -1]


def linearised(
    echo: Echo, wall: np.ndarray, centre: np.ndarray, source: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By how much its azimuth and extra path miss, (3, 1), and their slopes as in `_Clues`."""
    image, axis = image_in(wall, source), int(wall[steering.AXIS])
    azimuth, extra = expected_echo(centre, image, source)
    miss = [remainder(echo.azimuth - azimuth, tau)], [echo.extra_path - extra], [0]
    east, north, _ = ray = image - centre
    by_image = np.array([[-north, east, 0], ray, 0 * ray])
    by_image[:2] /= [[east**2 + north**2], [dist(image, centre)]]
    by_direct = np.outer([0, 1, 0], (centre - source) / dist(source, centre))
    slopes = np.zeros((3, 3 + POSE + WALLS))
    slopes[:, :3] = by_image * (1 - 2 * np.eye(3)[axis]) + by_direct
    slopes[:, 3:5], slopes[0, 5] = -(by_image + by_direct)[:, :2], -1
    slopes[:, 3 + POSE + 2 * axis + (wall[steering.PLACE] > 0)] = 2 * by_image[:, axis]
    return np.array(miss), slopes


def _precision(errors: np.ndarray, usual: np.ndarray | float, freedom: float) -> np.ndarray:
    """That of the Gaussian which stands in for a Student's t at these errors."""
    return np.asarray((freedom + 1) / (freedom * usual**2 + errors**2))


@kernel
def _add(
    sums: np.ndarray,
    abouts: np.ndarray,
    places: np.ndarray,
    is_new: np.ndarray,
    slopes: np.ndarray,
    curvatures: np.ndarray,
    weights: np.ndarray,
    about: np.ndarray,
    views: Views,
    corrections: np.ndarray,
) -> None:
    """Errors are those of the stated pose, at the track's own position."""
    for t in range(len(places)):
        if places[t] < 0:
            continue
        own = sums[places[t]].reshape(-1)
        for index in range(len(own)):
            own[index] *= 0 if is_new[t] else KEPT
        for i in range(4):
            abouts[places[t], i] *= 0 if is_new[t] else KEPT
            abouts[places[t], i] += (weights[t] + 1e-9) * (about[t, i] if i < 3 else 1)
        for n in range(views.near.shape[1]):
            a, turning = views.near[t, n], (views.units[t, n, 1], -views.units[t, n, 0], 0.0)
            for j in range(3):
                error = about[t, BIASES + 3 * n + j] + turning[j] * corrections[a, 2]
                error += views.units[t, n, j] * corrections[a, 3]
                for i in range(2):
                    error -= views.jacobians[t, n, j, i] * corrections[a, i]
                sums[places[t], a, j, 3] += weights[t] * slopes[t, n, j]
                for i in range(3):
                    curvature = weights[t] * curvatures[t, n, i, j]
                    sums[places[t], a, i, j] += curvature
                    sums[places[t], a, i, 3] += curvature * error
