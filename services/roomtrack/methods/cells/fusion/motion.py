"""One source's filter: interacting multiple models (Blom and Bar-Shalom 1988) of four gaits.

A state is the position, the velocity, and the bias of each near cluster's bearing. Estimating the
biases keeps a cluster that hears much, but hears it askew, from outvoting the others.
"""

from typing import NamedTuple

import numpy as np

from roomtrack.jit import kernel
from roomtrack.methods.cells.edge.clusters import STEP
from roomtrack.methods.cells.fusion.bearings import BIASES, jacobian, usual_bias
from roomtrack.methods.cells.fusion.evidence import Geometry
from roomtrack.methods.cells.fusion.small_matrices import (
    copy_into,
    discount,
    distance,
    dot,
    product,
    times,
    towards,
)
from roomtrack.methods.cells.fusion.space import Bounds
from roomtrack.methods.cells.tuning import Tuning

SEATED, STANDING, WALKING, TURNING = range(GAITS := 4)
SUMMARY = GAITS  # the mixture's own mean and covariance follow the gaits'
BORN_SPEED = 0.5  # m/s
ON_SPHERE = 0.05  # m


class Belief(NamedTuple):
    weights: np.ndarray  # (GAITS,)
    means: np.ndarray  # (GAITS + 1, state)
    covariances: np.ndarray  # (GAITS + 1, state, state)


@kernel
def _mix(weights: np.ndarray, parts: Belief, mean: np.ndarray, covariance: np.ndarray) -> None:
    size, gap = len(mean), np.empty(len(mean))
    for i in range(size):
        mean[i] = 0
        for k in range(GAITS):
            mean[i] += weights[k] * parts.means[k, i]
        for j in range(size):
            covariance[i, j] = 0
    for k in range(GAITS):
        weight, own = weights[k], parts.covariances[k]
        if weight > 0:
            for i in range(size):
                gap[i] = parts.means[k, i] - mean[i]
            for i in range(size):
                for j in range(size):
                    covariance[i, j] += weight * (own[i, j] + gap[i] * gap[j])


@kernel
def summarise(belief: Belief) -> None:
    _mix(belief.weights, belief, belief.means[SUMMARY], belief.covariances[SUMMARY])


@kernel
def _relax(mean: np.ndarray, covariance: np.ndarray, kept: np.ndarray, usual: np.ndarray) -> None:
    for i in range(len(mean)):
        mean[i] = usual[i] + kept[i] * (mean[i] - usual[i])
        for j in range(len(mean)):
            covariance[i, j] *= kept[i] * kept[j]


@kernel
def _usual_state(
    geometry: Geometry, near: np.ndarray, position: np.ndarray, tuning: Tuning
) -> tuple[np.ndarray, np.ndarray]:
    """A state that holds the biases' means, and their covariances (near, 3, 3)."""
    usual, spreads = np.zeros(BIASES + 3 * len(near)), np.empty((len(near), 3, 3))
    for n, a in enumerate(near):
        mean, spread = usual_bias(geometry, a, position, True, tuning)
        copy_into(usual[BIASES + 3 * n : BIASES + 3 * n + 3], mean)
        copy_into(spreads[n], spread)
    return usual, spreads


@kernel
def _add_bias_noise(covariance: np.ndarray, spreads: np.ndarray, kept: np.ndarray) -> None:
    for n in range(len(spreads)):
        at = BIASES + 3 * n
        for i in range(3):
            for j in range(3):
                covariance[at + i, at + j] += (1 - kept[at] ** 2) * spreads[n, i, j]


@kernel
def start(
    belief: Belief,
    geometry: Geometry,
    near: np.ndarray,
    position: np.ndarray,
    spread: float,
    bounds: Bounds,
    tuning: Tuning,
) -> None:
    """Somewhere within `spread` of `position`, at a usual height."""
    usual, spreads = _usual_state(geometry, near, position, tuning)
    walking = tuning.born_walking
    standing = (1 - walking) * tuning.born_standing
    copy_into(
        belief.weights, np.array([1 - walking - standing, standing, 0.9 * walking, 0.1 * walking])
    )
    for k in range(GAITS):
        mean, covariance = belief.means[k], belief.covariances[k]
        usual[0], usual[1], usual[2] = position[0], position[1], position[2]
        copy_into(mean, usual)
        copy_into(covariance, np.zeros(covariance.shape))
        _add_bias_noise(covariance, spreads, np.zeros(len(mean)))
        for i in range(2):
            covariance[i, i], covariance[3 + i, 3 + i] = (
                spread**2,
                (BORN_SPEED * (k >= WALKING)) ** 2,
            )
        covariance[2, 2] = (tuning.height_spread + bounds.extra_height_spread) ** 2
        if not bounds.radius:
            mean[2] = bounds.heights[min(k, 1)]
    summarise(belief)


@kernel
def predict(
    belief: Belief,
    geometry: Geometry,
    near: np.ndarray,
    renewed: np.ndarray,
    bounds: Bounds,
    tuning: Tuning,
) -> None:
    """`renewed` marks the clusters that have just become near."""
    switches = np.zeros((GAITS, GAITS))  # to, from
    switches[TURNING, SEATED] = switches[TURNING, STANDING] = tuning.get_up
    switches[SEATED, STANDING] = switches[STANDING, SEATED] = tuning.change_posture
    switches[STANDING, WALKING] = switches[STANDING, TURNING] = switches[SEATED, TURNING] = (
        tuning.sit_down
    )
    switches[TURNING, WALKING], switches[WALKING, TURNING] = tuning.start_turn, tuning.end_turn
    for k in range(GAITS):
        switches[k, k] = 1 - (switches[0, k] + switches[1, k] + switches[2, k] + switches[3, k])
    before = Belief(belief.weights.copy(), belief.means.copy(), belief.covariances.copy())
    usual, spreads = _usual_state(geometry, near, belief.means[SUMMARY, :3], tuning)
    kept, origins = np.ones(len(usual)), np.empty(GAITS)
    for k in range(GAITS):
        mean, covariance = belief.means[k], belief.covariances[k]
        belief.weights[k] = 1e-12
        for origin in range(GAITS):
            belief.weights[k] += switches[k, origin] * before.weights[origin]
        for origin in range(GAITS):
            origins[origin] = switches[k, origin] * before.weights[origin] / belief.weights[k]
        _mix(origins, before, mean, covariance)
        usual[2] = bounds.heights[min(k, 1)]
        kept[2] = np.exp(-STEP / tuning.height_seconds * (1 + 3 * (k >= WALKING)))
        kept[3] = kept[4] = 0 if k < WALKING else 1 - tuning.drag
        walked = STEP * kept[3] * np.hypot(mean[3], mean[4])
        remains = np.exp(-STEP / tuning.bias_seconds - walked / tuning.bias_walk)
        for i in range(BIASES, len(mean)):
            kept[i] = 0 if renewed[(i - BIASES) // 3] else remains
        _relax(mean, covariance, kept, usual)
        _add_bias_noise(covariance, spreads, kept)
        height_spread = tuning.height_spread + bounds.extra_height_spread
        covariance[2, 2] += (1 - kept[2] ** 2) * height_spread**2
        kick = 0.0 if k < WALKING else tuning.walk_kick if k == WALKING else tuning.turn_kick
        for i in range(2):
            covariance[i, i] += tuning.sway**2 * STEP
            covariance[3 + i, 3 + i] += (kick * STEP) ** 2
            mean[i] += STEP * mean[3 + i]
            for j in range(len(mean)):
                covariance[i, j] += STEP * covariance[3 + i, j]
            for j in range(len(mean)):
                covariance[j, i] += STEP * covariance[j, 3 + i]
    summarise(belief)


@kernel
def weigh(
    belief: Belief,
    about: np.ndarray,
    slopes: np.ndarray,
    bias: int,
    slope: np.ndarray,
    curvature: np.ndarray,
    logs: np.ndarray,
) -> None:
    """Update each gait by a quadratic log likelihood, and add its expected value to `logs`.

    It is one of y = `slopes`·position, plus the bias that starts at index `bias` unless that is 0,
    and its `slope` and `curvature` are those at the state `about`.
    """
    size = len(about)
    cross, gain, gap = np.empty((3, size)), np.empty((3, size)), np.empty(3)
    spread, pull = np.empty((3, 3)), np.empty(3)
    for k in range(GAITS):
        mean, covariance = belief.means[k], belief.covariances[k]
        for i in range(3):
            gap[i] = mean[bias + i] - about[bias + i] if bias else 0.0
            for s in range(size):
                cross[i, s] = covariance[bias + i, s] if bias else 0.0
            for p in range(3):
                gap[i] += slopes[i, p] * (mean[p] - about[p])
                for s in range(size):
                    cross[i, s] += slopes[i, p] * covariance[p, s]
            for j in range(3):
                spread[i, j] = dot(slopes[j], cross[i]) + (cross[i, bias + j] if bias else 0.0)
        for i in range(3):
            pull[i] = slope[i] - dot(curvature[i], gap)
        inverse, volume = discount(curvature, spread)
        force, stiffness = times(inverse, pull), product(inverse, curvature)
        logs[k] += 0.5 * (dot(slope, gap) + dot(pull, gap) + dot(pull, times(spread, force)))
        logs[k] -= 0.5 * np.log(max(volume, 1.0))
        for i in range(3):
            for s in range(size):
                mean[s] += force[i] * cross[i, s]
                gain[i, s] = stiffness[i, 0] * cross[0, s] + stiffness[i, 1] * cross[1, s]
                gain[i, s] += stiffness[i, 2] * cross[2, s]
        for s in range(size):
            x, y, z = cross[0, s], cross[1, s], cross[2, s]
            for t in range(size):
                covariance[s, t] -= x * gain[0, t] + y * gain[1, t] + z * gain[2, t]


@kernel
def update(
    belief: Belief,
    geometry: Geometry,
    near: np.ndarray,
    about: np.ndarray,
    slopes: np.ndarray,
    curvatures: np.ndarray,
    trust: float,
    bounds: Bounds,
    tuning: Tuning,
) -> float:
    """Take a step's bearings, times `trust`. Returns the log of their likelihood over `about`'s."""
    logs, position = np.zeros(GAITS), about[:3]
    for n, a in enumerate(near):
        _, own_error = usual_bias(geometry, a, position, False, tuning)
        weight = trust * (1 + geometry.spreads[a] / tuning.doubling_spread)
        real = 1 - tuning.chance_fit / (geometry.mic_counts[a] - 1)
        slope, curvature = weight * slopes[n], weight * real * curvatures[n]
        inverse, _ = discount(curvature, tuning.step_bias_share * own_error)
        slope, curvature = times(inverse, slope), product(inverse, curvature)
        weigh(
            belief, about, jacobian(geometry, a, position), BIASES + 3 * n, slope, curvature, logs
        )
    for k in range(GAITS):
        logs[k] *= tuning.gait_gain
    return conclude(belief, logs, bounds)


@kernel
def conclude(belief: Belief, logs: np.ndarray, bounds: Bounds) -> float:
    """Weigh the gaits by `logs`, and keep each within the bounds."""
    highest, total = max(logs[0], logs[1], logs[2], logs[3]), 0.0
    for k in range(GAITS):
        belief.weights[k] = belief.weights[k] * np.exp(logs[k] - highest) + 1e-12
        total += belief.weights[k]
    if bounds.radius:
        about, outwards = belief.means[SUMMARY], np.zeros((3, 3))
        copy_into(outwards[0], towards(bounds.centre, about[:3]))
        slope, curvature = np.zeros(3), np.eye(3) / ON_SPHERE**2
        slope[0] = (bounds.radius - distance(bounds.centre, about[:3], 3)) / ON_SPHERE**2
        weigh(belief, about, outwards, 0, slope, curvature, np.zeros(GAITS))
    for k in range(GAITS):
        belief.weights[k] /= total
        mean, covariance = belief.means[k], belief.covariances[k]
        for plane in bounds.planes:
            outside = plane[3] - dot(plane, mean)
            if outside > 0:
                outwards_speed = min(dot(plane, mean[3:]), 0)
                for i in range(3):
                    mean[i] += outside * plane[i]
                    mean[3 + i] -= outwards_speed * plane[i]
        for i in range(len(mean)):  # rounding would otherwise pull the halves apart
            for j in range(i):
                covariance[i, j] = covariance[j, i] = (covariance[i, j] + covariance[j, i]) / 2
    summarise(belief)
    return float(highest + np.log(total))
