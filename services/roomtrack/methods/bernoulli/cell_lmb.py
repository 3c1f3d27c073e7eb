"""Evidence joined cell by cell, into a labelled multi-Bernoulli filter."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import count

from roomtrack.core.messages import Observation, Track, stamps
from roomtrack.methods.bernoulli.edge.clusters import STEP
from roomtrack.methods.bernoulli.fusion.geometry import are_lines
from roomtrack.methods.bernoulli.fusion.mirror_images import MirrorImages
from roomtrack.methods.bernoulli.fusion.tracker import FilterModel
from roomtrack.methods.bernoulli.parts import (
    CellSettings,
    RoomEstimator,
    cell_method,
    people_of,
    with_step_end,
)
from roomtrack.methods.bernoulli.people.sightings import sightings_of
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
        self._image_spread = None
        if are_lines(self.tracker.geometry).all():
            images = MirrorImages(self.tracker.geometry, self.tracker.space)
            self._image_spread = lru_cache(1000)(images.spread)

    def step(self, time: float, observations: Sequence[Observation | None]) -> list[Track]:
        sources, settings = self.sources(observations), self._settings
        seen = sightings_of(sources, settings.any_sound, settings.doubt)
        rows = self._people.step(stamps(time, STEP)[0], seen)
        if self._image_spread:
            spreads = (self._image_spread(*row.position.round(1).tolist()) for row in rows)
            pairs = zip(rows, spreads, strict=True)
            rows = [replace(row, covariance=row.covariance + more) for row, more in pairs]
        return with_step_end(rows, time, self._room.size)

    def memories(self) -> Mapping[int, str]:
        return self._people.memories()

    def recall(self, memories: Mapping[int, str], away: float, last_id: int) -> None:
        self._ids = count(max([last_id, *memories]) + 1)
        self._people.recall(memories, away)

    def forget(self, ids: Collection[int]) -> None:
        self._people.forget(ids)


METHOD = cell_method(
    "Any number of talkers, by an LMB filter whose models you can fit. Not yet the default.",
    "roomtrack; the filter follows Vo et al. 2010",
    CellSettings,
    CellLmb,
)
