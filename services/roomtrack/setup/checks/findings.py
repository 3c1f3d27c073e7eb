"""What a check reports."""

from collections.abc import Sequence
from dataclasses import dataclass

from roomtrack.audio.faults import name_mics
from roomtrack.room.model import MicArray

CANNOT_TELL = "cannot tell"  # in every note on a test that the sound did not allow


@dataclass(frozen=True)
class Finding:
    array: str | None  # None where it concerns the whole room
    text: str  # the cause and the likely fix
    is_problem: bool = True  # otherwise a note

    def __str__(self) -> str:
        subject = "" if self.array is None else f"array {self.array!r}: "
        return f"{'problem' if self.is_problem else 'note'}: {subject}{self.text}"


def describe_order(array: MicArray, order: Sequence[int]) -> str:
    """What it means that microphone m's sound is where microphone `order[m]`'s should be."""
    moved = [mic for mic, source in enumerate(order) if mic != source]
    channels = [(array.channels or range(len(order)))[source] + 1 for source in order]
    if len(moved) == 2:
        return f"{name_mics(array, moved)} are swapped (set `channels = {channels}`)"
    steps = {(moved.index(order[mic]) - place) % len(moved) for place, mic in enumerate(moved)}
    what = "rotated" if len(steps) == 1 else "swapped about"
    return f"its channels are {what} (set `channels = {channels}`)"
