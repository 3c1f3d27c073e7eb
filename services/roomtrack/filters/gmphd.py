"""The labelled GM-PHD filter of Vo and Ma 2006, as Hughes 2015 uses it (§3.2.3 and ch. 7).

It departs from them in three ways, each optional: a detection has its own covariance, it has a
strength that weighs it against clutter, and talkers may be born wherever they are detected.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil, sqrt
from typing import NamedTuple

import numpy as np

from roomtrack.filters.mixture import UNLABELLED, Mixture, correct, reduce
from roomtrack.filters.motion import LinearMotion


class Detections(NamedTuple):
    positions: np.ndarray  # (n, 3)
    covariances: np.ndarray  # (n, 3, 3), or one (3, 3) for all
    strengths: np.ndarray | float = 1.0  # (n,); likelihood ratio of talker to clutter, above 0


class Estimate(NamedTuple):
    label: int  # from 1, in order of first extraction
    weight: float
    mean: np.ndarray  # (size,): position, velocity, ...
    covariance: np.ndarray  # (size, size)


@dataclass(frozen=True, eq=False)
class PhdModel:
    """Rates are per step, and densities per cubic metre."""

    clutter_density: float  # κ
    detection: float = 0.9  # chance that a talker is detected
    survival: float = 0.99
    births: Mixture | None = None  # eq. 3.39; see `spread_births`
    keep_missed_births: bool = True  # as eq. 3.46a does
    birth_density: float = 0.0  # of talkers born at detections
    birth_speed: float = 0.5  # m/s, deviation of the velocity of born and spawned talkers
    spawn_weight: float = 0.0  # eq. 3.40: talkers that split off each talker
    spawn_spread: float = 0.3  # m
    prune_below: float = 1e-5  # T
    merge_within: float = 4.0  # U, a squared Mahalanobis distance
    max_components: int = 100  # J_max
    extract_above: float = 0.5  # E


class GmPhd:
    def __init__(self, motion: LinearMotion, model: PhdModel) -> None:
        self.motion, self.model = motion, model
        self.mixture = Mixture.empty(motion.size)  # heaviest first
        self._birth_variances = motion.start_spread(model.birth_speed) ** 2
        self._spawn_noise = np.diag([model.spawn_spread**2] * 3 + list(self._birth_variances))
        self._last_label = UNLABELLED

    def step(
        self,
        detections: Detections,
        detection_at: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> list[Estimate]:
        """Advance one step and return the talkers, heaviest first.

        `detection_at` gives the chance of detection at predicted positions (n, 3), where that is
        not the same everywhere.
        """
        prior = self.predicted()
        chances = None if detection_at is None else detection_at(prior.means[:, :3])
        posterior = self.corrected(prior, detections, chances)
        self.mixture = reduce(posterior, self.model.merge_within, self.model.max_components)
        return self._extract()

    def predicted(self) -> Mixture:
        """Eq. 3.44: survivors, spawned talkers and births."""
        model, transition = self.model, self.motion.transition
        weights, means, covariances, labels = self.mixture
        moved = transition @ covariances @ transition.T + self.motion.noise
        parts = [Mixture(model.survival * weights, means @ transition.T, moved, labels)]
        if model.spawn_weight:
            spread, unlabelled = covariances + self._spawn_noise, np.full_like(labels, UNLABELLED)
            parts.append(Mixture(model.spawn_weight * weights, means, spread, unlabelled))
        if model.births is not None:
            parts.append(model.births)
        return Mixture.join(*parts) if len(parts) > 1 else parts[0]

    def corrected(
        self, prior: Mixture, detections: Detections, chances: np.ndarray | None = None
    ) -> Mixture:
        """Eq. 3.46 on a prediction, pruned but not yet merged."""
        model, count = self.model, len(detections.positions)
        dropped = 0 if model.keep_missed_births or not model.births else len(model.births.weights)
        return correct(
            prior,
            np.array(detections.positions, float, order="C").reshape(count, 3),
            np.full((count, 3, 3), detections.covariances, float),
            model.clutter_density / np.full(count, detections.strengths, float),
            np.full(len(prior.weights), model.detection if chances is None else chances, float),
            len(prior.weights) - dropped,
            float(model.birth_density),
            self._birth_variances,
            float(model.prune_below),
        )

    def _extract(self) -> list[Estimate]:
        """Track continuity (§3.2.3.1). Labels are given at extraction rather than at birth.

        All of a track's hypotheses share its label until two are extracted at once, so the label
        survives when a lighter hypothesis proves right.
        """
        weights, means, covariances, labels = self.mixture
        estimates: dict[int, Estimate] = {}
        for index in range(np.count_nonzero(weights > self.model.extract_above)):
            label = int(labels[index])
            if label == UNLABELLED or label in estimates:
                self._last_label += 1
                label = labels[index] = self._last_label
            weight = float(weights[index])
            estimates[label] = Estimate(label, weight, means[index], covariances[index])
        return list(estimates.values())


def spread_births(
    low: np.ndarray, high: np.ndarray, count: int, rate: float, motion: LinearMotion, speed: float
) -> Mixture:
    """About `count` Gaussians that stand in for `rate` births uniform over a box (§7.3.2)."""
    extent = high - low
    columns = min(count, ceil(sqrt(count * extent[0] / extent[1])))
    shape = np.array([columns, max(1, round(count / columns)), 1])
    cell = extent / shape
    centres = low + (np.indices(tuple(shape)).reshape(3, -1).T + 0.5) * cell
    covariance = np.diag(np.concatenate([cell / 2, motion.start_spread(speed)]) ** 2)
    return Mixture(
        np.full(len(centres), rate / len(centres)),
        np.pad(centres, ((0, 0), (0, motion.size - 3))),
        np.tile(covariance, (len(centres), 1, 1)),
        np.full(len(centres), UNLABELLED),
    )
