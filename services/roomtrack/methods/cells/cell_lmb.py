"""The default method: evidence joined cell by cell, into a labelled multi-Bernoulli filter."""

from collections.abc import Sequence

from roomtrack.core.messages import Observation, Track
from roomtrack.methods.cells.edge.clusters import STEP
from roomtrack.methods.cells.fusion.rivals import MOST_TALKERS
from roomtrack.methods.cells.parts import CellEstimator, CellSettings, cell_method
from roomtrack.methods.cells.people.lmb import TalkerFilter
from roomtrack.methods.cells.people.talker import Habits
from roomtrack.room.model import Room


class CellLmb(CellEstimator):
    def __init__(self, room: Room, settings: CellSettings) -> None:
        super().__init__(room, settings)
        self.filter = TalkerFilter(
            Habits.of(STEP, self.usual_height),
            room.extent,
            settings.threshold,
            settings.memory,
            MOST_TALKERS,
        )

    def step(self, time: float, observations: Sequence[Observation | None]) -> list[Track]:
        self.filter.update(*self.localiser.detect(observations, self.filter.predict()))
        return self.filter.rows(time)


METHOD = cell_method(
    "Any number of talkers. The default, and the most accurate.",
    "roomtrack; the filter follows Reuter et al. 2014",
    CellLmb,
)
