"""The default method's evidence and filter, for the directions from each array by itself."""

import json
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from itertools import count
from math import asin, atan2, degrees

import numpy as np

from roomtrack.core.messages import Direction, Observation, Track
from roomtrack.methods.cells.fusion.space import RADIUS
from roomtrack.methods.cells.parts import SourceSettings, array_sources, cell_method
from roomtrack.methods.cells.people.people import People
from roomtrack.methods.cells.people.sightings import speaking
from roomtrack.methods.cells.tuning import Habits, OneArray
from roomtrack.methods.cells.wordless import rows_over, spread
from roomtrack.room.model import Room
from roomtrack.room.view import view_of


class _Array:
    def __init__(
        self, room: Room, index: int, settings: SourceSettings, new_id: Callable[[], int]
    ) -> None:
        array = room.arrays[index]
        self.name, self._centre, self._view = array.name, array.centre, view_of(room, array)
        self._settings, self._ignored = settings, [zone for zone in room.zones if zone.ignore]
        self._sources = array_sources(room, index, settings, OneArray())
        area = self._sources.space.area
        self.people = People(area, settings.memory, Habits(), new_id, self._is_ignored)

    def step(self, time: float, observations: Sequence[Observation | None]) -> list[Direction]:
        self._sources.step(observations)
        return [*map(self._row, self.people.step(time, speaking(self._sources, self._settings)))]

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
        heard = spread(observations)

        def advance(step: int, stamp: float) -> list[Direction]:
            return [row for array in self._arrays for row in array.step(stamp, heard[step])]

        return rows_over(time, advance)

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
    "Any number of directions from each array. The default for directions.",
    "roomtrack",
    SourceSettings,
    CellDirections,
    "directions",
)
