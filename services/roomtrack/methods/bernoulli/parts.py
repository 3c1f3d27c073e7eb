"""What this folder's methods share: their settings, front end and tracker."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from math import degrees, log
from typing import TYPE_CHECKING, Self

import numpy as np
from pydantic import Field, model_validator

from roomtrack.core.messages import Observation, Output, Track
from roomtrack.core.settings import Settings
from roomtrack.methods.base import Method, S
from roomtrack.methods.bernoulli.edge.clusters import STEP, STEP_SAMPLES
from roomtrack.methods.bernoulli.edge.front_end import CellFrontEnd, EdgeModels
from roomtrack.methods.bernoulli.fusion.geometry import clusters_of
from roomtrack.methods.bernoulli.fusion.sources import Sources
from roomtrack.methods.bernoulli.fusion.space import direction_space, room_space
from roomtrack.methods.bernoulli.fusion.tracker import FilterModel, FusionModels, Tracker
from roomtrack.methods.bernoulli.fusion.turning import TurnWatch
from roomtrack.methods.bernoulli.people.habits import HABITS_MODEL, Habits
from roomtrack.methods.bernoulli.people.people import People
from roomtrack.methods.bernoulli.people.voice import VOICE_MODEL
from roomtrack.models.files import as_floats, load_model
from roomtrack.roles import Correction, Estimator
from roomtrack.room.geometry import rotation
from roomtrack.room.model import Room
from roomtrack.room.view import view_of

if TYPE_CHECKING:
    from roomtrack.methods.bernoulli.fusion.heat import HeatMap

logger = logging.getLogger(__name__)

USUAL_THRESHOLD = 8.0
STRICTNESS = 2.0  # log odds that a talker needs more, for each factor of e in the threshold
LEAST_SHIFT, LEAST_TURN_DEG = 0.01, 0.5  # smaller corrections are not worth telling


class SourceSettings(Settings):
    threshold: float = Field(
        USUAL_THRESHOLD,
        gt=0,
        le=1000,
        description="How much evidence a talker needs. Lower finds fainter ones, and more ghosts.",
    )
    memory: float = Field(
        120.0, ge=1, le=86_400, description="Seconds for which a silent talker still has rows."
    )
    any_sound: bool = Field(False, description="Track clatter and music too, not only speech.")
    models: str = Field(
        "", description="A folder that `roomtrack fit` wrote, in place of the packaged models."
    )

    @property
    def doubt(self) -> float:
        return STRICTNESS * log(self.threshold / USUAL_THRESHOLD)


class CellSettings(SourceSettings):
    lowest_mouth: float = Field(0.5, ge=0, le=60, description="Height where the search starts, m.")
    highest_mouth: float = Field(2.0, gt=0, le=60, description="Height where the search ends, m.")

    @model_validator(mode="after")
    def _heights_in_order(self) -> Self:
        if self.lowest_mouth >= self.highest_mouth:
            raise ValueError("lowest_mouth must be below highest_mouth")
        return self


def room_tracker(
    room: Room, settings: CellSettings, models: FusionModels, model: FilterModel
) -> Tracker:
    clusters = clusters_of(room.arrays)
    centres = np.array([each.mics.mean(axis=0) for each in clusters])
    space = room_space(room.extent, (settings.lowest_mouth, settings.highest_mouth), centres)
    return Tracker(room, clusters, space, models, model)


def array_tracker(room: Room, index: int, models: FusionModels) -> Tracker:
    """Of the directions from one array."""
    array = room.arrays[index]
    clusters = [each._replace(array=index) for each in clusters_of([array])]
    space = direction_space(room, array, view_of(room, array), len(clusters))
    return Tracker(room, clusters, space, models, FilterModel())


def people_of(
    tracker: Tracker,
    settings: SourceSettings,
    new_id: Callable[[], int],
    is_ignored: Callable[[np.ndarray], bool],
) -> People:
    habits = Habits(**as_floats(load_model(HABITS_MODEL, settings.models)))
    voices = load_model(VOICE_MODEL, settings.models)
    return People(tracker.space.area, settings.memory, habits, voices, new_id, is_ignored)


def with_step_end(rows: Sequence[Track], time: float, size: np.ndarray | None) -> list[Track]:
    """Rows for the middle of a step, and then the same moved on to its end, inside the room."""
    later = []
    for row in rows:
        position = row.position
        if row.active:
            position = position + STEP / 2 * row.velocity
            position = position if size is None else np.minimum(np.maximum(position, 0), size)
        later.append(Track(time, row.id, position, row.velocity, row.covariance, row.active))
    return [*rows, *later]


class RoomEstimator:
    def __init__(self, room: Room, settings: CellSettings, model: FilterModel) -> None:
        self._room, self._settings, self._model = room, settings, model
        self._steps, self._turns = 0, np.zeros(len(room.arrays))  # rad, by which each was turned
        self._start_tracker()

    def _start_tracker(self) -> None:
        models = FusionModels.load(self._settings.models)
        self.tracker = room_tracker(self._room, self._settings, models, self._model)
        self._watch = TurnWatch(self.tracker)

    def sources(self, observations: Sequence[Observation | None]) -> Sources | None:
        """A step of the tracker, which starts afresh once an array is found to have been turned."""
        found = self.tracker.step(observations)
        self._steps += 1
        if found and (turn := self._watch.look(self._steps)):
            index, arrays = self.tracker.clusters[turn.cluster].array, list(self._room.arrays)
            array, turn_deg = arrays[index], degrees(turn.angle)
            mics = (array.mics - array.centre) @ rotation(turn_deg, 0, 0).T + array.centre
            arrays[index] = replace(array, mics=mics)
            self._room = replace(self._room, arrays=tuple(arrays))
            self._turns[index] += turn.angle
            self._start_tracker()
            logger.warning(
                "array %r was turned by about %+.0f degrees, %.0f s after the start and %.0f s "
                "before this was noticed. That is allowed for from now on. Put it back or change "
                "its yaw before the next start.",
                *(array.name, turn_deg, turn.since * STEP, (self._steps - turn.since) * STEP),
            )
        return found

    @cached_property
    def _heat(self) -> "HeatMap":
        # scipy.spatial is slow to import.
        from roomtrack.methods.bernoulli.fusion.heat import HeatMap

        return HeatMap(self.tracker.space.grid.points, self._room.extent)

    def heat_map(self) -> np.ndarray:
        return self._heat.draw(self.tracker.heat())

    def corrections(self) -> dict[str, Correction]:
        owners, found = np.array([each.array for each in self.tracker.clusters]), {}
        for index in np.unique(owners):
            x, y, turn, _ = self.tracker.known.poses.corrections[owners == index].mean(axis=0)
            shift, turn_deg = np.array([x, y, 0]), degrees(turn + self._turns[index])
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
        step_samples=lambda _: STEP_SAMPLES,
        front_end=lambda room, array, chosen: CellFrontEnd(
            array, room.speed_of_sound, EdgeModels.load(getattr(chosen, "models", None))
        ),
        estimator=lambda room, chosen, _: estimator(room, chosen),
        output=output,
    )
