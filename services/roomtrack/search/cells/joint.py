"""Joining the clusters cell by cell.

One talker dominates a cell at all nearby clusters at once, so their ratios multiply before any
sum over cells. A talker at x is then tested against the rivals, the talkers already known:

    evidence(x) = Σ cells log(1 − share + share · Π clusters ratio(x) / rivals).
"""

import numpy as np

from roomtrack.fastmath import ONE, ZERO, f32, fast_log
from roomtrack.frontend.cells.clusters import BANDS, CELLS, CELLS_PER_BAND
from roomtrack.frontend.cells.levels import LEVEL_UNIT_DB
from roomtrack.jit import kernel
from roomtrack.search.cells.evidence import Heard
from roomtrack.search.cells.steering import (
    PLAIN,
    add_curvature,
    add_slope,
    match,
    path_slopes,
    steer,
)
from roomtrack.tracking.small_matrices import dot, invert, times

SHARE, RIVAL_SHARE, SPLIT, TEMPER, CURVATURE, DOUBT = range(6)
LASTING_STRETCH = 0.2  # of one step's
LONGEST_MOVE = 0.25  # m in one Newton step
WIDEST = 2.0  # m, the deviation along a direction that the evidence says nothing about


@kernel
def inverse_rivals(
    near: np.ndarray, ratios: np.ndarray, presence: np.ndarray, knobs: np.ndarray
) -> np.ndarray:
    """The share's odds over how well the known talkers explain each cell at the `near` clusters.

    `ratios` is (talkers, clusters, CELLS). Either one talker has the cell everywhere, or each
    cluster hears its own; without the second case, ghosts would appear where bearings cross.
    """
    total, split = np.zeros(CELLS, np.float32), np.ones(CELLS, np.float32)
    part = np.empty(CELLS, np.float32)
    present = ZERO
    for k in range(len(presence)):
        if presence[k] > 0:
            present += presence[k]
            part[:] = knobs[RIVAL_SHARE] * presence[k]
            for a in near:
                for c in range(CELLS):
                    part[c] *= ratios[k, a, c]
            for c in range(CELLS):
                total[c] += part[c]
    for a in near:
        part[:] = ONE / (ONE + knobs[SPLIT] * present)
        for k in range(len(presence)):
            weight = knobs[SPLIT] * presence[k] / (ONE + knobs[SPLIT] * present)
            if weight > 0:
                for c in range(CELLS):
                    part[c] += weight * ratios[k, a, c]
        for c in range(CELLS):
            split[c] *= part[c]
    odds = knobs[SHARE] / (ONE - knobs[SHARE]) * (ONE + knobs[RIVAL_SHARE] * present)
    for c in range(CELLS):
        total[c] = odds / (total[c] + split[c])
    return total


@kernel
def scan(
    ratios: np.ndarray,
    rows_of_point: np.ndarray,
    start: int,
    end: int,
    inverse: np.ndarray,
    share: np.float32,
    evidence: np.ndarray,
) -> None:
    """Fill `evidence` for the grid points from `start` to `end`, which share their rivals."""
    joint = np.empty(CELLS, np.float32)
    nothing = f32(CELLS) * np.log(ONE - share)
    last = rows_of_point.shape[1] - 1
    for point in range(start, end):
        for c in range(CELLS):
            joint[c] = inverse[c]
        for a in range(last):
            row = rows_of_point[point, a]
            for c in range(CELLS):
                joint[c] *= ratios[row, c]
        row, total = rows_of_point[point, last], ZERO
        for c in range(CELLS):
            total += fast_log(ONE + joint[c] * ratios[row, c])
        evidence[point] = total + nothing


@kernel
def rate_position(
    heard: Heard, step: int, near: np.ndarray, position: np.ndarray, ratios: np.ndarray
) -> None:
    """Fill `ratios` (clusters, CELLS) for a talker at `position` in one step."""
    steering = np.empty((2, heard.mics.shape[1], 2, CELLS), np.float32)
    fit = np.empty((5, CELLS), np.float32)
    ratios[:] = ONE
    for a in near:
        count = heard.mic_counts[a]
        paths, _ = path_slopes(heard.mics[a, :count], position)
        scale = steer(paths, heard.turns_per_metre[a], heard.precisions[a], steering)
        plain = steering[PLAIN, :count]
        match(plain, scale, heard.vectors[step, a], heard.shapes[step, a], fit, ratios[a])


@kernel
def weigh_position(
    heard: Heard,
    steps: np.ndarray,
    near: np.ndarray,
    inverses: np.ndarray,
    position: np.ndarray,
    knobs: np.ndarray,
    ratios: np.ndarray,
    shares: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The evidence for a talker at `position` in each of `steps`; its gradient and curvature.

    Fills `ratios` (steps, near, CELLS), and `shares` (steps, CELLS): the cells' chance of being
    this talker's.
    """
    most, turns = heard.mics.shape[1], heard.turns_per_metre
    steering = np.empty((len(near), 2, most, 2, CELLS), np.float32)
    scales = np.empty((len(near), CELLS), np.float32)
    fits = np.empty((len(steps), len(near), 5, CELLS), np.float32)
    for n, a in enumerate(near):
        count = heard.mic_counts[a]
        paths, _ = path_slopes(heard.mics[a, :count], position)
        scale = steer(paths, turns[a], heard.precisions[a], steering[n])
        for c in range(CELLS):
            scales[n, c] = scale[c]
        for s, step in enumerate(steps):
            vectors, shape = heard.vectors[step, a], heard.shapes[step, a]
            match(steering[n, PLAIN, :count], scale, vectors, shape, fits[s, n], ratios[s, n])
    evidence = np.empty(len(steps))
    for s in range(len(steps)):
        for c in range(CELLS):
            shares[s, c] = inverses[s, c]
        for n in range(len(near)):
            for c in range(CELLS):
                shares[s, c] *= ratios[s, n, c]
        total = ZERO
        for c in range(CELLS):
            total += fast_log(ONE + shares[s, c])
            shares[s, c] /= ONE + shares[s, c]
        evidence[s] = total + CELLS * np.log(ONE - knobs[SHARE])
    gradient, curvature = np.zeros(3), np.zeros((3, 3))
    for n, a in enumerate(near):
        _, slopes = path_slopes(heard.mics[a, : heard.mic_counts[a]], position)
        slope, stiffness = np.zeros(len(slopes)), np.zeros(CELLS, np.float32)
        for s, step in enumerate(steps):
            vectors = heard.vectors[step, a]
            add_slope(
                steering[n],
                scales[n],
                turns[a],
                vectors,
                fits[s, n],
                shares[s],
                knobs[DOUBT],
                slope,
                stiffness,
            )
        pull, bend = np.zeros(4), np.zeros((4, 4))
        for m in range(len(slopes)):
            for i in range(4):
                pull[i] += slope[m] * slopes[m, i]
        add_curvature(steering[n], scales[n], heard.precisions[a], stiffness, slopes, bend)
        # Echoes stretch all of a cluster's delays by an unknown factor, which is integrated out.
        stiff = bend[3, 3] + heard.stretch_precisions[a]
        for i in range(3):
            gradient[i] += pull[i] - bend[i, 3] * pull[3] / stiff
            for j in range(3):
                curvature[i, j] += bend[i, j] - bend[i, 3] * bend[3, j] / stiff
    return evidence, gradient, curvature


@kernel
def climb(
    heard: Heard,
    steps: np.ndarray,
    near: np.ndarray,
    inverses: np.ndarray,
    start: np.ndarray,
    prior: np.ndarray,
    moves: int,
    knobs: np.ndarray,
    ratios: np.ndarray,
    shares: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, float]:
    """Climb the evidence from `start`, held back by the `prior` covariance about it.

    Returns where the climb ended and each step's evidence there, then the top, covariance and
    height of the Gaussian bump that matches the evidence at that place.
    """
    held, _ = invert(prior)
    position, temper = start.copy(), knobs[TEMPER]
    for move in range(moves + 1):
        evidence, gradient, curvature = weigh_position(
            heard, steps, near, inverses, position, knobs, ratios, shares
        )
        force = np.empty(3)
        for i in range(3):
            gradient[i] *= temper
            force[i] = gradient[i]
            for j in range(3):
                force[i] -= held[i, j] * (position[j] - start[j])
                curvature[i, j] *= temper * knobs[CURVATURE]
                curvature[i, j] += held[i, j] if move < moves else (i == j) / WIDEST**2
        covariance, _ = invert(curvature)
        if move < moves:
            shift = times(covariance, force)
            shrink = LONGEST_MOVE / max(np.sqrt(dot(shift, shift)), LONGEST_MOVE)
            for i in range(3):
                position[i] += shrink * shift[i]
    top = times(covariance, gradient)
    height = 0.5 * dot(top, gradient)
    for s in range(len(steps)):
        evidence[s] *= temper
        height += evidence[s]
    for i in range(3):
        top[i] += position[i]
    return position, evidence, top, covariance, height


@kernel
def bias_covariance(heard: Heard, near: np.ndarray, position: np.ndarray) -> np.ndarray:
    """The position error that follows when each cluster's bearing is off by about `angle`."""
    information = np.zeros((3, 3))
    for a in near:
        count = heard.mic_counts[a]
        _, slopes = path_slopes(heard.mics[a, :count], position)
        spread = 1e-9
        for m in range(count):
            for i in range(3):
                spread += (heard.mics[a, m, i] - heard.centres[a, i]) ** 2 / min(count - 1, 2)
        own = np.zeros((4, 4))
        for m in range(count):
            for i in range(4):
                for j in range(4):
                    own[i, j] += (
                        slopes[m, i] * slopes[m, j] / (spread * heard.bearing_biases[a] ** 2)
                    )
        stiff = own[3, 3] + LASTING_STRETCH**-2 * heard.stretch_precisions[a]
        for i in range(3):
            for j in range(3):
                information[i, j] += own[i, j] - own[i, 3] * own[3, j] / stiff
    for i in range(3):
        information[i, i] += 1 / 0.3**2
    return invert(information)[0]


@kernel
def leak(places, claims, position, bias, own, anywhere, nearby, reach):
    inverse, _ = invert(bias)
    total, gap = 0.0, np.zeros(3)
    for k in range(len(claims)):
        if claims[k] > own:
            for i in range(2):
                gap[i] = places[k, i] - position[i]
            total += claims[k] * (
                anywhere + nearby * np.exp(-dot(gap, times(inverse, gap)) / (2 * reach**2))
            )
    return total


@kernel
def describe(
    heard: Heard, steps: np.ndarray, near: np.ndarray, shares: np.ndarray
) -> tuple[float, np.ndarray]:
    """How many of a talker's cells are clear of the noise, and the spectrum of their voice."""
    clear, spectrum = 0.0, np.zeros((2, BANDS))
    for s, step in enumerate(steps):
        for c in range(CELLS):
            level, is_clear = 0.0, False
            for a in near:
                is_clear |= heard.clear[step, a, c]
                level += heard.levels[step, a, c // CELLS_PER_BAND]
            if is_clear:
                clear += shares[s, c]
                weight = shares[s, c] ** 2 / CELLS_PER_BAND
                spectrum[0, c // CELLS_PER_BAND] += weight
                spectrum[1, c // CELLS_PER_BAND] += weight * level * LEVEL_UNIT_DB / len(near)
    for band in range(BANDS):
        spectrum[1, band] /= spectrum[0, band] + 1e-30
    return clear, spectrum
