"""Running the tracker, on positions where the room allows and else on one array's directions."""

from dataclasses import replace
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


def first_guess(room: Room, method: str | None = None, **options: Any) -> list[Sighting]:
    """`options` are those of `track`.

    Ignored zones are tracked too, so that their sound is not put down to someone nearby.
    """
    lone = lone_array(room, method)
    rows = track(replace(room, zones=()), method=method, **options)
    own = (row for row in rows if lone is None or getattr(row, "array", None) == lone.name)
    return sightings(room, own)
