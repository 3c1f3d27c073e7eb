"""Reading tracks and truth from CSV or JSON Lines."""

import json
from collections import defaultdict
from pathlib import Path

import numpy as np

from roomtrack.core.errors import InputError
from roomtrack.core.limits import MAX_ROOM_SIDE, MAX_TABLE_BYTES
from roomtrack.files.table import Table, read_table
from roomtrack.files.text import plain_characters, read_text
from roomtrack.results.trajectory import Trajectories, Trajectory
from roomtrack.results.writer import COLUMNS, JSON_ENDINGS

NEEDED = COLUMNS["positions"][:6]
FARTHEST = 1.5 * MAX_ROOM_SIDE  # m; a lost track may stray outside its room


def read_trajectories(
    path: str | Path, *, truth: bool = False, height: bool = True
) -> Trajectories:
    """A file's rows by id. They may come in any order, and further columns are ignored.

    The `truth` is written by people, so it is also checked for a wrong unit. Where `height`
    is not needed, a missing z is read as 0.
    """
    path = Path(path)
    if path.suffix.lower() in JSON_ENDINGS:
        table = read_json_table(path, NEEDED)
    else:
        table = read_table(path, [column for column in NEEDED if column != "z"], ["z"])
    if "z" not in table and height:
        raise InputError(f"{path} has no column named z. Add it, or leave height unscored.")
    numbers = [table.numbers(column) for column in ("time", "x", "y")]
    numbers.append(table.numbers("z", None if height else 0) if "z" in table else 0 * numbers[0])
    values = np.column_stack([*numbers, table.flags("active")])
    if truth and not len(table):
        raise InputError(f"{path} has no rows. The truth needs one for each talker and time.")
    if truth and len(far := np.argwhere(np.abs(values[:, 1:4]) > FARTHEST)):
        row, column = far[0, 0], "xyz"[far[0, 1]]
        fix = f"No room is that large: write metres, or name the unit, as in `{column} (cm)`."
        raise table.error(row, column, fix)
    spellings: dict[str, str] = {}
    rows = defaultdict(list)
    for row, name in enumerate(table.texts("id")):
        rows[spellings.setdefault(_same_id(name), name)].append(row)
    return {name: Trajectory.of(_once_each(table, values, own)) for name, own in rows.items()}


def _same_id(name: str) -> str:
    """Spreadsheets turn 1 into 1.0, and people are careless about case and full stops."""
    name = " ".join(plain_characters(name).rstrip(".").split())
    whole, _, decimals = name.replace(",", ".").partition(".")
    return whole if whole.isdecimal() and not decimals.strip("0") else name.casefold()


def _once_each(table: Table, values: np.ndarray, own: list[int]) -> np.ndarray:
    """One talker's values without repeated rows, which must agree."""
    rows = np.array(own)[np.argsort(values[own, 0], kind="stable")]
    steps = np.diff(values[rows], axis=0)
    repeated = steps[:, 0] == 0
    if len(clashes := np.flatnonzero(repeated & steps.any(axis=1))):
        first, second = rows[clashes[0] : clashes[0] + 2]
        fix = f"Line {table.lines[first]} has the same id and time but other values. Keep one."
        raise table.error(second, "time", fix)
    return np.asarray(values[rows[np.append(True, ~repeated)]])


def read_json_table(path: Path, columns: tuple[str, ...]) -> Table:
    table = Table(path, [], {column: [] for column in columns}, dict.fromkeys(columns, ""))
    # With no header, a recording in which nobody spoke leaves nothing at all.
    empty = path.is_file() and not path.stat().st_size
    for line, text in enumerate([] if empty else read_text(path, MAX_TABLE_BYTES).split("\n"), 1):
        if not text.strip():
            continue
        try:
            record = {key.strip().lower(): value for key, value in json.loads(text).items()}
        except (ValueError, AttributeError, RecursionError):
            raise InputError(
                f"{path}, line {line} is not a JSON object. Write one whole object to a line."
            ) from None
        table.lines.append(line)
        for column, cells in table.cells.items():
            cells.append("" if record.get(column) is None else str(record[column]).strip())
    return table
