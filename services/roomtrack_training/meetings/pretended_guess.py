"""A tracker's sightings, made up from the truth, so that the diariser suits any tracker."""

from collections.abc import Iterator

import numpy as np

from roomtrack.core.messages import Direction, Row, Track
from roomtrack.meeting.first_guess import lone_array
from roomtrack.meeting.sightings import Sighting, sightings
from roomtrack.results.speaker_turns import runs
from roomtrack.results.trajectory import Trajectories
from roomtrack.room.model import MicArray, Room


def pretended_guess(
    room: Room, talkers: Trajectories, noises: Trajectories, rng: np.random.Generator
) -> list[Sighting]:
    lone = lone_array(room)
    tracks = sorted(_tracks(talkers, noises, rng), key=lambda row: row.time)
    return sightings(room, (_direction(row, lone) if lone else row for row in tracks))


def _tracks(
    talkers: Trajectories, noises: Trajectories, rng: np.random.Generator
) -> Iterator[Track]:
    """Late, lingering and misplaced; with turns missed or cut short; and with ghosts."""
    error = rng.uniform(0.03, 0.14) * np.array([1, 1, 1.8])
    missing, haunting = rng.uniform(0.02, 0.35), rng.uniform(0, 0.15)
    for number, path in enumerate([*talkers.values(), *noises.values()]):
        bias, mirage = rng.normal(0, error), rng.normal(0, [1.2, 1.2, 0.2])
        for start, end in runs(path.active):
            missed = missing + 0.5 * np.exp(-(end - start) / 6) if number < len(talkers) else 0.93
            for ghost, chance in enumerate((1 - missed, haunting)):
                if rng.random() > chance:
                    continue
                first, last = start + rng.integers(1, 4), end + rng.integers(3, 7)
                if ghost or rng.random() < missing:
                    first, last = np.sort(rng.integers(first, last + 1, 2))
                    last = min(last, first + 20) if ghost else last
                offset, wander = bias + ghost * mirage + rng.normal(0, error / 2), np.zeros(3)
                for row in range(first, min(last, len(path.times))):
                    wander = 0.9 * wander + rng.normal(0, error / 4)
                    place = path.positions[min(max(row - 1, 0), end - 1)] + offset + wander
                    yield Track(
                        path.times[row], 2 * number + ghost, place, 0 * place, np.eye(3), True
                    )


def _direction(row: Track, array: MicArray) -> Row:
    x, y, z = row.position - array.centre
    azimuth, elevation = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    return Direction(row.time, array.name, row.id, azimuth % 360, elevation, True)
