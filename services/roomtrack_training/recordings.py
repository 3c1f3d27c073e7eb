"""A folder with a room file, its audio and truth.csv, as the trainers read it.

Where there are any, true.toml gives the arrays' exact poses and noises.csv the other sources.
"""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from roomtrack.audio.reader import Recording
from roomtrack.core.messages import Observation
from roomtrack.methods.bernoulli.edge.clusters import STEP, STEP_SAMPLES
from roomtrack.methods.bernoulli.edge.front_end import CellFrontEnd, EdgeModels
from roomtrack.pipeline.stream import ArrayStream
from roomtrack.results.reader import read_trajectories
from roomtrack.results.trajectory import Trajectories
from roomtrack.room.file import load_room
from roomtrack.room.model import Room

LONGEST = 300  # s of a recording that are used


class Truth(NamedTuple):
    """Talkers, then noises, in each step."""

    places: np.ndarray  # (steps, sources, 3), in the middle of the step
    active: np.ndarray  # (steps, sources): in any part of it, short pauses included
    talkers: int


class RoomFolder:
    def __init__(self, path: Path) -> None:
        self.path = path

    @cached_property
    def room(self) -> Room:
        return load_room(self.path / "room.toml")

    @cached_property
    def true_room(self) -> Room:
        file = self.path / "true.toml"
        return load_room(file) if file.exists() else self.room

    @cached_property
    def talkers(self) -> Trajectories:
        return read_trajectories(self.path / "truth.csv")

    @cached_property
    def noises(self) -> Trajectories:
        file = self.path / "noises.csv"
        return read_trajectories(file) if file.exists() else {}

    def truth(self, steps: int) -> Truth:
        ends = np.arange(1, steps + 1) * STEP
        paths = [*self.talkers.values(), *self.noises.values()]
        places = np.reshape([each.at(ends - STEP / 2) for each in paths], (-1, steps, 3))
        # A row tells of the 0.1 s before its time.
        halves = np.stack([ends - STEP / 2, ends])
        active = [np.interp(halves, p.times, p.active, 0, 0).max(axis=0) > 0.5 for p in paths]
        by_step = np.reshape(active, (-1, steps)).T.astype(bool)
        return Truth(places.swapaxes(0, 1), by_step, len(self.talkers))

    def heard_by(
        self, index: int, front_end: Any, start: float = 0, seconds: float = LONGEST
    ) -> Any:
        """What `front_end.push` returns for each step of one array."""
        array = self.room.arrays[index]
        with Recording(array) as recording:
            rate = recording.rate
            recording.seek(first := round(start * rate))
            audio = recording.read(min(recording.frames - first, round(seconds * rate)))
        return ArrayStream(array, rate, front_end, STEP_SAMPLES).push(audio)

    def observe(self, models: EdgeModels) -> Iterator[list[Observation]]:
        """By array and step."""
        for index, array in enumerate(self.room.arrays):
            yield self.heard_by(index, CellFrontEnd(array, self.room.speed_of_sound, models))
