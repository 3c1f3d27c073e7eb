"""Turning each array's mixture into rows, with ids that are unique across the room."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count

from roomtrack.core.messages import PAUSE, Direction, Observation
from roomtrack.methods.janssen.votes import Votes
from roomtrack.methods.janssen.wrapped import Mixture, Talker
from roomtrack.room.model import MicArray, Room
from roomtrack.room.view import View, view_of


class DirectionRows:
    """The estimator of both direction methods. Arrays are tracked apart."""

    def __init__(self, room: Room, step: float, mixture: Callable[[MicArray], Mixture]) -> None:
        ids = count(1)
        self._arrays = [
            _ArrayRows(array.name, view_of(room, array), mixture(array), step, ids)
            for array in room.arrays
        ]

    def step(self, time: float, observations: Sequence[Observation | None]) -> list[Direction]:
        return [
            row
            for array, observation in zip(self._arrays, observations, strict=True)
            for row in array.rows(time, Votes.of(observation))
        ]


@dataclass
class _Known:
    id: int
    quiet: float = 0.0  # s since it was last heard


class _ArrayRows:
    def __init__(
        self, name: str, view: View, mixture: Mixture, step: float, ids: Iterator[int]
    ) -> None:
        self._name, self._view, self._mixture = name, view, mixture
        self._step, self._ids = step, ids
        self._known: dict[Talker, _Known] = {}

    def rows(self, time: float, votes: Votes) -> Iterator[Direction]:
        self._known = {
            talker: self._known.get(talker) or _Known(next(self._ids))
            for talker in self._mixture.update(votes)
        }
        for talker, known in self._known.items():
            known.quiet = 0.0 if talker.excited else known.quiet + self._step
            elevation = talker.elevation(self._view.elevation_quantile)
            azimuth, elevation, mirror = self._view.sides(talker.azimuth, elevation)
            active = known.quiet < PAUSE
            yield Direction(time, self._name, known.id, azimuth, elevation, active, mirror)
