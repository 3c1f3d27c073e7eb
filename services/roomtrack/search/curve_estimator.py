"""The settings and the bookkeeping of every method that reads GCC curves."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from roomtrack.core.errors import InputError
from roomtrack.core.messages import Observation
from roomtrack.dsp.curves import CurveSettings
from roomtrack.roles import Context
from roomtrack.room.model import Room
from roomtrack.search.base import NO_PEAKS, Budgeted, Peaks, Search
from roomtrack.search.frames import FrameSearcher
from roomtrack.search.grid import grid_points
from roomtrack.search.objective import Objective, Pairs

HUGHES = "Hughes 2015, Acoustic Source Localisation and Tracking Using Microphone Arrays"
MAP_CELLS = 48  # along the longer side of a heat map

MinHeight = Annotated[float, Field(ge=0, le=100, description="Lowest mouth, in metres.")]
MaxHeight = Annotated[
    float, Field(ge=0, le=100, description="Highest mouth, in metres; at most the ceiling.")
]


class RoomSettings(CurveSettings):
    min_height: MinHeight = 1.0
    max_height: MaxHeight = 2.0

    @model_validator(mode="after")
    def _check_heights(self) -> Self:
        if self.min_height > self.max_height:
            raise ValueError("min_height must not be above max_height.")
        return self

    def box(self, room: Room) -> np.ndarray:
        """The lowest and the highest corner of where a talker may be, (2, 3)."""
        if self.min_height > room.extent[2]:
            raise InputError(
                f"{room.source}: the ceiling, at {room.extent[2]:g} m, is below the setting "
                f"min_height ({self.min_height:g} m). Lower min_height."
            )
        corners = [[0, 0, self.min_height], [np.inf, np.inf, self.max_height]]
        return np.minimum(corners, room.extent)


class SearchSettings(RoomSettings, Budgeted):
    regions: int = Field(
        1,
        ge=1,
        le=32,
        description="Strips of the room that are searched apart, sharing the budget.",
    )


def voice_activity(observations: Sequence[Observation | None]) -> float:
    """The mean α of the arrays that sent one."""
    voices = [float(heard["voice"][0]) for heard in observations if heard is not None]
    return min(max(sum(voices) / max(len(voices), 1), 0.0), 1.0)


def floor_map(values: np.ndarray) -> np.ndarray:
    """(x, y) values as a heat map, on which only the upper half of them shows."""
    raised = np.maximum(values - np.median(values), 0).T
    return np.asarray(raised / max(raised.max(), 1e-9))


class SearchingEstimator:
    """The base of the estimators that search each voiced step for peaks."""

    def __init__(
        self, search: Search, room: Room, settings: SearchSettings, context: Context
    ) -> None:
        self._pairs, self._box = Pairs.of(room, settings.high_hz), settings.box(room)
        self._searcher = FrameSearcher(
            search, settings, self._pairs, self._box, settings.regions, context
        )
        self._curves: np.ndarray | None = None
        self._height = float(self._box[:, 2].mean())
        self._steps = 0

    def counters(self) -> Mapping[str, int]:
        return self._searcher.counters()

    def heat_map(self) -> np.ndarray:
        """The last step's SRP at the height of the last peak. It adds to no counter."""
        low, high = np.array([0, 0, self._height]), np.array([*self._box[1, :2], self._height])
        points = grid_points(low, high, high[:2].max() / MAP_CELLS, MAP_CELLS**2)
        powers = np.zeros(len(points))
        if self._curves is not None:
            powers = Objective.of(self._pairs, self._curves).at(points)
        return floor_map(powers.reshape(len(np.unique(points[:, 0])), -1))

    def _voiced_curves(self, observations: Sequence[Observation | None]) -> np.ndarray | None:
        return self._pairs.gather(observations) if voice_activity(observations) > 0 else None

    def _detect(
        self,
        observations: Sequence[Observation | None],
        known: np.ndarray,
        margin: int | None = None,
    ) -> Peaks:
        self._steps += 1
        self._curves = self._voiced_curves(observations)
        if self._curves is None:
            return NO_PEAKS
        peaks = self._searcher.search(self._steps, self._curves, known, margin)
        if len(peaks.powers):
            self._height = float(peaks.positions[0, 2])
        return peaks
