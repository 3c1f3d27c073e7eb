"""The same evidence and filter, for the directions from each array by itself."""

import json
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from itertools import count
from math import asin, atan2, degrees

import numpy as np

from roomtrack.core.messages import Direction, Observation, Track, stamps
from roomtrack.methods.bernoulli.edge.clusters import STEP
from roomtrack.methods.bernoulli.fusion.space import RADIUS
from roomtrack.methods.bernoulli.fusion.tracker import FusionModels
from roomtrack.methods.bernoulli.parts import (
    SourceSettings,
    array_tracker,
    cell_method,
    people_of,
    with_step_end,
)
from roomtrack.methods.bernoulli.people.sightings import sightings_of
from roomtrack.room.model import Room
from roomtrack.room.view import view_of


class _Array:
    def __init__(
        self, room: Room, index: int, settings: SourceSettings, new_id: Callable[[], int]
    ) -> None:
        array = room.arrays[index]
        self.name, self._centre, self._view = array.name, array.centre, view_of(room, array)
        self._settings, self._ignored = settings, [zone for zone in room.zones if zone.ignore]
        self._tracker = array_tracker(room, index, FusionModels.load(settings.models))
        self.people = people_of(self._tracker, settings, new_id, self._is_ignored)

    def step(self, time: float, observations: Sequence[Observation | None]) -> list[Direction]:
        sources, settings = self._tracker.step(observations), self._settings
        seen = sightings_of(sources, settings.any_sound, settings.doubt)
        rows = self.people.step(stamps(time, STEP)[0], seen)
        return [*map(self._row, with_step_end(rows, time, None))]

    def _angles(self, position: np.ndarray) -> tuple[float, float, float | None]:
        x, y, z = (position - self._centre).tolist()
        elevation = 0.0 if self._view.shape == "line" else asin(min(max(z / RADIUS, -1), 1))
        return self._view.sides(degrees(atan2(y, x)), degrees(elevation))

    def _row(self, track: Track) -> Direction:
        azimuth_deg, elevation_deg, mirror_deg = self._angles(track.position)
        return Direction(
            track.time, self.name, track.id, azimuth_deg, elevation_deg, track.active, mirror_deg
        )

    def _is_ignored(self, position: np.ndarray) -> bool:
        return any(
            zone.contains_azimuth(self.name, self._angles(position)[0]) for zone in self._ignored
        )


class CellDirections:
    def __init__(self, room: Room, settings: SourceSettings) -> None:
        self._ids = count(1)
        self._arrays = [
            _Array(room, index, settings, lambda: next(self._ids))
            for index in range(len(room.arrays))
        ]

    def step(self, time: float, observations: Sequence[Observation | None]) -> list[Direction]:
        rows = (row for array in self._arrays for row in array.step(time, observations))
        return sorted(rows, key=lambda row: row.time)

    def memories(self) -> Mapping[int, str]:
        return {
            name: json.dumps([array.name, text])
            for array in self._arrays
            for name, text in array.people.memories().items()
        }

    def recall(self, memories: Mapping[int, str], away: float, last_id: int) -> None:
        self._ids = count(max([last_id, *memories]) + 1)
        by_array: dict[str, dict[int, str]] = defaultdict(dict)
        for name, stored in memories.items():
            with suppress(ValueError, TypeError):
                array_name, text = json.loads(stored)
                by_array[array_name][name] = text
        for array in self._arrays:
            array.people.recall(by_array[array.name], away)

    def forget(self, ids: Collection[int]) -> None:
        for array in self._arrays:
            array.people.forget(ids)


METHOD = cell_method(
    "Any number of directions from each array, by `next-lmb`'s filter.",
    "roomtrack",
    SourceSettings,
    CellDirections,
    "directions",
)
