"""Scoring a file of directions against true positions or true directions."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from roomtrack.core.errors import InputError, suggest
from roomtrack.core.messages import Direction
from roomtrack.files.table import Table, read_table
from roomtrack.results.reader import read_json_table, read_trajectories
from roomtrack.results.trajectory import Trajectory
from roomtrack.results.writer import JSON_ENDINGS, spreadsheet_text
from roomtrack.room.file import load_room
from roomtrack.room.view import unit_vectors
from roomtrack.scoring.directions import direction_figures, janssen_figures

NEEDED, OPTIONAL = ("time", "id", "azimuth", "active"), ("array", "mirror_azimuth", "x")
LONGEST_SECONDS = 86_400  # the scorer holds every frame from time 0


def holds_directions(path: Path) -> bool:
    """Whether it has azimuths and no positions."""
    try:
        table = _table(path, ("azimuth",))
    except InputError:  # the reader of positions says what is wrong
        return False
    return "azimuth" in table and "x" not in table


def score_directions(
    truth_file: Path, found_file: Path, room_file: Path | None
) -> dict[str, float]:
    rows = _read(found_file)
    if holds_directions(truth_file):
        talkers: dict[str, dict[int, list[list[float]]]] = defaultdict(lambda: defaultdict(list))
        for row in _read(truth_file):
            way = unit_vectors(np.array(row.azimuth_deg), 0.0)
            talkers[row.array][row.id].append([row.time, *way, row.active])
        if not talkers:
            raise InputError(f"{truth_file} has no rows. Give one for each talker and time.")
        truth = {name: [*map(Trajectory.of, own.values())] for name, own in talkers.items()}
        return direction_figures(truth, _of_arrays(rows, list(truth), found_file, truth_file))
    paths = read_trajectories(truth_file, truth=True, height=False)
    if room_file is None:
        raise InputError(
            f"{found_file} holds directions and {truth_file} positions. Add --room ROOM, which "
            "says where the arrays are."
        )
    _check_times(np.concatenate([path.times for path in paths.values()]), truth_file)
    room = load_room(room_file)
    names = [array.name for array in room.arrays]
    return janssen_figures(paths, _of_arrays(rows, names, found_file, room_file), room)


def _table(path: Path, needed: tuple[str, ...]) -> Table:
    if path.suffix.lower() not in JSON_ENDINGS:
        return read_table(path, needed, OPTIONAL)
    table = read_json_table(path, needed + OPTIONAL)
    optional = {*OPTIONAL, *(needed if len(needed) == 1 else ())}
    cells = {name: own for name, own in table.cells.items() if name not in optional or any(own)}
    return replace(table, cells=cells)


def _read(path: Path) -> list[Direction]:
    """In time order, with ids numbered from 1."""
    table = _table(path, NEEDED)
    times, azimuths, active = table.numbers("time"), table.numbers("azimuth"), table.flags("active")
    _check_times(times, path)
    arrays = table.texts("array") if "array" in table else [""] * len(table)
    mirrors = table.numbers("mirror_azimuth", np.nan) if "mirror_azimuth" in table else azimuths
    ids = np.unique([name.casefold() for name in table.texts("id")], return_inverse=True)[1] + 1
    return [
        Direction(times[k], arrays[k], int(ids[k]), azimuths[k], 0.0, bool(active[k]), mirrors[k])
        for k in np.argsort(times, kind="stable")
    ]


def _check_times(times: np.ndarray, path: Path) -> None:
    if times.max(initial=0) > LONGEST_SECONDS:
        raise InputError(
            f"{path} has times over the limit of {LONGEST_SECONDS} s for directions. Count them "
            "from the start of the recording."
        )


def _of_arrays(rows: list[Direction], names: list[str], path: Path, other: Path) -> list[Direction]:
    """With a single array on both sides, either may leave its name out."""
    used = {row.array for row in rows}
    if len(names) == len(used) == 1 and "" in {*names, *used}:
        return [replace(row, array=names[0]) for row in rows]
    spellings = {spreadsheet_text(name): name for name in names} | {name: name for name in names}
    for name in sorted(used - spellings.keys()):
        if not name or names == [""]:
            raise InputError(f"{other if name else path} needs a column named array. Add it.")
        raise InputError(f"{path}: {other} has no array named {name!r}. {suggest(name, names)}")
    return [replace(row, array=spellings[row.array]) for row in rows]
