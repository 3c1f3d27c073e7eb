"""What the tracks teach of the room: its places, and from those its arrays' poses and faults."""

from collections.abc import Sequence
from math import log1p

import numpy as np

from roomtrack.methods.bernoulli.fusion.agreement import Agreement
from roomtrack.methods.bernoulli.fusion.evidence import Evidence
from roomtrack.methods.bernoulli.fusion.features import FEATURE, SPEECH_LOG_ODDS
from roomtrack.methods.bernoulli.fusion.geometry import Cluster, Geometry, Views
from roomtrack.methods.bernoulli.fusion.likelihood import Likelihood
from roomtrack.methods.bernoulli.fusion.measurement import Bearings
from roomtrack.methods.bernoulli.fusion.numbers import Numbers
from roomtrack.methods.bernoulli.fusion.places import TALLY, Places, remember
from roomtrack.methods.bernoulli.fusion.poses import PoseRefinement
from roomtrack.methods.bernoulli.fusion.sources import Sources
from roomtrack.methods.bernoulli.fusion.space import Space
from roomtrack.room.model import Room

REVIEW_STEPS = 5  # between looks at the seats and the poses
SETTLING_REVIEWS, SETTLED_EVERY = 12, 3  # after which the poses are refined less often
MISLEADING = 8.0  # nats from which a track that does not exist counts in full as a ghost
USUAL_OF = {
    FEATURE.usual_evidence: FEATURE.evidence,
    FEATURE.usual_agreement: FEATURE.mean_agreement,
    FEATURE.usual_unexplained: FEATURE.unexplained,
    FEATURE.speech_usually: FEATURE.speech_in_own_cells,
}
USUAL_STEPS = 75  # of sound, over which those are averaged
LONG_SPOKEN = 25.0  # s, beyond which a room is no better known


class RoomKnowledge:
    """`geometry` is the stated one at first, and then the refined one."""

    def __init__(
        self,
        room: Room,
        clusters: Sequence[Cluster],
        geometry: Geometry,
        space: Space,
        numbers: Numbers,
    ) -> None:
        self.geometry, self._space, self.places, self._steps = geometry, space, Places.none(), 0
        self.poses = PoseRefinement(geometry, space.heights[2], room.speed_of_sound, numbers)
        self._usual, self._sounding_steps = np.zeros(len(USUAL_OF)), 2.0
        names = [array.name for array in room.arrays]
        self.agreement = Agreement(names, np.array([each.array for each in clusters]))

    def describe(self, features: np.ndarray) -> None:
        """Fill the columns that tell of the room's past."""
        features[:, list(USUAL_OF)] = self._usual
        totals = self.places.tallies.sum(axis=0).tolist()
        spoke, clattered = totals[TALLY.spoke], totals[TALLY.clattered]
        features[:, FEATURE.room_spoke] = log1p(min(spoke, LONG_SPOKEN)) / 1.5
        features[:, FEATURE.room_clattered] = 4 * clattered / (spoke + clattered + 1)
        features[:, FEATURE.room_misled] = log1p(4 * totals[TALLY.misled] / (spoke + clattered + 1))

    def learn(
        self,
        sources: Sources,
        posterior: tuple[np.ndarray, np.ndarray],
        evidence: Evidence,
        likelihood: Likelihood,
        bearings: Bearings,
        about: np.ndarray,
        views: Views,
    ) -> bool:
        """From one step. Returns whether the seats and the geometry are due to be taken up."""
        real, (means, covariances) = sources.existence * sources.sounding, posterior
        if len(real):
            weight = real[strongest := (real * likelihood.evidence).argmax()]
            self._sounding_steps = min(self._sounding_steps + weight, USUAL_STEPS)
            latest = sources.features[strongest, list(USUAL_OF.values())]
            self._usual += weight / self._sounding_steps * (latest - self._usual)
        # By the edges' verdicts, since the network's own would confirm themselves.
        odds = np.exp(SPEECH_LOG_ODDS * sources.features[:, FEATURE.speech_in_own_cells])
        spoke = real * odds / (1 + odds)
        misled = (1 - sources.existence) * np.minimum(likelihood.evidence / MISLEADING, 1)
        shares = np.array([spoke, real - spoke, np.maximum(misled, 0), spoke * sources.still**2])
        plan = self._space.on_plan(means)
        chosen, are_new = remember(self.places, means, plan, covariances, shares.T.copy())
        reviews, since = divmod(self._steps, REVIEW_STEPS)
        self._steps += 1
        if self._space.centre is not None:  # directions are as the array hears them
            return not since
        self.poses.add((chosen, are_new), sources.existence * real, bearings, about, views)
        self.agreement.add(views.near, likelihood.agreement, real**4)
        for track, place in enumerate(chosen.tolist()):
            if are_new[track]:
                self.poses.echoes.forget(place)
            if place >= 0 and real[track] * sources.still[track] > 0.5:
                own = about[track], views.near[track], likelihood.heard[track]
                self.poses.echoes.add(place, *own, evidence, self.geometry)
        if not since:
            self.geometry = self.geometry._replace(trusted=self.agreement.trusted())
            if reviews < SETTLING_REVIEWS or reviews % SETTLED_EVERY == 0:
                self.geometry = self.poses.refined(self.geometry, self.places)
        return not since
