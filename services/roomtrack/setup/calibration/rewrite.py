"""The calibrated room file: the original's keys, with new poses."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from roomtrack.files.text import resolve_path
from roomtrack.room.file import ArrayTable, read_room_file
from roomtrack.room.geometry import rotation
from roomtrack.room.model import MicArray, Room
from roomtrack.room.writer import rounded, write_tables, written_path
from roomtrack.setup.calibration.poses import Correction


def write_calibrated(
    room: Room, corrections: Mapping[str, Correction], original: Path, output: Path
) -> None:
    file = read_room_file(original)
    tables = relocated(room, original, output.parent)
    comment = [
        f"Calibrated from {original.name!r}. Uncertainties are standard deviations in metres and",
        "degrees, relative to the other arrays. Heights, pitch and roll are as given.",
    ]
    for keys, table, array in zip(tables["arrays"], file.arrays, room.arrays, strict=True):
        correction = corrections[array.name]
        for key in ("position_uncertainty", "yaw_uncertainty"):
            keys.pop(key, None)
        keys.update(_new_pose(table, array, correction, room.extent))
        if "mics" in keys:
            keys["mics"] = keys.pop("mics")  # the long list reads best last
        if correction.reason:
            comment.append(f"array {array.name!r}: {undetermined(correction)}")
    write_tables(tables, output, "\n".join(comment))


def relocated(room: Room, original: Path, folder: Path) -> dict[str, Any]:
    """The original's tables, for a file in `folder`, with the recordings that `room` has."""
    tables = read_room_file(original).model_dump(mode="json", exclude_unset=True)
    for keys, array in zip(tables["arrays"], room.arrays, strict=True):
        if audio := [written_path(path, folder) for path in array.audio]:
            keys["audio"] = audio[0] if len(audio) == 1 else audio
        if "geometry" in keys:
            geometry = resolve_path(original.parent, keys["geometry"])
            keys["geometry"] = written_path(geometry, folder)
    return tables


def undetermined(correction: Correction) -> str:
    what = (
        "yaw or position, so both stay" if correction.turn_deg is None else "position, so it stays"
    )
    return f"could not determine its {what} as given. {correction.reason}"


def _new_pose(
    table: ArrayTable, array: MicArray, correction: Correction, size: np.ndarray
) -> dict[str, Any]:
    if correction.turn_deg is None or correction.turn_uncertainty_deg is None:
        return {}
    turn_deg = round(correction.turn_deg, 2)
    turn = rotation(turn_deg).T
    offsets = (array.mics - array.centre) @ turn
    centre = array.centre + np.array([*(correction.shift or (0, 0)), 0])
    # An array on a wall may come out a little behind it.
    lowest, highest = 2e-4 - offsets.min(axis=0), size - 2e-4 - offsets.max(axis=0)
    centre[:2] = np.clip(centre, lowest, highest)[:2]
    keys: dict[str, Any] = {}
    if table.position is None and table.mics:
        keys["mics"] = rounded(centre + offsets)
    else:
        position = centre + ((table.position or np.zeros(3)) - array.centre) @ turn
        keys["position"] = [*np.round(position[:2], 4).tolist(), (table.position or (0, 0, 0))[2]]
        keys["yaw"] = round((table.yaw + turn_deg + 180) % 360 - 180, 2)
    keys["yaw_uncertainty"] = round(max(correction.turn_uncertainty_deg, 0.1), 1)
    if correction.shift_uncertainty is not None:
        keys["position_uncertainty"] = round(max(correction.shift_uncertainty, 0.001), 3)
    return keys
