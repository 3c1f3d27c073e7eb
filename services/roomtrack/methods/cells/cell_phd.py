"""The default method's evidence, into a labelled GM-PHD filter with births at the detections."""

from collections.abc import Sequence

import numpy as np

from roomtrack.core.messages import Observation, Track
from roomtrack.filters.gmphd import Detections, GmPhd, PhdModel
from roomtrack.filters.motion import linear_motion
from roomtrack.filters.roster import Roster
from roomtrack.methods.cells.edge.clusters import STEP
from roomtrack.methods.cells.parts import CellSettings, RoomEstimator, cell_method
from roomtrack.methods.cells.people.sightings import speaking
from roomtrack.methods.cells.wordless import rows_over, spread
from roomtrack.room.model import Room

DETECTION, CLUTTER, BIRTHS = 0.5, 1.0, 1e-3
REACH = 0.6  # m within which a new label is a remembered talker
WANDER = 0.6  # m/s
CERTAIN = 8.0  # log odds


class CellPhd(RoomEstimator):
    """A detection is a source that is heard in this step, weighed by the judge's odds."""

    def __init__(self, room: Room, settings: CellSettings) -> None:
        super().__init__(room, settings)
        model = PhdModel(clutter_density=CLUTTER, detection=DETECTION, birth_density=BIRTHS)
        self._phd = GmPhd(linear_motion("cu-lan", STEP, sigma_v=WANDER, beta_v=0.3), model)
        self._rows, self._settings = Roster(room.extent, STEP, REACH, settings.memory), settings

    def step(self, time: float, observations: Sequence[Observation | None]) -> list[Track]:
        heard = spread(observations)
        return rows_over(time, lambda step, stamp: self._advance(stamp, heard[step]))

    def _advance(self, time: float, observations: Sequence[Observation | None]) -> list[Track]:
        self.sources.step(observations)
        found = [each for each in speaking(self.sources, self._settings) if not each.silence]
        detections = Detections(
            np.array([each.position for each in found]),
            np.array([each.covariance for each in found]).reshape(-1, 3, 3),
            np.exp(np.minimum([each.log_odds + 2 for each in found], CERTAIN)),
        )
        return self._rows.step(time, self._phd.step(detections))


METHOD = cell_method(
    "Any number of talkers. The default's evidence with a GM-PHD filter.",
    "roomtrack; the filter follows Hughes 2015, §3.2.3 and ch. 7",
    CellSettings,
    CellPhd,
)
