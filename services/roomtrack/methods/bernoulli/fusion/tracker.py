"""Observations to sources: everything that sounds like a point, as labelled Bernoulli tracks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from roomtrack.core.messages import Observation
from roomtrack.filters.lmb import LmbFilter, Measurements, joined, taken
from roomtrack.methods.bernoulli.edge.clusters import CELLS
from roomtrack.methods.bernoulli.edge.front_end import STATE
from roomtrack.methods.bernoulli.fusion import network
from roomtrack.methods.bernoulli.fusion.birth import Birth, BirthModel
from roomtrack.methods.bernoulli.fusion.climbing import Climber
from roomtrack.methods.bernoulli.fusion.evidence import EvidenceReader
from roomtrack.methods.bernoulli.fusion.features import (
    FEATURE,
    Context,
    describe_evidence,
    describe_state,
)
from roomtrack.methods.bernoulli.fusion.geometry import (
    Cluster,
    Geometry,
    Views,
    geometry_of,
    views_of,
)
from roomtrack.methods.bernoulli.fusion.grid import follow_nearest
from roomtrack.methods.bernoulli.fusion.learning import RoomKnowledge
from roomtrack.methods.bernoulli.fusion.likelihood import Likelihood, likelihood_of, rivalry
from roomtrack.methods.bernoulli.fusion.long_pairs import LongPairMap, Peak
from roomtrack.methods.bernoulli.fusion.matching import Match
from roomtrack.methods.bernoulli.fusion.measurement import (
    add_position,
    bearings_of,
    measurements_of,
)
from roomtrack.methods.bernoulli.fusion.motion import BIASES, MODELS, MotionModels
from roomtrack.methods.bernoulli.fusion.network import TRACK_MODEL, VERDICT
from roomtrack.methods.bernoulli.fusion.numbers import NUMBERS_MODEL, Numbers
from roomtrack.methods.bernoulli.fusion.places import tallies_at
from roomtrack.methods.bernoulli.fusion.sources import Sources, estimate, shift_vectors, twins
from roomtrack.methods.bernoulli.fusion.space import Space
from roomtrack.models.files import Weights, as_floats, load_model
from roomtrack.room.model import Room

MOST_TRACKS = 48
STRONG_BIRTH = 8.0  # nats, after which another is sought in the same step
UNSURE_SIZE = 0.06  # of a lone array, which nothing checks
STIRRING_LOUDNESS, HUSH_STEPS = 5, 10  # mere noise is not searched once it has lasted so long


class FilterModel(NamedTuple):
    """A source exists from its first sound until about a second after its last."""

    prob_survival: float = 0.95  # per step
    prob_birth: float = 0.1  # of a peak on the birth grid, before its update
    prune_below: float = 0.05
    most_births: int = 3  # per step
    knows_seats: bool = True  # a newborn in a known seat takes on what was learnt of it


class FusionModels(NamedTuple):
    numbers: Numbers
    network: Weights

    @classmethod
    def load(cls, folder: str | None) -> "FusionModels":
        numbers = Numbers(**as_floats(load_model(NUMBERS_MODEL, folder)))
        return cls(numbers, load_model(TRACK_MODEL, folder))


class _Memory(NamedTuple):
    """By track: what is kept beside the filter's own state."""

    near: np.ndarray  # the clusters that it listens to
    state: np.ndarray  # the network's
    owned: np.ndarray  # its cells in the last step
    anchors: np.ndarray  # (2, 2): its recent mean and its seat, or NaN, on the floor plan


class Tracker:
    def __init__(
        self,
        room: Room,
        clusters: Sequence[Cluster],
        space: Space,
        models: FusionModels,
        model: FilterModel,
    ) -> None:
        self.space, self.clusters, self._model = space, clusters, model
        self._speed, (numbers, self._network) = room.speed_of_sound, models
        errors = numbers.tape_error, numbers.yaw_error, numbers.tilt_error, numbers.size_error
        if space.centre is not None:  # directions are as the array hears them, whatever its pose
            errors = 0, 0, 0, UNSURE_SIZE
        geometry = geometry_of(clusters, space.mirrors, np.array(errors, float))
        self.reader = EvidenceReader(clusters, geometry, space.grid, self._speed, numbers)
        self._numbers, self._motion = numbers, MotionModels(space, numbers)
        self._births = BirthModel(space, geometry, self.reader.codes, self._motion, numbers)
        self._long_pairs = LongPairMap(room, space)
        self.known = RoomKnowledge(room, clusters, geometry, space, numbers)
        near = space.grid.nearest[:0]
        self.filter = LmbFilter(
            MODELS, BIASES + 3 * near.shape[1], model.prob_survival, model.prune_below
        )
        self._memory = _new_memory(near)
        self._pitch = self._hushed_steps = 0
        self._nobody = self._follow(self.climber([None] * len(room.arrays)))

    @property
    def geometry(self) -> Geometry:
        return self.known.geometry

    def step(self, observations: Sequence[Observation | None]) -> Sources | None:
        """None while the room is hushed."""
        if self._is_hushed(observations):
            return None
        observations = self.known.agreement.unstuck(observations)
        self._long_pairs.read(observations)

        self._predict()
        climber, survivors = self.climber(observations), len(self.filter.labels)
        match, unexplained = self._add_births(climber, self._follow(climber))
        means, covariances = self.filter.density.moments()
        views = views_of(self.geometry, match.about, self._memory.near, self._numbers)
        likelihood = likelihood_of(match, views.near, match, self._rivalry(match), self._numbers)

        plan = self.space.on_plan(match.about)
        peaks = (
            [self._long_pairs.near(each) for each in match.about] if self._long_pairs.pairs else []
        )
        known = (
            match.alone,
            self._heard(match) * self.filter.existence,
            self.filter.existence,
            self._memory.owned,
            tallies_at(self.known.places, plan),
        )
        context = Context(
            self.filter.density.weights, match.about, means, covariances, plan, *known
        )
        features = self._features(likelihood, context, views, peaks, survivors, unexplained)
        verdicts = self._judge(features, likelihood)

        weights = self._sounding(likelihood.evidence, peaks, verdicts)
        bearings = bearings_of(likelihood, views, self.geometry, weights, self._numbers)
        measurements = measurements_of(bearings, match.about, views)
        self._add_positions(measurements, match.about, peaks, weights)
        self.filter.update(verdicts[:, VERDICT.log_ratio], measurements)
        self.space.confine(self.filter.density.means)

        posterior = self.filter.density.moments()
        anchors = self._memory.anchors
        vectors = shift_vectors(*posterior, means, self.space.on_plan(posterior[0]), anchors)
        heard = weights, likelihood.evidence, match.hears, self.evidence.voices, features, vectors
        sources = estimate(self.filter, self.space, posterior, verdicts, *heard)
        if self.known.learn(
            sources, posterior, self.evidence, likelihood, bearings, match.about, views
        ):
            self._births.review(self.geometry, self.known.places)
        self.filter.existence = self.filter.existence * ~twins(
            sources, self.geometry.centres, self._numbers
        )
        if len(kept := self.filter.prune()) < len(weights):
            self._memory = taken(self._memory, kept)
        return sources

    def climber(self, observations: Sequence[Observation | None]) -> Climber:
        """Read a step's evidence."""
        self.evidence = self.reader.read(observations)
        return Climber(self.evidence, self.geometry, self.space, self._speed, self._numbers)

    def heat(self) -> np.ndarray:
        """The last step's evidence at each grid point, as if there were no tracks."""
        return self._births.unexplained(self.evidence, self._nobody, np.zeros(0))

    def _is_hushed(self, observations: Sequence[Observation | None]) -> bool:
        stirs = len(self.filter.labels) > 0 and self.filter.existence.max() > 0.5
        stirs = stirs or any(
            each["state"][:, STATE.loudness].max() >= STIRRING_LOUDNESS
            for each in observations
            if each
        )
        self._hushed_steps = 0 if stirs else self._hushed_steps + 1
        return self._hushed_steps > HUSH_STEPS + 1 and not len(self.filter.labels)

    def _predict(self) -> None:
        density, near = self.filter.density, self._memory.near
        means = density.moments()[0]
        renewed = follow_nearest(means, self.geometry.centres, near)
        views = views_of(self.geometry, means, near, self._numbers)
        self.filter.predict(self._motion.motion(density, views, renewed))

    def _follow(self, climber: Climber) -> Match:
        """The match at the peak of each survivor's likelihood."""
        prior, near = self.filter.density, self._memory.near
        look = climber.look(prior.moments(), near, self._numbers.first_look_spread)
        moments = climber.climb(prior, look, look.match, self._rivalry(look.match))
        return climber.look(moments, near).match

    def _heard(self, match: Match) -> np.ndarray:
        """How far each track is heard in this step, from 0 to 1."""
        evidence = np.maximum(match.alone, 0.3)
        return np.asarray(evidence / (evidence + self._numbers.half_present_evidence))

    def _rivalry(self, match: Match) -> np.ndarray:
        plan = self.space.on_plan(match.about)
        return rivalry(self._heard(match), self.filter.existence, plan, self._numbers.twin_reach)

    def _add_births(self, climber: Climber, match: Match) -> tuple[Match, float]:
        """Returns the newborns' match too, and the strongest peak that the survivors left."""
        numbers, unexplained = self._numbers, None
        weights = np.maximum(self.filter.existence, numbers.rival_floor)
        for _ in range(min(self._model.most_births, MOST_TRACKS - len(weights))):
            presence = self._heard(match) * weights
            start = self._births.strongest(climber.evidence, match, presence)
            strength = start.evidence - numbers.echo_share * (presence @ np.maximum(match.alone, 0))
            unexplained = strength if unexplained is None else unexplained
            if self._long_pairs.pairs and (peak := self._free_peak(match)):
                start, strength = peak, STRONG_BIRTH
            if strength < numbers.birth_evidence or self._hushed_steps > HUSH_STEPS:
                break
            seats = self.known.places if self._model.knows_seats else None
            if not (birth := self._births.born_at(start, climber, match, presence, seats)):
                break
            self._adopt(birth)
            match, weights = joined(match, birth.match), np.append(weights, 1.0)
            if strength < STRONG_BIRTH:
                break
        return match, unexplained or 0.0

    def _free_peak(self, match: Match) -> Peak | None:
        """The long pairs' best, if it convinces and has no track yet."""
        peak = self._long_pairs.best()
        gaps = np.hypot(*(match.about[:, :2] - peak.position[:2]).T)
        if peak.evidence <= 0 or gaps.min(initial=np.inf) < 1.5 * self._numbers.birth_gap:
            return None
        return peak._replace(
            covariance=peak.covariance + self._numbers.long_pair_error**2 * np.eye(3)
        )

    def _adopt(self, birth: Birth) -> None:
        self.filter.add(birth.density, self._model.prob_birth)
        memory = _new_memory(birth.near)
        if birth.seat is not None:
            memory.anchors[0, 1] = birth.seat
        self._memory = joined(self._memory, memory)

    def _features(
        self,
        likelihood: Likelihood,
        context: Context,
        views: Views,
        peaks: Sequence[Peak],
        survivors: int,
        unexplained: float,
    ) -> np.ndarray:
        out = np.zeros((len(views.near), len(FEATURE)), np.float32)
        describe_evidence(likelihood, context, views, self.evidence, out)
        describe_state(likelihood, context, views, self.geometry, out)
        self.known.describe(out)
        pitch, self._pitch = (
            self._pitch,
            int(self.evidence.voices[self.evidence.loudness.argmax(), -1]),
        )
        out[:, FEATURE.pitch_change] = (
            np.log1p(abs(pitch - self._pitch)) / 2 if pitch and self._pitch else -1
        )
        out[:, FEATURE.unexplained] = np.arcsinh(max(unexplained, -20) / 4) / 2
        out[survivors:, FEATURE.newborn] = 1
        out[:, FEATURE.in_seat] = np.isfinite(self._memory.anchors[:, 1, 0])
        if self.space.centre is None:
            gaps = (
                context.means[:, :2] @ self.space.planes[[0, 1, 3, 4], :2].T
                - self.space.planes[[0, 1, 3, 4], 3]
            )
            out[:, FEATURE.nearest_wall] = 2 / (1 + 4 * np.maximum(gaps.min(axis=1), 0))
        else:
            out[:, FEATURE.directions_only], out[:, FEATURE.height] = (
                1,
                context.means[:, 2] - self.space.heights[0],
            )
        if peaks:
            here, best = (
                np.array([each.evidence for each in peaks]),
                self._long_pairs.best().evidence,
            )
            out[:, FEATURE.long_pairs], out[:, FEATURE.has_long_pairs] = np.arcsinh(here / 2), 1
            out[:, FEATURE.long_pairs_shortfall] = np.arcsinh(best - here)
        return out

    def _judge(self, features: np.ndarray, likelihood: Likelihood) -> np.ndarray:
        near, states, _, anchors = self._memory
        verdicts, states = network.judge(self._network, features, states)
        self._memory = _Memory(near, states, likelihood.owned, anchors)
        return verdicts

    def _sounding(
        self, evidence: np.ndarray, peaks: Sequence[Peak], verdicts: np.ndarray
    ) -> np.ndarray:
        """The chance that what each track hears in this step is its own sound."""
        heard = np.maximum(evidence, [2 * max(each.evidence, 0) for each in peaks] or 0)
        doubt = 1 + np.exp(-verdicts[:, VERDICT.active])
        return np.asarray(heard / (heard + self._numbers.half_sounding_evidence) / doubt)

    def _add_positions(
        self,
        measurements: Measurements,
        about: np.ndarray,
        peaks: Sequence[Peak],
        weights: np.ndarray,
    ) -> None:
        self.space.keep_on_sphere(measurements, about)
        for track, peak in enumerate(peaks):
            if peak.evidence > 0:
                spread = peak.covariance + self._numbers.long_pair_error**2 * np.eye(3)
                weight = weights[track] * peak.evidence / (peak.evidence + 1)
                add_position(measurements, track, peak.position, spread / (weight + 1e-6))


def _new_memory(near: np.ndarray) -> _Memory:
    state, owned = (
        np.zeros((len(near), size), np.float32) for size in (network.STATE_UNITS, CELLS)
    )
    return _Memory(near, state, owned, np.full((len(near), 2, 2), np.nan))
