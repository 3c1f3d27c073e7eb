"""The default method: evidence joined cell by cell, into labelled sources that may be speaking."""

from collections import deque
from collections.abc import Collection, Mapping, Sequence
from itertools import count

from roomtrack.core.messages import Observation, Track
from roomtrack.methods.cells.parts import CellSettings, RoomEstimator, cell_method
from roomtrack.methods.cells.people.people import People
from roomtrack.methods.cells.people.sightings import speaking
from roomtrack.methods.cells.people.turns import Sighting
from roomtrack.methods.cells.tuning import Habits
from roomtrack.methods.cells.wordless import rows_over, spread
from roomtrack.room.model import Room


class CellLmb(RoomEstimator):
    def __init__(self, room: Room, settings: CellSettings) -> None:
        super().__init__(room, settings)
        self._settings, self._ids = settings, count(1)
        self._ahead: deque[list[Sighting]] = deque()
        ignored = [zone for zone in room.zones if zone.ignore]
        self._people = People(
            self.sources.space.area,
            settings.memory,
            Habits(),
            lambda: next(self._ids),
            lambda position: any(zone.contains(position) for zone in ignored),
        )

    def read_ahead(self, steps: Sequence[Sequence[Observation | None]]) -> None:
        """The sources' tables push the people out of the processor's cache, so they take turns."""
        for observations in steps:
            for heard in spread(observations):
                self.sources.step(heard)
                self._ahead.append(speaking(self.sources, self._settings))

    def step(self, time: float, observations: Sequence[Observation | None]) -> list[Track]:
        if not self._ahead:
            self.read_ahead([observations])
        return rows_over(time, lambda _, stamp: self._people.step(stamp, self._ahead.popleft()))

    def memories(self) -> Mapping[int, str]:
        return self._people.memories()

    def recall(self, memories: Mapping[int, str], away: float, last_id: int) -> None:
        self._ids = count(max([last_id, *memories]) + 1)
        self._people.recall(memories, away)

    def forget(self, ids: Collection[int]) -> None:
        self._people.forget(ids)


METHOD = cell_method(
    "Any number of talkers. The default, and the most accurate.",
    "roomtrack; the filter follows Vo et al. 2010",
    CellSettings,
    CellLmb,
)
