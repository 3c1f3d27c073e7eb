"""Conversions between the library's types and the contract's messages."""

from collections.abc import Iterable, Sequence
from typing import TypeVar

import numpy as np

from roomtrack.core.messages import Direction, Row, Track
from roomtrack.room.model import MicArray, Room
from roomtrack.v1 import room_pb2, tracks_pb2

Holder = TypeVar("Holder", tracks_pb2.Frame, tracks_pb2.Page)

SAME_PLACE = 1e-3  # m


def to_vector(point: np.ndarray | Sequence[float]) -> room_pb2.Vector:
    x, y, z = np.asarray(point, float).tolist()
    return room_pb2.Vector(x=x, y=y, z=z)


def from_vector(vector: room_pb2.Vector) -> np.ndarray:
    return np.array([vector.x, vector.y, vector.z])


def from_vectors(vectors: Iterable[room_pb2.Vector]) -> np.ndarray:
    """(points, 3)."""
    return np.array([(vector.x, vector.y, vector.z) for vector in vectors]).reshape(-1, 3)


def same_places(first: np.ndarray, second: np.ndarray) -> bool:
    return first.shape == second.shape and bool((np.abs(first - second) <= SAME_PLACE).all())


def to_array(array: MicArray) -> room_pb2.Array:
    return room_pb2.Array(name=array.name, mics=[to_vector(mic) for mic in array.mics])


def to_room(room: Room) -> room_pb2.Room:
    return room_pb2.Room(
        size=None if room.size is None else to_vector(room.size),
        arrays=[to_array(array) for array in room.arrays],
        speed_of_sound=room.speed_of_sound,
    )


def from_room(room: room_pb2.Room, source: str) -> Room:
    size = from_vector(room.size) if room.HasField("size") else None
    arrays = tuple(MicArray(array.name, from_vectors(array.mics)) for array in room.arrays)
    return Room(size, arrays, room.speed_of_sound, source=source)


def with_rows(holder: Holder, rows: Iterable[Row]) -> Holder:
    for row in rows:
        if isinstance(row, Track):
            holder.tracks.add(
                time=row.time,
                id=row.id,
                position=to_vector(row.position),
                velocity=to_vector(row.velocity),
                covariance=row.covariance.ravel().tolist(),
                active=bool(row.active),
            )
        else:
            holder.directions.add(
                time=row.time,
                id=row.id,
                array=row.array,
                azimuth=row.azimuth_deg,
                elevation=row.elevation_deg,
                active=bool(row.active),
                mirror_azimuth=row.mirror_azimuth_deg,
            )
    return holder


def rows_of(holder: tracks_pb2.Frame | tracks_pb2.Page) -> list[Row]:
    return [*map(_from_track, holder.tracks), *map(_from_direction, holder.directions)]


def state_name(state: int) -> str:
    return tracks_pb2.ArrayState.Name(state).removeprefix("ARRAY_STATE_").lower()


def _from_track(track: tracks_pb2.Track) -> Track:
    position, velocity = from_vector(track.position), from_vector(track.velocity)
    covariance = np.array(track.covariance).reshape(3, 3)
    return Track(track.time, track.id, position, velocity, covariance, track.active)


def _from_direction(row: tracks_pb2.Direction) -> Direction:
    mirror = row.mirror_azimuth if row.HasField("mirror_azimuth") else None
    return Direction(row.time, row.array, row.id, row.azimuth, row.elevation, row.active, mirror)
