"""Running the tracker, on positions where the room allows and else on one array's directions."""

from collections.abc import Callable, Mapping
from typing import Any

from roomtrack.meeting.sightings import Sighting, sightings
from roomtrack.pipeline.recipe import choose_recipe
from roomtrack.pipeline.recordings import track
from roomtrack.room.model import MicArray, Room


def lone_array(room: Room, method: str | None = None) -> MicArray | None:
    """The array whose directions stand in for positions, where those cannot be had."""
    if choose_recipe(room, method).method.output == "positions":
        return None
    return max(room.arrays, key=lambda array: len(array.mics))


def first_guess(
    room: Room,
    method: str | None = None,
    settings: Mapping[str, Any] | None = None,
    seed: int = 0,
    progress: Callable[[float, float], None] | None = None,
) -> list[Sighting]:
    lone = lone_array(room, method)
    rows = track(room, method=method, settings=settings, seed=seed, progress=progress)
    return sightings(
        room, (row for row in rows if not lone or getattr(row, "array", 0) == lone.name)
    )
