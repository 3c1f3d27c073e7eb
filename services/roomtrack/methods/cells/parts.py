"""What the methods on the default's evidence share: their settings, front end and sources."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from pydantic import Field, model_validator

from roomtrack.core.messages import Output
from roomtrack.core.settings import Settings
from roomtrack.methods.base import Method, S
from roomtrack.methods.cells.fusion.evidence import clusters_of
from roomtrack.methods.cells.fusion.sources import Sources
from roomtrack.methods.cells.fusion.space import direction_space, room_space
from roomtrack.methods.cells.tuning import OneArray, Tuning
from roomtrack.methods.cells.wordless import SENT_SAMPLES, WordlessFrontEnd
from roomtrack.roles import Correction, Estimator
from roomtrack.room.model import Room
from roomtrack.room.view import view_of

if TYPE_CHECKING:
    from roomtrack.methods.cells.fusion.heat import HeatMap

USUAL_THRESHOLD = 8.0
LEAST_SHIFT, LEAST_TURN_DEG = 0.01, 0.5  # smaller corrections are not worth telling


class SourceSettings(Settings):
    threshold: float = Field(
        USUAL_THRESHOLD,
        gt=0,
        le=1000,
        description="Nats of evidence that start a track. Lower finds fainter talkers.",
    )
    memory: float = Field(
        120.0, ge=1, le=86_400, description="Seconds for which a silent talker still has rows."
    )
    any_sound: bool = Field(False, description="Track clatter and music too, not only speech.")


class CellSettings(SourceSettings):
    lowest_mouth: float = Field(0.9, ge=0, le=60, description="Height where the search starts, m.")
    highest_mouth: float = Field(2.0, gt=0, le=60, description="Height where the search ends, m.")

    @model_validator(mode="after")
    def _heights_in_order(self) -> Self:
        if self.lowest_mouth >= self.highest_mouth:
            raise ValueError("lowest_mouth must be below highest_mouth")
        return self


def room_sources(room: Room, settings: CellSettings, tuning: Tuning) -> Sources:
    clusters = clusters_of(room.arrays)
    centres = np.array([each.mics.mean(axis=0) for each in clusters])
    space = room_space(room.extent, (settings.lowest_mouth, settings.highest_mouth), centres)
    return Sources(room, clusters, space, settings.threshold, tuning)


def array_sources(room: Room, index: int, settings: SourceSettings, own: OneArray) -> Sources:
    """The directions from one array."""
    array = room.arrays[index]
    view = view_of(room, array)
    clusters = [each._replace(array=index) for each in clusters_of([array])]
    space = direction_space(room, array, view, len(clusters))
    tuning = Tuning()._replace(**own._asdict())
    return Sources(room, clusters, space, settings.threshold, tuning)


class RoomEstimator:
    def __init__(self, room: Room, settings: CellSettings) -> None:
        self._room = room
        self.sources = room_sources(room, settings, Tuning())

    @cached_property
    def _heat(self) -> "HeatMap":
        from roomtrack.methods.cells.fusion.heat import HeatMap  # scipy.spatial is slow to import

        return HeatMap(self.sources, self._room.extent)

    def heat_map(self) -> np.ndarray:
        return self._heat.draw()

    def corrections(self) -> dict[str, Correction]:
        owners, found = np.array([each.array for each in self.sources.evidence.clusters]), {}
        for index in np.unique(owners):
            pose = self.sources.truing.poses[owners == index].mean(axis=0)
            shift, turn_deg = pose[:3], float(np.degrees(pose[3]))
            if np.linalg.norm(shift) >= LEAST_SHIFT or abs(turn_deg) >= LEAST_TURN_DEG:
                found[self._room.arrays[index].name] = Correction(shift, turn_deg)
        return found


def cell_method(
    summary: str,
    source: str,
    settings: type[S],
    estimator: Callable[[Room, S], Estimator],
    output: Output = "positions",
) -> Method[S]:
    return Method(
        summary=summary,
        source=source,
        settings=settings,
        step_samples=lambda _: SENT_SAMPLES,
        front_end=lambda room, array, _: WordlessFrontEnd(array, room.speed_of_sound),
        estimator=lambda room, chosen, _: estimator(room, chosen),
        output=output,
    )
