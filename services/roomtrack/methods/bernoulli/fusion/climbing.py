"""Finding where a track's likelihood peaks: the iterated Kalman filter, with annealing.

A wide cluster's peaks are narrower than a walker's step. So the first look is with every peak
widened, and the likelihood is then taken at the state which that gives.
"""

from typing import NamedTuple

import numpy as np

from roomtrack.filters.lmb import Density, corrected
from roomtrack.methods.bernoulli.fusion.evidence import Evidence
from roomtrack.methods.bernoulli.fusion.geometry import Geometry, Views, views_of
from roomtrack.methods.bernoulli.fusion.likelihood import likelihood_of
from roomtrack.methods.bernoulli.fusion.long_pairs import Peak
from roomtrack.methods.bernoulli.fusion.matching import Match, match_states
from roomtrack.methods.bernoulli.fusion.measurement import (
    add_position,
    bearings_of,
    measurements_of,
)
from roomtrack.methods.bernoulli.fusion.numbers import Numbers
from roomtrack.methods.bernoulli.fusion.space import Space

Moments = tuple[np.ndarray, np.ndarray]
"""Means (tracks, size) and covariances."""


class Look(NamedTuple):
    views: Views
    match: Match


class Climber(NamedTuple):
    """For one step."""

    evidence: Evidence
    geometry: Geometry
    space: Space
    speed_of_sound: float
    numbers: Numbers

    def look(self, moments: Moments, near: np.ndarray, widening: float = 0.0) -> Look:
        """At the means, as if each position were less sure by `widening` metres."""
        views = views_of(self.geometry, moments[0], near, self.numbers)
        heard = self.evidence, self.geometry, self.speed_of_sound
        return Look(views, match_states(*heard, views, moments, widening, self.numbers))

    def climb(
        self,
        prior: Density,
        look: Look,
        rivals: Match,
        presence: np.ndarray,
        peak: Peak | None = None,
    ) -> Moments:
        """The posterior, given the likelihood at the `look`, and any `peak` of the first track."""
        views, match = look
        likelihood = likelihood_of(match, views.near, rivals, presence, self.numbers)
        heard = np.maximum(likelihood.evidence, 0)
        weights = heard / (heard + self.numbers.half_sounding_evidence)
        bearings = bearings_of(likelihood, views, self.geometry, weights, self.numbers)
        measurements = measurements_of(bearings, match.about, views)
        self.space.keep_on_sphere(measurements, match.about)
        if peak:
            add_position(measurements, 0, peak.position, peak.covariance)
        moments = corrected(prior, measurements).moments()
        self.space.confine(moments[0])
        return moments
