"""Interacting multiple models (Blom and Bar-Shalom 1988) over (x, y, z, vx, vy, vz).

`weights` is (modes,), `means` (modes, 6) and `covariances` (modes, 6, 6). All change in place.
"""

import numpy as np

from roomtrack.jit import kernel
from roomtrack.methods.cells.fusion.small_matrices import dot, invert, times

SIZE = 6


@kernel
def collapse(
    weights: np.ndarray, means: np.ndarray, covariances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance of a mixture whose weights sum to 1."""
    mean, covariance = np.zeros(SIZE), np.zeros((SIZE, SIZE))
    for k in range(len(weights)):
        for i in range(SIZE):
            mean[i] += weights[k] * means[k, i]
    for k in range(len(weights)):
        for i in range(SIZE):
            for j in range(SIZE):
                spread = (means[k, i] - mean[i]) * (means[k, j] - mean[j])
                covariance[i, j] += weights[k] * (covariances[k, i, j] + spread)
    return mean, covariance


@kernel
def predict(
    weights: np.ndarray,
    means: np.ndarray,
    covariances: np.ndarray,
    switches: np.ndarray,
    transitions: np.ndarray,
    noises: np.ndarray,
) -> None:
    """Mix the modes by `switches` (to, from), then move each by its own model."""
    before, old_means, old_covariances = weights.copy(), means.copy(), covariances.copy()
    origins = np.empty(len(weights))
    for k in range(len(weights)):
        weights[k] = dot(switches[k], before)
        for source in range(len(weights)):
            origins[source] = switches[k, source] * before[source] / weights[k]
        mean, covariance = collapse(origins, old_means, old_covariances)
        for i in range(SIZE):
            means[k, i] = dot(transitions[k, i], mean)
            row = times(covariance, transitions[k, i])
            for j in range(SIZE):
                covariances[k, i, j] = dot(transitions[k, j], row) + noises[k, i, j]


@kernel
def update(
    weights: np.ndarray,
    means: np.ndarray,
    covariances: np.ndarray,
    top: np.ndarray,
    spread: np.ndarray,
    strength: float,
    speaking: float,
) -> tuple[float, float]:
    """Weigh a likelihood bump at `top`, which applies only if the talker is speaking.

    `speaking` is the prior chance of that; returned are the posterior chance and the log
    likelihood ratio of the talker's existence. Each mode becomes the moment-matched mixture of its
    Kalman update and its prediction.
    """
    _, spread_volume = invert(spread)
    total, spoken = 0.0, 0.0
    residual, innovation, gain = np.empty(3), np.empty((3, 3)), np.empty((SIZE, 3))
    logs = np.empty(len(weights))
    inverses = np.empty((len(weights), 3, 3))
    highest = 0.0
    for k in range(len(weights)):
        for i in range(3):
            residual[i] = top[i] - means[k, i]
            for j in range(3):
                innovation[i, j] = covariances[k, i, j] + spread[i, j]
        inverse, volume = invert(innovation)
        for i in range(3):
            for j in range(3):
                inverses[k, i, j] = inverse[i, j]
        misfit = dot(residual, times(inverse, residual))
        logs[k] = strength + 0.5 * (np.log(spread_volume / volume) - misfit)
        highest = max(highest, logs[k])
    silent = (1 - speaking) * np.exp(-highest)
    for k in range(len(weights)):
        heard = speaking * np.exp(logs[k] - highest)
        chance = heard / (heard + silent + 1e-300)
        spoken += weights[k] * heard
        weights[k] *= heard + silent + 1e-300
        total += weights[k]
        old = covariances[k].copy()
        for i in range(3):
            residual[i] = top[i] - means[k, i]
        for i in range(SIZE):
            row = times(inverses[k], old[i, :3])
            for j in range(3):
                gain[i, j] = row[j]
        shift = times(gain, residual)
        for i in range(SIZE):
            means[k, i] += chance * shift[i]
            for j in range(i + 1):
                change = (1 - chance) * shift[i] * shift[j] - dot(gain[i], old[j, :3])
                covariances[k, i, j] = covariances[k, j, i] = old[i, j] + chance * change
    for k in range(len(weights)):
        weights[k] /= total
    return spoken / total, np.log(total) + highest
