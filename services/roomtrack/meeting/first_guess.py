"""Running the tracker, on positions where the room allows and else on one array's directions."""

from dataclasses import replace
from typing import Any

from roomtrack.meeting.sightings import Sighting, sightings
from roomtrack.pipeline.recipe import choose_recipe
from roomtrack.pipeline.recordings import track
from roomtrack.room.model import MicArray, Room
from roomtrack.setup.take import is_unplaced

WIDEST_LONE_ARRAY = 0.9  # m; from a wider one, as of lapel microphones, a talker has no direction


def lone_array(room: Room, method: str | None = None) -> MicArray | None:
    """The array whose directions stand in for positions, where those cannot be had."""
    if not is_unplaced(room) and choose_recipe(room, method).method.output == "positions":
        return None
    return max(room.arrays, key=lambda array: len(array.mics))


def is_scattered(room: Room, method: str | None = None) -> bool:
    """Whether no tracker can serve: nothing is placed, or people are among the microphones."""
    lone = lone_array(room, method)
    return is_unplaced(room) or bool(lone and lone.aperture > WIDEST_LONE_ARRAY)


def first_guess(room: Room, method: str | None = None, **options: Any) -> list[Sighting]:
    """`options` are those of `track`.

    Ignored zones are tracked too, so that their sound is not put down to someone nearby.
    """
    lone = lone_array(room, method)
    rows = track(replace(room, zones=()), method=method, **options)
    own = (row for row in rows if lone is None or getattr(row, "array", None) == lone.name)
    return sightings(room, own)
