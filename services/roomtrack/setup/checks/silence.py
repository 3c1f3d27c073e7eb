"""Why a room's recordings gave no talkers."""

from pathlib import Path

import numpy as np

from roomtrack.audio.offsets import BLOCK_SECONDS, band_powers, lively_seconds
from roomtrack.audio.reader import Recording
from roomtrack.room.model import MicArray, Room
from roomtrack.setup.checks.findings import CANNOT_TELL
from roomtrack.setup.checks.room import LISTENED_SECONDS, check_room

SCANNED_SECONDS = 1800
LEAST_SPEECH = 0.5  # s


def likeliest_reason(room: Room, path: Path) -> str:
    """`room` was loaded from `path`."""
    liveliest = [_liveliest_minute(array) for array in room.arrays]
    seconds, begin = max(liveliest)
    if seconds < LEAST_SPEECH:
        raw = " Raw PCM in another `format` sounds like that." * any(
            a.pcm_format for a in room.arrays
        )
        return f"The recordings hold only silence or steady noise.{raw}"
    findings = check_room(room, path, begin if begin == liveliest[0][1] else 0)
    # Different starts have been mended, so they are no reason.
    problems = [each for each in findings if each.is_problem and "`skip = " not in each.text]
    if problems:
        return f"The likeliest reason: {str(problems[0]).removeprefix('problem: ')}"
    if ignored := [repr(zone.name) for zone in room.zones if zone.ignore]:
        return f"There is sound, but it may all come from an ignored zone: {', '.join(ignored)}."
    if any(CANNOT_TELL in each.text for each in findings):
        return (
            "There is sound, but too little of it reaches the microphones directly: it is short, "
            "faint, not speech, or processed. Record raw channels, nearer the talkers."
        )
    return (
        "There is sound, but the arrays place it nowhere that a mouth can be. Check their "
        "positions and yaws (`roomtrack calibrate`) and the room's size, or else it is not speech."
    )


def _liveliest_minute(array: MicArray) -> tuple[float, int]:
    """Its seconds of sound above the background, and when it begins."""
    minutes = []
    with Recording(array) as recording:
        for begin in range(
            0, min(recording.frames // recording.rate + 1, SCANNED_SECONDS), LISTENED_SECONDS
        ):
            frames = BLOCK_SECONDS * recording.rate
            blocks = (recording.read(frames) for _ in range(LISTENED_SECONDS // BLOCK_SECONDS))
            powers = np.concatenate([band_powers(block, recording.rate) for block in blocks])
            minutes.append((lively_seconds(powers), begin))
    return max(minutes)
