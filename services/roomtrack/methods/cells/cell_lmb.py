"""Evidence joined cell by cell, into a labelled multi-Bernoulli filter."""

from collections.abc import Collection, Mapping, Sequence
from itertools import count

from roomtrack.core.messages import Observation, Track, stamps
from roomtrack.methods.cells.edge.clusters import STEP
from roomtrack.methods.cells.fusion.tracker import FilterModel
from roomtrack.methods.cells.parts import (
    CellSettings,
    RoomEstimator,
    cell_method,
    people_of,
    with_step_end,
)
from roomtrack.methods.cells.people.sightings import sightings_of
from roomtrack.room.model import Room


class CellLmb(RoomEstimator):
    def __init__(self, room: Room, settings: CellSettings) -> None:
        super().__init__(room, settings, FilterModel())
        self._ids, ignored = count(1), [zone for zone in room.zones if zone.ignore]
        self._people = people_of(
            self.tracker,
            settings,
            lambda: next(self._ids),
            lambda position: any(zone.contains(position) for zone in ignored),
        )

    def step(self, time: float, observations: Sequence[Observation | None]) -> list[Track]:
        sources, settings = self.tracker.step(observations), self._settings
        seen = sightings_of(sources, settings.any_sound, settings.doubt)
        return with_step_end(self._people.step(stamps(time, STEP)[0], seen), time, self._room.size)

    def memories(self) -> Mapping[int, str]:
        return self._people.memories()

    def recall(self, memories: Mapping[int, str], away: float, last_id: int) -> None:
        self._ids = count(max([last_id, *memories]) + 1)
        self._people.recall(memories, away)

    def forget(self, ids: Collection[int]) -> None:
        self._people.forget(ids)


METHOD = cell_method(
    "Any number of talkers, by an LMB filter. The default, and the most accurate.",
    "roomtrack; the filter follows Vo et al. 2010",
    CellSettings,
    CellLmb,
)
