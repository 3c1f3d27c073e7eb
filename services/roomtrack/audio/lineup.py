"""Reading a room's recordings in step, although they were started by hand and clocks drift."""

import logging
from collections.abc import Iterator, Sequence

import numpy as np

from roomtrack.audio.offsets import Spectrogram, start_times
from roomtrack.audio.reader import Recording
from roomtrack.room.model import Room

log = logging.getLogger(__name__)

TOLERANCE = 0.1  # s; recordings this close are left exactly as they are
FOLLOWING_TOLERANCE = 0.02  # s; for all of them, once any has had to be moved
FIRST_PASS_SECONDS = (4, 8, 16, 32, 64)  # it stops as soon as every recording is placed
FOLLOW_SECONDS = 30


def measure_starts(recordings: Sequence[Recording], begin: int = 0) -> list[float | None]:
    """Each recording's start as `start_times` gives it, from as little audio as settles it.

    It listens from `begin` seconds in, and leaves the recordings at their starts.
    """
    spectrograms = [Spectrogram(recording.rate) for recording in recordings]
    for recording in recordings:
        recording.seek(begin * recording.rate)
    heard = 0
    for seconds in FIRST_PASS_SECONDS:
        for recording, spectrogram in zip(recordings, spectrograms, strict=True):
            for _ in range(heard, seconds):
                spectrogram.push(recording.read(recording.rate))
        heard = seconds
        starts = start_times([spectrogram.onsets() for spectrogram in spectrograms])
        if None not in starts or all(r.frames <= (begin + heard) * r.rate for r in recordings):
            break
    for recording in recordings:
        recording.seek(0)
    return starts


def is_apart(room: Room, one: int, other: int, offset: float, tolerance: float = TOLERANCE) -> bool:
    """Whether an offset between two arrays is more than the sound's travel time can explain."""
    mics = room.arrays[one].mics[:, None] - room.arrays[other].mics
    return bool(abs(offset) > tolerance + np.linalg.norm(mics, axis=2).max() / room.speed_of_sound)


class LinedUp:
    """The recordings, a second at a time, on the clock of the first array listed.

    One that started later begins with silence. Offsets are measured again every half minute from
    the audio already handed out, which follows drift and catches a room that began quiet.
    """

    def __init__(self, room: Room, recordings: Sequence[Recording]) -> None:
        self._room, self._recordings = room, recordings
        self._positions = [0] * len(recordings)  # in each file; negative before it starts
        self._moved: set[int] = set()
        self._one_clock = len({(array.audio, array.skip) for array in room.arrays}) == 1
        if not self._one_clock:
            self._correct(measure_starts(recordings), 0)
        self.seconds = max(
            (recording.frames - position) / recording.rate
            for recording, position in zip(recordings, self._positions, strict=True)
        )

    def __iter__(self) -> Iterator[dict[str, np.ndarray]]:
        """Blocks by array name. An array's last is shorter than a second, and may be empty."""
        unread = dict(enumerate(self._room.arrays))
        second = 0
        while unread:
            spectrograms = [Spectrogram(recording.rate) for recording in self._recordings]
            follow = not self._one_clock and second + FOLLOW_SECONDS < self.seconds
            for _ in range(FOLLOW_SECONDS):
                blocks = {index: self._read_second(index) for index in unread}
                yield {unread[index].name: block for index, block in blocks.items()}
                second += 1
                for index, block in blocks.items():
                    if follow:
                        spectrograms[index].push(block)
                    if len(block) < self._recordings[index].rate:
                        del unread[index]
                if not unread:
                    return
            if follow:
                self._correct(start_times([each.onsets() for each in spectrograms]), second)

    def _read_second(self, index: int) -> np.ndarray:
        recording = self._recordings[index]
        silence = min(max(-self._positions[index], 0), recording.rate)
        self._positions[index] += recording.rate
        block = recording.read(recording.rate - silence)
        return np.pad(block, ((silence, 0), (0, 0))) if silence else block

    def _correct(self, starts: Sequence[float | None], second: int) -> None:
        placed = {index: start for index, start in enumerate(starts) if start is not None}
        reference = min(placed, default=0)
        if not self._moved and not any(
            is_apart(self._room, reference, *at) for at in placed.items()
        ):
            return
        for index, start in placed.items():
            if not is_apart(self._room, reference, index, start, FOLLOWING_TOLERANCE):
                continue
            recording = self._recordings[index]
            self._positions[index] -= round(start * recording.rate)
            recording.seek(max(self._positions[index], 0))
            if index not in self._moved:
                self._moved.add(index)
                self._report(index, reference, start, second)

    def _report(self, index: int, reference: int, start: float, second: int) -> None:
        name, other = self._room.arrays[index].name, self._room.arrays[reference].name
        if second:
            how = f"is {abs(start):.2f} s out of step with {other!r} after {second} s"
        else:
            how = f"started {abs(start):.2f} s {'after' if start > 0 else 'before'} {other!r}"
        log.warning("array %r %s, and is lined up with it from their sound.", name, how)
