"""All the checks of one room file, from the cheapest to those that need every array's sound."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np

from roomtrack.audio.lineup import is_apart
from roomtrack.audio.reader import Recording
from roomtrack.core.errors import InputError
from roomtrack.room.file import ArrayTable, read_room_file
from roomtrack.room.model import STANDARD_INPUT, MicArray, Room
from roomtrack.setup.calibration.bearings import LEAST_WINDOWS
from roomtrack.setup.calibration.listening import Hearing, listen, read_excerpt
from roomtrack.setup.checks.channels import check_channels
from roomtrack.setup.checks.coverage import check_coverage
from roomtrack.setup.checks.findings import Finding
from roomtrack.setup.checks.placement import RADIANS, Placement, check_placement

LISTENED_SECONDS = 60


def check_room(room: Room, path: Path, begin: float = 0.0, audio: bool = True) -> list[Finding]:
    """Findings on `room`, which was loaded from `path`; problems first."""
    findings: list[Finding] = []
    tables = [table for table in read_room_file(path).arrays if _small_angles(table)]
    in_radians = {table.name: _as_degrees(table, path) for table in tables}
    placement = Placement([])
    if audio and (recorded := _with_recordings(room, findings)):
        heard = replace(room, arrays=recorded)
        hearings = listen(heard, begin, LISTENED_SECONDS)
        findings += _check_starts(heard, hearings)
        sound = [hearing for hearing in hearings if _channels_are_sound(hearing, findings)]
        placement = check_placement(heard, sound, in_radians)
        findings += placement.findings
    for table in tables:
        settled_by_sound = len(placement.compared) > 2 and table.name in placement.compared
        if not settled_by_sound and _looks_like_radians(table):
            findings.append(Finding(table.name, RADIANS.format(in_radians[table.name][1])))
    if room.size is not None:
        findings += check_coverage(room, placement.talkers)
    return sorted(findings, key=lambda finding: not finding.is_problem)


def _small_angles(table: ArrayTable) -> dict[str, float]:
    """The angles that are given, if all could be radians."""
    angles = {key: getattr(table, key) for key in ("yaw", "pitch", "roll") if getattr(table, key)}
    calibrated = table.yaw_uncertainty is not None
    return {} if calibrated or any(abs(angle) > 6.3 for angle in angles.values()) else angles


def _looks_like_radians(table: ArrayTable) -> bool:
    """Nobody measures a small angle to a hundredth of a degree."""
    return any(round(angle, 1) != angle for angle in _small_angles(table).values())


def _as_degrees(table: ArrayTable, path: Path) -> tuple[np.ndarray, str]:
    angles = {key: float(np.degrees(angle)) for key, angle in _small_angles(table).items()}
    mics = table.model_copy(update=angles).place(path.parent, None, str(path))
    return mics, ", ".join(f"`{key} = {angle:.0f}`" for key, angle in angles.items())


def _with_recordings(room: Room, findings: list[Finding]) -> tuple[MicArray, ...]:
    """The arrays that have a readable recording of their own."""
    sources: dict[str, set[tuple[tuple[Path, ...], int]]] = {}
    for array in room.arrays:
        if not array.audio or STANDARD_INPUT in array.audio:
            text = "it has no recording, so only its place was checked. Add `audio` to test it."
            findings.append(Finding(array.name, text, is_problem=False))
            continue
        try:
            with Recording(array) as recording:
                files = tuple(file.resolve() for file in array.audio)
                sources[array.name] = {(files, channel) for channel in recording.channels}
        except InputError as error:
            findings.append(Finding(array.name, str(error)))
    for (first, own), (second, other) in combinations(list(sources.items()), 2):
        if own & other and second in sources:
            del sources[second]
            text = f"its audio is duplicated from {first!r}. Correct `audio` or `channels`."
            findings.append(Finding(second, text))
    return tuple(array for array in room.arrays if array.name in sources)


def _channels_are_sound(hearing: Hearing, findings: list[Finding]) -> bool:
    array = hearing.array
    findings += [Finding(array.name, fault.describe(array)) for fault in hearing.faults]
    if any(fault.kind in ("clipped", "invalid") for fault in hearing.faults):
        return False
    with Recording(array) as recording:
        excerpt = read_excerpt(recording, len(array.mics), hearing.begin)
    processed = check_channels(array, excerpt, recording.rate, hearing.live)
    findings += processed
    return not any(finding.is_problem for finding in processed)


def _check_starts(room: Room, hearings: Sequence[Hearing]) -> list[Finding]:
    starts = {index: each.start for index, each in enumerate(hearings) if each.start is not None}
    findings = []
    if starts:
        # The odd ones out are those away from the largest group, even if that lacks the first.
        usual = max(starts, key=lambda a: sum(abs(starts[a] - b) < 0.1 for b in starts.values()))
    for index, hearing in enumerate(hearings):
        if index in starts and is_apart(room, index, usual, late := starts[index] - starts[usual]):
            whose = "the other arrays" if late > 0 else "it"
            text = (
                f"its recording starts {abs(late):.2f} s {'later' if late > 0 else 'earlier'} than "
                f"the others. `track` lines it up by itself; for everything else, give {whose} "
                f"`skip = {abs(late):.2f}`."
            )
            findings.append(Finding(hearing.array.name, text))
        elif index not in starts and len(hearings) > 1 and hearing.windows_heard >= LEAST_WINDOWS:
            text = (
                "its recording has no sound in common with the others. It is of another take, has "
                "the wrong sample rate, or starts over 10 s apart (cut the earlier with `skip`)."
            )
            findings.append(Finding(hearing.array.name, text))
    return findings
