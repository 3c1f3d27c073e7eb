"""Finding the top of the joint evidence near a position, and the shape of its peak."""

import numpy as np

from roomtrack.jit import kernel
from roomtrack.methods.cells.edge.clusters import CELLS
from roomtrack.methods.cells.fusion.evidence import Heard
from roomtrack.methods.cells.fusion.joint import Weighing, join
from roomtrack.methods.cells.fusion.small_matrices import dot, invert, times
from roomtrack.methods.cells.fusion.steering import (
    FIT_ROWS,
    PLAIN,
    STRETCH,
    add_curvature,
    add_slope,
    match,
    path_slopes,
    steer,
)

LONGEST_MOVE = 0.25  # m in one Newton step
WIDEST = 2.0  # m, the deviation along a direction that the evidence says nothing about
WIDEST_BIAS = 0.35  # m
LASTING_STRETCH = 0.8  # the part of one step's stretch that is the same in the next


@kernel
def _add_without_stretch(bend: np.ndarray, stiff: float, weight: float, total: np.ndarray) -> None:
    """Add a curvature in position and stretch, (4, 4), with the stretch integrated out."""
    for i in range(3):
        for j in range(3):
            total[i, j] += weight * (bend[i, j] - bend[i, STRETCH] * bend[STRETCH, j] / stiff)


@kernel
def _distance(first: np.ndarray, second: np.ndarray) -> float:
    square = 0.0
    for i in range(3):
        square += (first[i] - second[i]) ** 2
    return float(np.sqrt(square))


@kernel
def _say(centre: np.ndarray, position: np.ndarray, weighing: Weighing) -> np.float32:
    """Right beside a cluster, every bearing is a short move away, so any echo would fit."""
    return np.float32(min(max(2 * _distance(centre, position) / weighing.close - 1, 0), 1))


@kernel
def rate_position(
    heard: Heard,
    step: int,
    near: np.ndarray,
    position: np.ndarray,
    weighing: Weighing,
    ratios: np.ndarray,
) -> None:
    """Fill the `near` rows of `ratios` (clusters, CELLS) for a talker at `position`."""
    steering = np.empty((2, heard.mics.shape[1], 2, CELLS), np.float32)
    fit, scale = np.empty((FIT_ROWS, CELLS), np.float32), np.empty(CELLS, np.float32)
    for a in near:
        slopes = path_slopes(heard.mics[a, : heard.mic_counts[a]], position)
        steer(slopes, heard.turns_per_metre[a], heard.precisions[a], steering, scale)
        plain, say = steering[PLAIN, : len(slopes)], _say(heard.centres[a], position, weighing)
        match(plain, scale, heard.vectors[step, a], heard.shapes[step, a], say, fit, ratios[a])


@kernel
def weigh_position(
    heard: Heard,
    steps: np.ndarray,
    near: np.ndarray,
    inverses: np.ndarray,
    position: np.ndarray,
    weighing: Weighing,
    ratios: np.ndarray,
    shares: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The evidence for a talker at `position` in each of `steps`; its gradient and curvature.

    Fills `ratios` (steps, near, CELLS), and `shares` (steps, CELLS): the cells' chance of being
    this talker's.
    """
    turns = heard.turns_per_metre
    steering = np.empty((len(near), 2, heard.mics.shape[1], 2, CELLS), np.float32)
    scales = np.empty((len(near), CELLS), np.float32)
    fits = np.empty((len(steps), len(near), FIT_ROWS, CELLS), np.float32)
    for n, a in enumerate(near):
        slopes = path_slopes(heard.mics[a, : heard.mic_counts[a]], position)
        steer(slopes, turns[a], heard.precisions[a], steering[n], scales[n])
        plain, say = steering[n, PLAIN, : len(slopes)], _say(heard.centres[a], position, weighing)
        for s, step in enumerate(steps):
            vectors, shape = heard.vectors[step, a], heard.shapes[step, a]
            match(plain, scales[n], vectors, shape, say, fits[s, n], ratios[s, n])
    evidence = np.empty(len(steps))
    for s in range(len(steps)):
        evidence[s] = join(inverses[s], ratios[s], weighing, shares[s])
    gradient, curvature = np.zeros(3), np.zeros((3, 3))
    for n, a in enumerate(near):
        slopes = path_slopes(heard.mics[a, : heard.mic_counts[a]], position)
        pull, bend, stiffness = np.zeros(4), np.zeros((4, 4)), np.zeros(CELLS, np.float32)
        for s, step in enumerate(steps):
            cells = heard.vectors[step, a], fits[s, n], shares[s]
            add_slope(steering[n], scales[n], turns[a], *cells, weighing, slopes, pull, stiffness)
        add_curvature(steering[n], scales[n], heard.precisions[a], stiffness, slopes, bend)
        weight = weighing.aim / (1 + (_distance(heard.centres[a], position) / weighing.far) ** 2)
        stiff = bend[STRETCH, STRETCH] + heard.stretch_precisions[a]
        for i in range(3):
            gradient[i] += weight * (pull[i] - bend[i, STRETCH] * pull[STRETCH] / stiff)
        _add_without_stretch(bend, stiff, weight * weighing.curvature, curvature)
    return evidence, gradient, curvature


@kernel
def newton_move(
    position: np.ndarray,
    gradient: np.ndarray,
    curvature: np.ndarray,
    start: np.ndarray,
    prior: np.ndarray,
) -> np.ndarray:
    """The next position uphill, held back by the `prior` covariance about `start`."""
    stiffness, _ = invert(prior)
    force = np.empty(3)
    for i in range(3):
        force[i] = gradient[i]
        for j in range(3):
            force[i] -= stiffness[i, j] * (position[j] - start[j])
            stiffness[i, j] += curvature[i, j]
    moved = times(invert(stiffness)[0], force)
    shrink = LONGEST_MOVE / max(np.sqrt(dot(moved, moved)), LONGEST_MOVE)
    for i in range(3):
        moved[i] = position[i] + shrink * moved[i]
    return moved


@kernel
def bump(gradient: np.ndarray, curvature: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The offset, covariance and extra height of the Gaussian with this slope and curvature."""
    bounded = curvature.copy()
    for i in range(3):
        bounded[i, i] += WIDEST**-2
    covariance, _ = invert(bounded)
    offset = times(covariance, gradient)
    return offset, covariance, 0.5 * dot(offset, gradient)


@kernel
def bias_covariance(heard: Heard, near: np.ndarray, position: np.ndarray) -> np.ndarray:
    """The position error that follows from each cluster's lasting error in bearing."""
    information = np.zeros((3, 3))
    for a in near:
        slopes = path_slopes(heard.mics[a, : heard.mic_counts[a]], position)
        bend = np.zeros((4, 4))
        for m in range(len(slopes)):
            for i in range(4):
                for j in range(4):
                    bend[i, j] += slopes[m, i] * slopes[m, j] / heard.path_biases[a] ** 2
        stiff = bend[STRETCH, STRETCH] + heard.stretch_precisions[a] / LASTING_STRETCH**2
        _add_without_stretch(bend, stiff, 1.0, information)
    for i in range(3):
        information[i, i] += WIDEST_BIAS**-2
    return invert(information)[0]
