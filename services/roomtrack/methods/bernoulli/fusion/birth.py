"""Births: what no track explains is summed on a coarse grid, and its peaks are refined."""

from typing import NamedTuple

import numpy as np

from roomtrack.filters.lmb import Density, Measurements, corrected
from roomtrack.jit import kernel
from roomtrack.methods.bernoulli.fusion.climbing import Climber
from roomtrack.methods.bernoulli.fusion.evidence import Evidence
from roomtrack.methods.bernoulli.fusion.geometry import Geometry, views_of
from roomtrack.methods.bernoulli.fusion.grid import nearest_clusters
from roomtrack.methods.bernoulli.fusion.likelihood import against, scan
from roomtrack.methods.bernoulli.fusion.long_pairs import Peak
from roomtrack.methods.bernoulli.fusion.matching import Match
from roomtrack.methods.bernoulli.fusion.measurement import add_position
from roomtrack.methods.bernoulli.fusion.motion import WALKING, MotionModels
from roomtrack.methods.bernoulli.fusion.numbers import Numbers
from roomtrack.methods.bernoulli.fusion.places import WIDTH, Places, likeliest_seat
from roomtrack.methods.bernoulli.fusion.space import Space

UNKNOWN_SPREAD = 0.5  # m, of a newborn's prior
WIDE_SPREAD = 0.15  # m; a cluster this wide has peaks so narrow that they are approached by degrees
MOVES, WIDE_MOVES, ANNEALING = 1, 3, 0.6  # of the iterated Kalman filter


class Birth(NamedTuple):
    density: Density  # before this step's update
    near: np.ndarray  # (1, near clusters)
    match: Match  # at the state where the evidence is strongest
    seat: np.ndarray | None  # on the floor plan, where it is born in a known one


class BirthModel:
    def __init__(
        self,
        space: Space,
        geometry: Geometry,
        codes: np.ndarray,
        motion: MotionModels,
        numbers: Numbers,
    ) -> None:
        self._space, self._motion, self._numbers = space, motion, numbers
        self._points, self._near = map(
            np.ascontiguousarray, (space.grid.points, space.grid.nearest)
        )
        self._plan, self._codes = (
            space.on_plan(self._points),
            np.take_along_axis(codes, self._near, 1),
        )
        self._hears = views_of(geometry, self._points, self._near, numbers).hears
        self._trusted_hears, self._seats = self._hears, np.zeros(len(self._points), np.float32)
        self._moves = WIDE_MOVES if geometry.spreads.max() > WIDE_SPREAD else MOVES

    def review(self, geometry: Geometry, places: Places) -> None:
        """Take up the clusters that are trusted, and the seats that are known."""
        self._trusted_hears = self._hears * geometry.trusted.astype(np.float32)[self._near]
        self._seats[:] = 0
        _mark(
            self._seats, self._plan, places.plan[places.seats()], WIDTH, self._numbers.seat_evidence
        )

    def unexplained(self, evidence: Evidence, rivals: Match, presence: np.ndarray) -> np.ndarray:
        """The evidence at each grid point, given the rivals."""
        sums, patches = np.zeros(len(self._points), np.float32), self._space.grid.patches
        for own in map(slice, patches[:-1], patches[1:]):
            known = rivals.ratios, rivals.hears, presence, self._near[own.start]
            inverses, sums[own] = against(*known, self._numbers)
            scan(evidence.ratios, self._codes[own], self._trusted_hears[own], inverses, sums[own])
        return sums

    def strongest(self, evidence: Evidence, rivals: Match, presence: np.ndarray) -> Peak:
        """The best grid point, away from the rivals."""
        sums = self.unexplained(evidence, rivals, presence) + self._seats
        taken = self._space.on_plan(rivals.about)
        _mark(sums, self._plan, taken, self._numbers.birth_gap, -np.inf)
        best = sums.argmax()
        return Peak(float(sums[best]), self._points[best], np.zeros((3, 3)))

    def born_at(
        self,
        start: Peak,
        climber: Climber,
        rivals: Match,
        presence: np.ndarray,
        places: Places | None,
    ) -> Birth | None:
        """Move to where the evidence is strongest, within the covariance of `start` if it has one.

        None if that is where a rival already is.
        """
        numbers, space, geometry, near = (
            self._numbers,
            self._space,
            climber.geometry,
            self._near[:1],
        )
        if near.shape[1] < len(geometry.centres):
            near = nearest_clusters(start.position[None], geometry.centres)
        views = views_of(geometry, start.position[None].copy(), near, numbers)
        prior = self._motion.newborn(start.position, UNKNOWN_SPREAD, views)
        mean, covariance = prior.moments()
        mean[0, 2], covariance[0, :3, :3] = start.position[2], 0
        for move in range(self._moves):
            look = climber.look((mean, covariance), near, numbers.grid_error * ANNEALING**move)
            peak = start if start.covariance[0, 0] else None
            mean, covariance = climber.climb(prior, look, rivals, presence[None], peak)
        plan = space.on_plan(mean)[0]
        if (
            np.hypot(*(space.on_plan(rivals.about) - plan).T).min(initial=np.inf)
            < numbers.merge_within
        ):
            return None
        views, match = climber.look((mean, covariance), near)
        prior = self._motion.newborn(mean[0, :3], UNKNOWN_SPREAD, views)
        if (
            places is None
            or (seat := likeliest_seat(places, plan, covariance[0], numbers.fidget)) < 0
        ):
            return Birth(prior, near, match, None)
        # All that was learnt of the seat is built on.
        prior.weights[:, :WALKING] *= numbers.seat_stillness
        measurements = Measurements(np.zeros((1, 3, mean.shape[1])), np.zeros((1, 3)))
        spread = places.covariances[seat] + numbers.fidget**2 * np.eye(3)
        add_position(measurements, 0, places.positions[seat], spread)
        return Birth(corrected(prior, measurements), near, match, places.plan[seat])


@kernel
def _mark(
    values: np.ndarray, plan: np.ndarray, centres: np.ndarray, radius: float, mark: float
) -> None:
    for k in range(len(centres)):
        for point in range(len(values)):
            if (plan[point, 0] - centres[k, 0]) ** 2 + (
                plan[point, 1] - centres[k, 1]
            ) ** 2 < radius**2:
                values[point] = mark
