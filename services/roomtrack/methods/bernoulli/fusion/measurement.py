"""A track's position measurement: its bearing from each cluster."""

from typing import NamedTuple

import numpy as np

from roomtrack.filters.lmb import Measurements
from roomtrack.jit import kernel
from roomtrack.methods.bernoulli.fusion.geometry import Geometry, Views
from roomtrack.methods.bernoulli.fusion.likelihood import Likelihood
from roomtrack.methods.bernoulli.fusion.motion import BIASES
from roomtrack.methods.bernoulli.fusion.numbers import Numbers
from roomtrack.methods.bernoulli.fusion.steering import AXIS, PLACE, wall_gap

SPARE = 3  # rows after the bearings', for a measurement of the position itself
AT_WALL = 0.25  # m


class Bearings(NamedTuple):
    """By track and near cluster: a quadratic log likelihood of the bearing."""

    slopes: np.ndarray  # (3,)
    curvatures: np.ndarray  # (3, 3)


def bearings_of(
    likelihood: Likelihood, views: Views, geometry: Geometry, weights: np.ndarray, numbers: Numbers
) -> Bearings:
    """The likelihood's own, which take the cells for independent and the echoes for known, put
    right for both. `weights` (tracks,) scale them."""
    seen = views.near, views.reaches, views.units
    return Bearings(
        *_correct(likelihood.slopes, likelihood.curvatures, *seen, geometry, weights, numbers)
    )


def measurements_of(bearings: Bearings, about: np.ndarray, views: Views) -> Measurements:
    """Linearised `about` each track's state."""
    return Measurements(
        *_rows(bearings.slopes, bearings.curvatures, about, views.near, views.jacobians)
    )


def add_position(
    measurements: Measurements, track: int, position: np.ndarray, covariance: np.ndarray
) -> None:
    root = np.linalg.inv(np.linalg.cholesky(covariance))
    measurements.rows[track, -SPARE:, :3], measurements.values[track, -SPARE:] = (
        root,
        root @ position,
    )


@kernel
def _correct(
    slopes: np.ndarray,
    curvatures: np.ndarray,
    near: np.ndarray,
    reaches: np.ndarray,
    units: np.ndarray,
    geometry: Geometry,
    weights: np.ndarray,
    numbers: Numbers,
) -> tuple[np.ndarray, np.ndarray]:
    count, clusters = near.shape
    new_slopes, new_curvatures = np.empty((count, clusters, 3)), np.empty((count, clusters, 3, 3))
    for t in range(count):
        for n in range(clusters):
            a, own = near[t, n], curvatures[t, n]
            wall, spread = geometry.mirrors[a, 0], geometry.spreads[a]
            weight = weights[t] * numbers.bearing_weight * (1 + spread / numbers.doubling_spread)
            weight /= 1 + weight * (own[0, 0] + own[1, 1] + own[2, 2]) * numbers.step_error**2
            real = numbers.curvature_scale * (1 - numbers.chance_fit / (geometry.mic_counts[a] - 1))
            # Floor and ceiling echoes come more steeply, which shortens a cluster's delays. Right
            # beside a wall, the steering overdoes that wall's pull.
            small = 1 / (1 + spread / numbers.halving_spread)
            shrink = numbers.mean_shrink * small * reaches[t, n] / (reaches[t, n] + 2.5)
            walled = 1 / (1 + (wall_gap(geometry.centres[a], geometry.mirrors[a]) / AT_WALL) ** 2)
            push = numbers.wall_push * small * walled * (1 if wall[PLACE] == 0 else -1)
            for i in range(3):
                new_slopes[t, n, i] = weight * slopes[t, n, i]
                for j in range(3):
                    new_curvatures[t, n, i, j] = weight * real * own[i, j]
                    bend = push * (j == wall[AXIS]) - shrink * units[t, n, j]
                    new_slopes[t, n, i] -= new_curvatures[t, n, i, j] * bend
    return new_slopes, new_curvatures


@kernel
def _rows(
    slopes: np.ndarray,
    curvatures: np.ndarray,
    about: np.ndarray,
    near: np.ndarray,
    jacobians: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """A curvature LLᵀ and a slope g measure Lᵀ · (the bearing's change) as L⁻¹g, with unit noise.

    A flat cluster says nothing along one axis, and a line along two; those columns of L stay zero.
    """
    count, clusters = near.shape
    rows = np.zeros((count, 3 * clusters + SPARE, about.shape[1]))
    values, gaps = np.zeros((count, 3 * clusters + SPARE)), np.zeros(3)
    for t in range(count):
        for n in range(clusters):
            own, at = curvatures[t, n], BIASES + 3 * n
            root = rows[t, 3 * n : 3 * n + 3, at : at + 3]  # Lᵀ
            for j in range(3):
                gaps[j] = slopes[t, n, j]
                for i in range(j, 3):
                    root[j, i] = own[j, i]
                for k in range(j):
                    gaps[j] -= root[k, j] * gaps[k]
                    for i in range(j, 3):
                        root[j, i] -= root[k, i] * root[k, j]
                least = 1e-5 * (own[0, 0] + own[1, 1] + own[2, 2]) + 1e-9
                scale = 1 / np.sqrt(root[j, j]) if root[j, j] > least else 0.0
                values[t, 3 * n + j] = gaps[j] = gaps[j] * scale
                for i in range(j, 3):
                    root[j, i] *= scale
                    values[t, 3 * n + j] += root[j, i] * about[t, at + i]
                    for q in range(3):
                        rows[t, 3 * n + j, q] += root[j, i] * jacobians[t, n, i, q]
                        values[t, 3 * n + j] += root[j, i] * jacobians[t, n, i, q] * about[t, q]
    return rows, values
