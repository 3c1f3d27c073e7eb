"""A room and its arrays, after the room file has been read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from roomtrack.errors import InputError, suggest

SPEED_OF_SOUND = 343.0


@dataclass(frozen=True, eq=False)
class MicArray:
    """Microphones that share a clock."""

    name: str
    mics: np.ndarray  # (mics, 3), room coordinates, in the order of `channels`
    audio: tuple[Path, ...] = ()  # one file, or one per microphone
    channels: tuple[int, ...] | None = None  # counted from 0; None takes all, in order
    device: str | None = None

    @property
    def centre(self) -> np.ndarray:
        return np.asarray(self.mics.mean(axis=0))

    @property
    def aperture(self) -> float:
        """The greatest distance between two microphones."""
        return float(np.linalg.norm(self.mics[:, None] - self.mics, axis=2).max())


@dataclass(frozen=True, eq=False)
class Room:
    size: np.ndarray | None  # (3,); directions need none
    arrays: tuple[MicArray, ...]
    speed_of_sound: float = SPEED_OF_SOUND
    method: str | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)  # of that method
    source: str = "room"  # how messages name it

    @property
    def extent(self) -> np.ndarray:
        """The size, for those who cannot do without it."""
        if self.size is None:
            raise InputError(
                f"{self.source}: room.size is missing. Add `size = [x, y, z]` in metres "
                "under [room], or run `roomtrack directions`, which needs none."
            )
        return self.size

    def array(self, name: str) -> MicArray:
        for array in self.arrays:
            if array.name == name:
                return array
        advice = suggest(name, (array.name for array in self.arrays))
        raise InputError(f"{self.source} has no array named {name!r}. {advice}")
