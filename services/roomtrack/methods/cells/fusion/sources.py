"""Observations to sources: everything that sounds like a point, followed and judged."""

from collections.abc import Sequence

import numpy as np

from roomtrack.core.messages import Observation
from roomtrack.methods.cells import fitted
from roomtrack.methods.cells.calls import FixedCalls
from roomtrack.methods.cells.edge.trust import CLEAR_BIT
from roomtrack.methods.cells.fusion import births, features, following, judge, leads
from roomtrack.methods.cells.fusion.agreement import Agreement
from roomtrack.methods.cells.fusion.bank import MOST_SOURCES, SERIAL, new_bank
from roomtrack.methods.cells.fusion.baselines import BaselineSearch
from roomtrack.methods.cells.fusion.evidence import HISTORY, Cluster, Evidence
from roomtrack.methods.cells.fusion.following import BASELINE_INFORMATION, EVERY
from roomtrack.methods.cells.fusion.grid import nearest_clusters
from roomtrack.methods.cells.fusion.motion import SUMMARY
from roomtrack.methods.cells.fusion.places import MOST_PLACES, mark_seats, new_places, remember
from roomtrack.methods.cells.fusion.space import Space
from roomtrack.methods.cells.fusion.surroundings import inherit, new_surroundings, survey
from roomtrack.methods.cells.fusion.timbre import describe_timbres, new_timbres
from roomtrack.methods.cells.fusion.truing import Truing
from roomtrack.methods.cells.fusion.walls import new_soundings
from roomtrack.methods.cells.tuning import Tuning
from roomtrack.room.model import Room

MOVES = 2  # of the iterated Kalman filter that places a newborn
WIDE_SPREAD, WIDE_MOVES, ANNEALING = 0.3, 4, 0.6  # wide clusters' peaks are narrowed by degrees
UNKNOWN_SPREAD = 0.5  # m, of its prior
HUSH_STEPS = 40  # with no source and no clear cell, after which mere noise is not searched
REVIEW_STEPS = 20  # audible ones, between looks at the seats and the poses
SETTLING_REVIEWS, SETTLED_EVERY = 30, 3  # after which the poses are refined less often


class Sources:
    """After each `step`, `bank` holds `count` sources, and `log_odds` and `shifts` the verdicts."""

    def __init__(
        self,
        room: Room,
        clusters: Sequence[Cluster],
        space: Space,
        threshold: float,
        tuning: Tuning,
    ) -> None:
        self.space, self._bounds, self._tuning = space, space.bounds, tuning
        self._threshold = threshold * tuning.birth_share
        self.evidence = Evidence(clusters, space, room.speed_of_sound, tuning)
        self.bank, self._aims, self.rivals = new_bank(self.evidence.geometry)
        near, mics = self.bank.near.shape[1], self.evidence.geometry.offsets.shape[1]
        self.places, self.soundings = new_places(near), new_soundings(MOST_PLACES, near, mics)
        self.truing = Truing(self.evidence.geometry, tuning)
        self.novelty = births.new_novelty(space.grid, self.evidence, tuning)
        self._around = new_surroundings(space.grid, self.evidence.rows_of_point)
        self._timbres = new_timbres(len(clusters))
        self._agreement = Agreement(room, np.array([each.array for each in clusters]))
        self._baselines = BaselineSearch(room, space)
        self._layers = fitted.layers("judge")
        self.features = np.zeros((MOST_SOURCES, len(features.FEATURES)), np.float32)
        self._states = np.zeros((MOST_SOURCES, len(self._layers[2]) - 1), np.float32)
        self.log_odds = np.zeros((MOST_SOURCES, judge.VERDICTS))
        self.leads = np.zeros((MOST_SOURCES, len(leads.LEADS), 2))
        self._trails = np.zeros((MOST_SOURCES, len(leads.KEPT), leads.TRAIL))
        self.shifts = np.zeros((MOST_SOURCES, 2))
        self._moves = WIDE_MOVES if self.evidence.geometry.spreads.max() > WIDE_SPREAD else MOVES
        self.call = FixedCalls()
        self.count = self._births = self._audible_steps = self._hushed_steps = 0
        self._review()  # so that nothing is left to compile in mid-speech

    @property
    def is_hushed(self) -> bool:
        return self._hushed_steps > HUSH_STEPS

    def step(self, observations: Sequence[Observation | None]) -> None:
        evidence, bank, rivals, tuning = self.evidence, self.bank, self.rivals, self._tuning
        self._hushed_steps = 0 if self._stirs(observations) else self._hushed_steps + 1
        if self.is_hushed:
            evidence.take([None] * len(observations), self._agreement.says)
            return
        audible = evidence.take(observations, self._agreement.says)
        call, geometry, now = self.call, evidence.geometry, evidence.now
        scene, model = (geometry, evidence.heard, now), (self._bounds, tuning)
        baseline = self._baselines.find(observations)
        call(following.predict, bank, rivals, geometry, now, *model)
        call(following.listen, bank, EVERY, self._aims, rivals, *scene, 1, tuning)
        taker = call(following.credit, bank, rivals, now, baseline, *model)
        call(following.update, bank, EVERY, geometry, *model)
        if taker >= 0:
            following.hold_to(bank, taker, baseline, BASELINE_INFORMATION, self._bounds)
        call(following.retire, bank, geometry, *model)
        if baseline[3] and taker < 0:
            near = nearest_clusters(baseline[None, :3], geometry.centres)[0]
            self._examine(baseline[:3], near, -np.inf)
        if audible:
            self._seek()
        call(survey, self._around, bank, rivals, evidence.ratios, now, tuning)
        call(describe_timbres, self._timbres, bank, evidence.heard)
        known = self.places, self._around, *scene, *model
        call(leads.find_leads, bank, self._aims, *known, self._trails, self.leads)
        traits = self._timbres.described, self.leads
        call(features.describe_sources, bank, rivals, *known, *traits, self.features)
        told, said = (self.features, self.leads), (self.log_odds, self.shifts)
        call(judge.judge_sources, bank.tallies, *told, self._states, *said, *self._layers)
        if self._baselines.arrays:  # the leads mend bearings, and long pairs have no need of them
            self.shifts[:] = 0
        self.count = call(judge.take_advice, bank, self.shifts, tuning)
        if audible:
            memory, poses = (self.places, self.soundings), self.truing.poses
            call(remember, *memory, bank, self._aims, geometry, evidence.heard, now, poses, *model)
            self._agreement.weigh(bank, rivals, now)
            self._audible_steps += 1
            if self._audible_steps % REVIEW_STEPS == 0:
                self._review()

    def _stirs(self, observations: Sequence[Observation | None]) -> bool:
        return self.count > 0 or any(
            each["trust"][:, 0].max() >= CLEAR_BIT for each in observations if each
        )

    def _seek(self) -> None:
        novelty, evidence, tuning = self.novelty, self.evidence, self._tuning
        least, known = tuning.look_share * self._threshold, (self.bank, self.rivals, evidence.now)
        point = self.call(births.best_candidate, novelty, evidence.ratios, *known, least, tuning)
        if point >= 0:
            born = self._examine(novelty.points[point], novelty.nearest[point], self._threshold)
            self.call(births.settle, novelty, point, born, 0.7 * least)

    def _examine(self, start: np.ndarray, near: np.ndarray, threshold: float) -> bool:
        """Start a source near `start`, if the last steps hold `threshold` nats for it."""
        bank, rivals, tuning, call = self.bank, self.rivals, self._tuning, self.call
        geometry, now, model = self.evidence.geometry, self.evidence.now, (self._bounds, tuning)
        scene, k = (geometry, self.evidence.heard, now), int(bank.tallies[:, SERIAL].argmin())
        if bank.tallies[k, SERIAL]:
            return False
        bank.near[k], steps = near, HISTORY
        call(births.begin, bank, k, start, tuning.grid_spread, geometry, *model)
        bank.means[k, SUMMARY, 2] = start[2]
        for move in range(self._moves):
            if move and self._moves > MOVES:
                spread = tuning.grid_spread * ANNEALING**move
                bank.covariances[k, SUMMARY, :3, :3] += spread**2 * np.eye(3)
            call(following.listen, bank, k, self._aims, rivals, *scene, steps, tuning)
            strength, steps = call(births.strongest_run, bank, k, rivals.claims, now, steps, *model)
            if strength < tuning.hopeless_share * threshold:
                break
            call(births.begin, bank, k, start, UNKNOWN_SPREAD, geometry, *model)
            call(following.update, bank, k, geometry, *model)
        run = now, strength, steps, threshold
        if not call(births.admit, bank, k, rivals, self.places, *run, *model):
            return False
        bank.tallies[k, SERIAL] = self._births = self._births + 1
        inherit(self._around, k, self.novelty.sums)
        births.seat(bank, k, self.places, *model)
        return True

    def _review(self) -> None:
        novelty, tuning = self.novelty, self._tuning
        welcome = tuning.seat_discount * tuning.look_share * self._threshold
        mark_seats(self.places, novelty.points, self._bounds, welcome, novelty.welcomes)
        if not self._bounds.radius:
            self._agreement.review()
            reviews = self._audible_steps // REVIEW_STEPS
            if reviews < SETTLING_REVIEWS or reviews % SETTLED_EVERY == 0:
                self.truing.refine(self.places, self.soundings)
