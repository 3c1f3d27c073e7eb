"""How people move: five motion models, and the density of a newborn.

A state is the position, the velocity on the floor plan, and the bias of each near cluster's
bearing. Estimating the biases keeps a cluster that hears much, but hears it askew, from outvoting
the others.
"""

import numpy as np

from roomtrack.filters.lmb import Density, Motion
from roomtrack.jit import kernel
from roomtrack.methods.bernoulli.edge.clusters import STEP
from roomtrack.methods.bernoulli.fusion.geometry import Views
from roomtrack.methods.bernoulli.fusion.numbers import Numbers
from roomtrack.methods.bernoulli.fusion.space import Space

SEATED, STANDING, ELSEWHERE, WALKING, TURNING = range(MODELS := 5)  # the third at any height
VELOCITY, BIASES = 3, 5  # where they start in a state
BORN_SPEED = 0.5  # m/s
SLOWING_SECONDS = 6.0
WALKERS_SPREAD = 1.5  # of their heights, over that of the standing


class MotionModels:
    def __init__(self, space: Space, numbers: Numbers) -> None:
        self._numbers, (seated, standing, middle) = numbers, space.heights
        usual, anywhere = np.hypot(numbers.height_spread, space.height_spreads)
        means = [seated, standing, middle, standing, standing]
        self._heights = np.array([means, [usual, usual, anywhere, *[WALKERS_SPREAD * usual] * 2]])
        still = np.array([1, 0, 0.0]) * (1 - numbers.born_standing - numbers.born_elsewhere)
        still = np.maximum(
            still + np.array([0, numbers.born_standing, numbers.born_elsewhere]), 0.01
        )
        walking = numbers.born_walking * np.array([0.9, 0.1])
        self._born = np.concatenate([still / still.sum() * (1 - numbers.born_walking), walking])

        rates = np.zeros((MODELS, MODELS))  # to, from
        rates[:WALKING, :WALKING] = numbers.posture_rate * still[:, None]
        rates[TURNING, :WALKING] = numbers.get_up_rate
        rates[:WALKING, TURNING] = rates[STANDING, WALKING] = numbers.stop_rate
        rates[TURNING, WALKING], rates[WALKING, TURNING] = (
            numbers.start_turn_rate,
            numbers.end_turn_rate,
        )
        np.fill_diagonal(rates, 0)
        leaving = rates.sum(axis=0)
        self._switches = rates / leaving * -np.expm1(-STEP * leaving) + np.diag(
            np.exp(-STEP * leaving)
        )

    def motion(self, density: Density, views: Views, renewed: np.ndarray) -> Motion:
        """Over one step. `renewed` (tracks, near) marks clusters that have just become near."""
        seen = views.bias_errors, renewed
        return Motion(self._switches, *_motion(density.means, *seen, self._heights, self._numbers))

    def newborn(self, position: np.ndarray, spread: float, views: Views) -> Density:
        """One track, within `spread` metres of `position` on the plan, at any usual height."""
        return Density(
            self._born[None].copy(),
            *_newborn(position, spread, views.bias_errors[0], self._heights),
        )


@kernel
def _motion(
    means: np.ndarray,
    bias_errors: np.ndarray,
    renewed: np.ndarray,
    heights: np.ndarray,
    numbers: Numbers,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Heights and biases each relax towards their usual distribution."""
    count, _, size = means.shape
    transitions, noises = (
        np.zeros((count, MODELS, size, size)),
        np.zeros((count, MODELS, size, size)),
    )
    offsets = np.zeros((count, MODELS, size))
    for t in range(count):
        for k in range(MODELS):
            walks = k >= WALKING
            wander = walks * (numbers.walk_noise if k == WALKING else numbers.turn_noise) ** 2
            for i in range(2):
                v = VELOCITY + i
                transitions[t, k, i, i], transitions[t, k, i, v] = 1, STEP * walks
                transitions[t, k, v, v] = walks * (1 - STEP / SLOWING_SECONDS)
                noises[t, k, i, i] = numbers.sway**2 * STEP + wander * STEP**3 / 3
                noises[t, k, i, v] = noises[t, k, v, i] = wander * STEP**2 / 2
                noises[t, k, v, v] = wander * STEP
            kept = np.exp(-STEP / numbers.height_seconds * (4 if walks else 1))
            transitions[t, k, 2, 2], offsets[t, k, 2] = kept, (1 - kept) * heights[0, k]
            noises[t, k, 2, 2] = (1 - kept**2) * heights[1, k] ** 2
            walked = STEP * walks * np.hypot(means[t, k, VELOCITY], means[t, k, VELOCITY + 1])
            remains = np.exp(-STEP / numbers.bias_seconds - walked / numbers.bias_walk)
            for n in range(renewed.shape[1]):
                at, kept = BIASES + 3 * n, 0.0 if renewed[t, n] else remains
                for i in range(3):
                    transitions[t, k, at + i, at + i] = kept
                    for j in range(3):
                        noises[t, k, at + i, at + j] = (1 - kept**2) * bias_errors[t, n, i, j]
    return transitions, offsets, noises


@kernel
def _newborn(
    position: np.ndarray,
    spread: float,
    bias_errors: np.ndarray,
    heights: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    size = BIASES + 3 * len(bias_errors)
    means, covariances = np.zeros((1, MODELS, size)), np.zeros((1, MODELS, size, size))
    for k in range(MODELS):
        for i in range(2):
            means[0, k, i], covariances[0, k, i, i] = position[i], spread**2
            covariances[0, k, VELOCITY + i, VELOCITY + i] = (k >= WALKING) * BORN_SPEED**2
        means[0, k, 2], covariances[0, k, 2, 2] = heights[0, k], heights[1, k] ** 2
        for n in range(len(bias_errors)):
            for i in range(3):
                for j in range(3):
                    covariances[0, k, BIASES + 3 * n + i, BIASES + 3 * n + j] = bias_errors[n, i, j]
    return means, covariances
