"""The room file."""

from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field

from roomtrack.errors import InputError
from roomtrack.room.model import SPEED_OF_SOUND, MicArray, Room
from roomtrack.settings import Settings, validate
from roomtrack.text import read_toml

Point = tuple[float, float, float]


class RoomTable(Settings):
    size: Point | None = None
    speed_of_sound: float = Field(SPEED_OF_SOUND, ge=300, le=400)


class ArrayTable(Settings):
    name: str
    audio: str | list[str] = []
    device: str | None = None
    mics: list[Point] = Field(min_length=2)
    channels: list[int] | None = None


class MethodTable(Settings):
    name: str | None = None
    settings: dict[str, Any] = {}


class RoomFile(Settings):
    version: Literal[1] = 1
    room: RoomTable = RoomTable.model_construct()
    arrays: list[ArrayTable] = Field(min_length=1)
    method: MethodTable = MethodTable.model_construct()


def load_room(path: str | Path) -> Room:
    """Read and check a room file. No audio is opened."""
    path = Path(path)
    file = validate(RoomFile, read_toml(path), str(path))
    size = None if file.room.size is None else np.array(file.room.size)
    arrays = tuple(_array(table, path.parent) for table in file.arrays)
    for array in arrays:
        if size is not None and ((array.mics < 0) | (array.mics > size)).any():
            raise InputError(f"{path}: array {array.name!r} has a microphone outside the room.")
    method = file.method
    return Room(size, arrays, file.room.speed_of_sound, method.name, method.settings, str(path))


def _array(table: ArrayTable, folder: Path) -> MicArray:
    files = [table.audio] if isinstance(table.audio, str) else table.audio
    channels = None if table.channels is None else tuple(c - 1 for c in table.channels)
    audio = tuple(folder / name for name in files)
    return MicArray(table.name, np.array(table.mics), audio, channels, table.device)
