"""What a tracker saw: stretches of speech, each at one place or on the move."""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from roomtrack.core.messages import Row, Track
from roomtrack.room.model import Room

STEP = 0.1  # s between the rows that are kept
BREAK = 0.25  # s without an active row that end a stretch
LATENESS, LINGERING = 0.15, 0.4  # s by which `active` starts and ends after the speech
ASSUMED_RANGE = 1.6  # m, at which a direction stands in for a position
STILL_RADIUS, STILL_SECONDS = 0.3, 1.5
SHORTEST_WALK = 0.5  # s
JUMP = 0.5  # m between neighbouring rows, which no walker covers


@dataclass(frozen=True, eq=False)
class Sighting:
    track: int  # the tracker's id
    start: float
    end: float
    times: np.ndarray  # (rows,)
    positions: np.ndarray  # (rows, 3)
    moving: bool
    followed: float = 0.0  # s; the length of the unbroken stretch that this is a part of
    nobody: bool = False  # it came from a loudspeaker or an ignored zone

    @property
    def seconds(self) -> float:
        return self.end - self.start

    @property
    def place(self) -> np.ndarray:
        return np.asarray(np.median(self.positions, axis=0))


def sightings(room: Room, rows: Iterable[Row]) -> list[Sighting]:
    """In order of their starts. Directions must all be from one array."""
    tables: dict[int, array[float]] = defaultdict(lambda: array("d"))
    for row in rows:
        if row.active and (not tables[row.id] or row.time - tables[row.id][-4] > 0.75 * STEP):
            tables[row.id].extend((row.time, *position_of(room, row)))
    found: list[Sighting] = []
    for track, values in tables.items():
        table = np.reshape(values, (-1, 4))
        steps = np.diff(table, axis=0)
        breaks = (steps[:, 0] > BREAK) | (np.linalg.norm(steps[:, 1:3], axis=1) > JUMP)
        for stretch in np.split(table, np.flatnonzero(breaks) + 1):
            found += _parts(track, stretch[:, 0], stretch[:, 1:])
    return sorted(found, key=lambda sighting: sighting.start)


def position_of(room: Room, row: Row) -> np.ndarray:
    if isinstance(row, Track):
        return row.position
    azimuth, elevation = np.radians([row.azimuth_deg, row.elevation_deg])
    towards = np.array([np.cos(azimuth), np.sin(azimuth), np.tan(elevation)]) * np.cos(elevation)
    return np.asarray(room.array(row.array).centre + ASSUMED_RANGE * towards)


def _parts(track: int, times: np.ndarray, positions: np.ndarray) -> Iterator[Sighting]:
    """One stretch, cut where its talker stops or starts walking."""
    start = times[0] - LATENESS
    end = max(times[-1] - LINGERING, start + 2 * STEP)
    spoken = max(int(np.searchsorted(times, end + STEP)), 1)
    times, positions = times[:spoken], positions[:spoken]
    for first, last, moving in _runs(times, positions[:, :2]):
        begins = times[first] if first else start
        ends = times[last] if last < spoken else end
        if ends - begins >= (SHORTEST_WALK if moving else STEP):
            rows = slice(first, last)
            yield Sighting(track, begins, ends, times[rows], positions[rows], moving, end - start)


def _runs(times: np.ndarray, places: np.ndarray) -> Iterator[tuple[int, int, bool]]:
    near = np.linalg.norm(places - np.median(places, axis=0), axis=1) < STILL_RADIUS
    if near.mean() > 0.85:
        yield 0, len(times), False
        return
    done = first = 0
    while first < len(times):
        last, total = first + 1, places[first].copy()
        while (
            last < len(times) and np.hypot(*(places[last] - total / (last - first))) < STILL_RADIUS
        ):
            total += places[last]
            last += 1
        early, _, late = np.array_split(places[first:last], 3)
        strolling = len(late) and np.hypot(*(late.mean(axis=0) - early.mean(axis=0))) > STILL_RADIUS
        if times[last - 1] - times[first] < STILL_SECONDS or strolling:
            first += 1
            continue
        if first > done:
            yield done, first, True
        yield first, last, False
        done = first = last
    if done < len(times):
        yield done, len(times), True
