"""The same evidence, into a labelled GM-PHD filter with births at the detections."""

from collections.abc import Sequence

import numpy as np

from roomtrack.core.messages import Observation, Track, stamps
from roomtrack.filters.gmphd import Detections, GmPhd, PhdModel
from roomtrack.filters.motion import linear_motion
from roomtrack.filters.roster import Roster
from roomtrack.methods.bernoulli.edge.clusters import STEP
from roomtrack.methods.bernoulli.fusion.tracker import FilterModel
from roomtrack.methods.bernoulli.parts import (
    CellSettings,
    RoomEstimator,
    cell_method,
    with_step_end,
)
from roomtrack.methods.bernoulli.people.sightings import sightings_of
from roomtrack.room.model import Room

PROB_DETECTION, CLUTTER_DENSITY, BIRTH_DENSITY = 0.6, 1.0, 0.1
REACH = 0.6  # m within which a new label is a remembered talker
WANDER = 0.4  # m/s
CERTAIN = 8.0  # log odds

# No track outlives its step, so each is a detection from that step's evidence alone.
DETECTOR = FilterModel(prob_survival=0.0, prune_below=2.0, most_births=8, knows_seats=False)


class CellPhd(RoomEstimator):
    """A detection is a peak of the birth grid, refined, and weighed by its odds of being speech."""

    def __init__(self, room: Room, settings: CellSettings) -> None:
        super().__init__(room, settings, DETECTOR)
        model = PhdModel(CLUTTER_DENSITY, PROB_DETECTION, birth_density=BIRTH_DENSITY)
        self._phd = GmPhd(linear_motion("cu-lan", STEP, sigma_v=WANDER, beta_v=0.3), model)
        self._rows = Roster(room.extent, STEP, REACH, settings.memory)

    def step(self, time: float, observations: Sequence[Observation | None]) -> list[Track]:
        sources, settings = self.sources(observations), self._settings
        found = sightings_of(sources, settings.any_sound, settings.doubt)
        detections = Detections(
            np.array([each.position for each in found]).reshape(-1, 3),
            np.array([each.covariance for each in found]).reshape(-1, 3, 3),
            np.exp(np.minimum([each.log_odds + 2 for each in found], CERTAIN)),
        )
        rows = self._rows.step(stamps(time, STEP)[0], self._phd.step(detections))
        return with_step_end(rows, time, self._room.size)


METHOD = cell_method(
    "Any number of talkers. `next-lmb`'s evidence with a GM-PHD filter.",
    "roomtrack; the filter follows Hughes 2015, §3.2.3 and ch. 7",
    CellSettings,
    CellPhd,
)
