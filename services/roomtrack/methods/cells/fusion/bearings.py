"""What one step says about a source's bearing from each cluster.

A bearing is the unit vector towards the source plus a lasting bias, which the filter estimates.
The step's log likelihood is summarised by its slope and curvature in that vector.
"""

from typing import NamedTuple

import numpy as np

from roomtrack.core.fastmath import ONE
from roomtrack.jit import kernel
from roomtrack.methods.cells.edge.clusters import CELLS
from roomtrack.methods.cells.edge.kernels import inner
from roomtrack.methods.cells.fusion.evidence import Geometry, Heard
from roomtrack.methods.cells.fusion.small_matrices import distance, towards
from roomtrack.methods.cells.fusion.steering import (
    AXIS,
    DIRECT,
    ECHO,
    PATHS,
    PLACE,
    STRENGTH,
    paths_at,
    steer,
)
from roomtrack.methods.cells.fusion.table import AIM, BASE, PEAK, SHARPNESS
from roomtrack.methods.cells.lanes import (
    aligned,
    at_least,
    complex_at,
    conj,
    each,
    put,
    re,
    real_at,
    sqrt,
    squared,
    total,
)
from roomtrack.methods.cells.tuning import Tuning

BIASES = 6  # where they start in a state, after the position and the velocity
USUAL_REACH, BESIDE_WALL = 2.5, 0.4  # m
UNSURE_SIZE = 0.06  # of a lone array, which nothing can true up
# A cell's terms are its three slopes, and then these. The last is its chance of being the source's.
STIFFNESS, CERTAINTY, OWN, CELL_TERMS = 3, 4, 5, 6


class Aim(NamedTuple):
    """The steering at one state, by near cluster."""

    rows: np.ndarray  # (near, 4, PATHS, mics, 2, CELLS): see `steer`
    metrics: np.ndarray  # (near, 3, 3, CELLS): how fast a cell's fit falls off the bearing
    leeways: np.ndarray  # (near, 3, CELLS): the slope by which any sound would fit the echo better
    blurs: np.ndarray  # (near, CELLS): the misfit that the state's uncertainty explains
    terms: np.ndarray  # (near, CELL_TERMS, CELLS), of the step last matched


def new_aims(count: int, near: int, mics: int) -> Aim:
    """With a leading axis of `count`."""
    shapes = (4, PATHS, mics, 2), (3, 3), (3,), (), (CELL_TERMS,)
    return Aim(*(aligned(np.zeros((count, near, *shape, CELLS), np.float32)) for shape in shapes))


@kernel
def aim_of(aims: Aim, k: int) -> Aim:
    return Aim(aims.rows[k], aims.metrics[k], aims.leeways[k], aims.blurs[k], aims.terms[k])


@kernel
def jacobian(geometry: Geometry, a: int, position: np.ndarray) -> np.ndarray:
    """The bearing's slope in the position, from the exact paths, so that it holds close by too."""
    slopes, gap = np.zeros((3, 3)), np.empty(3)
    for m in range(geometry.mic_counts[a]):
        square = 1e-4
        for j in range(3):
            gap[j] = position[j] - geometry.centres[a, j] - geometry.offsets[a, m, j]
            square += gap[j] ** 2
        for i in range(3):
            for j in range(3):
                slopes[i, j] -= geometry.solvers[a, i, m] * gap[j] / np.sqrt(square)
    return slopes


@kernel
def walledness(geometry: Geometry, a: int) -> float:
    """1 for a cluster right on a wall, and 0 far from any."""
    wall = geometry.mirrors[a, 0]
    gap = geometry.centres[a, int(wall[AXIS])] - wall[PLACE]
    return float((wall[STRENGTH] > 0) / (1 + (gap / BESIDE_WALL) ** 2))


@kernel
def usual_bias(
    geometry: Geometry, a: int, position: np.ndarray, with_pose: bool, tuning: Tuning
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance of a cluster's lasting error, from echoes and perhaps its pose."""
    centre = geometry.centres[a]
    reach, unit = distance(position, centre, 3), towards(centre, position)
    size = (reach / USUAL_REACH) ** tuning.distance_power
    size /= 1 + geometry.spreads[a] / tuning.halving_spread
    size *= 1 + tuning.wall_gain * walledness(geometry, a)
    across, along = (tuning.echo_turn * size) ** 2, (tuning.echo_stretch * size) ** 2
    place_error, yaw_error = geometry.pose_errors[a, 0], geometry.pose_errors[a, 1]
    if with_pose:
        across += yaw_error**2 + (place_error / max(reach, 0.3)) ** 2
        along += (0.01 if yaw_error else UNSURE_SIZE) ** 2
    # Unresolved floor and ceiling echoes come more steeply, which shortens a flat cluster's delays.
    shrink = tuning.mean_shrink * size * reach / (reach + USUAL_REACH)
    mean, covariance = np.empty(3), np.empty((3, 3))
    for i in range(3):
        mean[i] = -shrink * unit[i]
        for j in range(3):
            covariance[i, j] = (along - across) * unit[i] * unit[j] + across * (i == j)
    return mean, covariance


@kernel
def bearing_covariance(slopes: np.ndarray, n: int, covariance: np.ndarray) -> np.ndarray:
    at, spread = BIASES + 3 * n, np.empty((3, 3))
    for i in range(3):
        for j in range(3):
            entry = covariance[at + i, at + j]
            for p in range(3):
                entry += slopes[i, p] * covariance[p, at + j] + slopes[j, p] * covariance[p, at + i]
                for q in range(3):
                    entry += slopes[i, p] * covariance[p, q] * slopes[j, q]
            spread[i, j] = entry
    return spread


@kernel
def take_aim(
    geometry: Geometry,
    near: np.ndarray,
    mean: np.ndarray,
    covariance: np.ndarray,
    tuning: Tuning,
    aim: Aim,
) -> None:
    position, metrics, blurs = mean[:3], aim.metrics, aim.blurs
    for n, a in enumerate(near):
        mics, rows = geometry.mic_counts[a], aim.rows[n]
        steer(
            geometry.offsets[a, :mics],
            geometry.centres[a],
            geometry.mirrors[a],
            geometry.whiteners[a],
            geometry.turns_per_metre,
            position,
            mean[BIASES + 3 * n : BIASES + 3 * n + 3],
            rows,
        )
        spread = bearing_covariance(jacobian(geometry, a, position), n, covariance)
        blur, echo, shared = each(0), rows[0, ECHO], np.zeros((3, 2, CELLS), np.float32)
        left = at_least(1 - re(inner(echo, echo, mics)), 0.01)
        leeway = 2 * tuning.echo_leeway / (left * (left + tuning.echo_leeway * (1 - left)))
        for i in range(3):
            put(leeway * re(inner(echo, rows[1 + i, ECHO], mics)), aim.leeways, n, i)
            put(inner(echo, rows[1 + i, DIRECT], mics), shared, i)
            for j in range(i + 1):
                metric = re(inner(rows[1 + i, DIRECT], rows[1 + j, DIRECT], mics))
                metric -= re(conj(complex_at(shared, i)) * complex_at(shared, j))
                put(metric, metrics, n, i, j)
                blur += tuning.blur_scale * spread[i, j] * (1 + (i != j)) * metric
        put(at_least(blur, 0), blurs, n)


@kernel
def match(
    geometry: Geometry,
    heard: Heard,
    step: int,
    near: np.ndarray,
    aim: Aim,
    aim_sharpness: float,
    ratios: np.ndarray,
) -> None:
    """Fill the `near` rows of `ratios` (clusters, CELLS), and the aim's terms."""
    for n, a in enumerate(near):
        mics, unit, shape = geometry.mic_counts[a], heard.vectors[step, a], heard.shapes[step, a]
        rows, direct = aim.rows[n], inner(aim.rows[n, 0, DIRECT], unit, mics)
        echoing = mics * (paths_at(geometry.centres[a], geometry.mirrors[a]) > ECHO)
        echo = inner(rows[0, ECHO], unit, echoing)
        misfit = at_least(1 - squared(direct) - squared(echo), 0)
        narrowness = 1 / (1 + real_at(shape, SHARPNESS) * real_at(aim.blurs, n))
        sharpness, base = real_at(shape, SHARPNESS) * narrowness, real_at(shape, BASE)
        height = real_at(shape, PEAK) * sqrt(narrowness)
        put(base + height * squared(squared(1 / (1 + sharpness * misfit))), ratios, a)
        root = 1 / (1 + aim_sharpness * sharpness * misfit)
        peak = height * squared(squared(root))
        weight = real_at(shape, AIM) * peak / (base + peak)
        rise = 8 * aim_sharpness * sharpness * root * weight
        put(root * peak / (base + peak), aim.terms, n, CERTAINTY)
        put(rise * squared(direct), aim.terms, n, STIFFNESS)
        for i in range(3):
            slope = re(conj(direct) * inner(rows[1 + i, DIRECT], unit, mics))
            slope += re(conj(echo) * inner(rows[1 + i, ECHO], unit, echoing))
            put(rise * slope - weight * real_at(aim.leeways, n, i), aim.terms, n, i)


@kernel
def add_bearings(
    aim: Aim,
    near: np.ndarray,
    hears: np.ndarray,
    joined: np.ndarray,
    tuning: Tuning,
    slopes: np.ndarray,
    curvatures: np.ndarray,
) -> None:
    """Add to `slopes` (near, 3) and `curvatures` (near, 3, 3), given `joint.join`'s result."""
    odds, terms = real_at(joined, len(near)), aim.terms
    for n, a in enumerate(near):
        own = odds / (1 + odds) * (1 - (ONE - hears[a]) / real_at(joined, n))
        put(own, terms, n, OWN)
        certainty = tuning.doubtful_curvature + own * real_at(terms, n, CERTAINTY)
        stiffness = tuning.curvature_scale * own * real_at(terms, n, STIFFNESS) * certainty
        for i in range(3):
            slopes[n, i] += total(own * real_at(terms, n, i))
            for j in range(i + 1):
                curvatures[n, i, j] += total(stiffness * real_at(aim.metrics, n, i, j))
                curvatures[n, j, i] = curvatures[n, i, j]
