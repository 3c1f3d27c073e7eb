"""One pass over a room's recordings, which `check` and `calibrate` share."""

from contextlib import ExitStack
from dataclasses import dataclass, field

import numpy as np

from roomtrack.audio.faults import Fault, find_faults
from roomtrack.audio.lineup import measure_starts
from roomtrack.audio.reader import Recording
from roomtrack.core.errors import InputError
from roomtrack.room.model import MicArray, Room
from roomtrack.setup.calibration.bearings import HEARD
from roomtrack.setup.calibration.snapshots import WIDEST_ARRAY, WINDOW, Snapshots, take_snapshots

EXCERPT_SECONDS = 30
MOST_SAMPLES = 1 << 23  # in an excerpt
MOST_ARRAY_SECONDS = 3000  # of snapshots, over all arrays


@dataclass(frozen=True, eq=False)
class Hearing:
    """What one array's recording holds."""

    array: MicArray
    start: float | None  # s after the others' reference; None where no sound is shared
    begin: float  # s into its file at which the snapshots begin
    faults: list[Fault]
    live: list[int] = field(default_factory=list)  # the microphones that are worth timing
    snapshots: Snapshots | None = None  # of those; None for too few, or too wide an array

    @property
    def windows_heard(self) -> int:
        return int((self.snapshots.strength > HEARD).sum()) if self.snapshots else 0


def listen(room: Room, begin: float, seconds: float) -> list[Hearing]:
    """Up to `seconds` of every array's recording, from `begin` on the first array's clock."""
    with ExitStack() as stack:
        recordings = [stack.enter_context(Recording(array)) for array in room.arrays]
        starts = measure_starts(recordings, int(begin))
        # In steps of 20 ms, which are whole samples at the usual rates.
        begins = [round((begin - (start or 0)) * 50) / 50 for start in starts]
        left = max(r.frames / r.rate - b for r, b in zip(recordings, begins, strict=True))
        if begin and left <= 0:
            raise InputError(f"{room.source}: the recordings end before {begin:g} s. Start sooner.")
        windows = int(min(seconds, left, MOST_ARRAY_SECONDS / len(recordings)) / WINDOW)
        each = zip(room.arrays, recordings, starts, begins, strict=True)
        return [_hear(array, file, start, at, windows) for array, file, start, at in each]


def read_excerpt(recording: Recording, mics: int, begin: float) -> np.ndarray:
    """Some of a recording as it is, from `begin` seconds or as near as its length allows."""
    frames = min(EXCERPT_SECONDS * recording.rate, MOST_SAMPLES // mics)
    recording.seek(max(min(round(begin * recording.rate), recording.frames - frames), 0))
    return recording.read(frames)


def _hear(
    array: MicArray, recording: Recording, start: float | None, begin: float, windows: int
) -> Hearing:
    faults = find_faults(read_excerpt(recording, len(array.mics), begin))
    lost = {m for f in faults if f.kind in ("silent", "dead", "duplicated") for m in f.mics}
    live = [mic for mic in range(len(array.mics)) if mic not in lost]
    if len(live) < 2 or array.aperture > WIDEST_ARRAY:
        return Hearing(array, start, begin, faults, live)
    snapshots = take_snapshots(recording, live, array.aperture, begin, windows)
    return Hearing(array, start, begin, faults, live, snapshots)
