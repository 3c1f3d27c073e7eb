"""Microphone positions that programs saved, as JSON, YAML or .npy, laid out as a table."""

import json
import re
import tokenize
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from roomtrack.core.errors import InputError
from roomtrack.core.limits import MAX_CHANNELS
from roomtrack.files.table import Table, title_of
from roomtrack.files.text import read_loosely

DEEPEST = 4  # levels of keys above the microphones
_POSITION_KEYS = ("position", "pos", "mu", "xyz", "coords", "coordinates", "location", "loc")
_LIST_KEY = re.compile(r"mic|pos|coord|geom|sensor|array")


def npy_table(path: Path) -> Table:
    values: np.ndarray
    try:
        with warnings.catch_warnings(action="ignore"):
            values = np.lib.format.open_memmap(path, "r")  # so a shape that lies allocates nothing
    except (OSError, ValueError, TypeError, SyntaxError, OverflowError, tokenize.TokenError):
        values = np.zeros(0)
    if (
        values.ndim != 2
        or values.dtype.kind not in "fiu"
        or not 0 < values.size <= 5 * MAX_CHANNELS
    ):
        raise InputError(
            f"{path} is not a small .npy table of numbers. Save the positions with numpy.save, "
            "one row of x, y, z for each microphone."
        )
    return _table(path, [dict(enumerate(row, 1)) for row in np.array(values)], "")


def nested_table(path: Path) -> Table:
    found = list(_lists_in(_parse(path), "", "", DEEPEST))
    likely = [each for each in found if _LIST_KEY.search(each[0].lower())] or found
    if len(likely) > 1:
        keys = " and ".join(repr(key) for key, _, _ in likely[:3])
        raise InputError(f"{path}: {keys} could each be the microphones. Keep one.")
    if not likely:
        raise InputError(
            f"{path} holds no list of microphones. Write [[x, y, z], ...], or give each an object "
            "with x, y and z."
        )
    return _table(path, *likely[0][1:])


def _parse(path: Path) -> Any:
    import yaml

    text = read_loosely(path).encode(errors="replace").decode()
    try:
        with suppress(ValueError):  # YAML also takes trailing commas, and Python's own lists
            return json.loads(text)
        if not any(isinstance(each, yaml.AliasEvent) for each in yaml.parse(text, yaml.BaseLoader)):
            return yaml.load(text, yaml.BaseLoader)  # all text, so that `y` is no boolean
    except RecursionError:
        raise InputError(f"{path}: its brackets nest too deeply. Is it the right file?") from None
    except (yaml.YAMLError, OverflowError, ValueError) as error:
        reason = " ".join(str(error).split())[:200]
        raise InputError(f"{path} is not valid JSON or YAML: {reason}") from None
    raise InputError(f"{path}: YAML aliases are not followed. Write them out.")


def _lists_in(
    value: Any, key: str, unit: str, depth: int
) -> Iterator[tuple[str, list[dict[Any, Any]], str]]:
    """The key, rows and unit of everything that could be the microphones."""
    if isinstance(value, dict):
        value = {name.strip().lower(): item for name, item in value.items()}
        unit = str(value.pop("units", value.pop("unit", unit))).lower()
    if rows := _as_rows(value):
        yield key, rows, title_of(key)[1] or unit
    elif isinstance(value, dict) and depth:
        for name, item in value.items():
            for inner, rows, its_unit in _lists_in(item, name, unit, depth - 1):
                listed = value.get("channels")
                if isinstance(listed, list) and len(listed) == len(rows) and name != "channels":
                    rows = [{**row, "channel": n} for row, n in zip(rows, listed, strict=True)]
                yield inner, rows, its_unit


def _as_rows(value: Any) -> list[dict[Any, Any]]:
    """Empty unless `value` is a list of microphones, has one for each key, or holds columns."""
    if isinstance(value, dict) and isinstance(value.get("columns"), list):  # pandas' "split"
        data = value.get("data")
        rows = [row for row in data if isinstance(row, list)] if isinstance(data, list) else []
        value = [dict(zip(map(str, value["columns"]), row, strict=False)) for row in rows]
    if isinstance(value, dict):
        columns = {name: _values(item) for name, item in value.items() if _values(item)}
        by_number = all(isinstance(item, dict) and "0" in item for item in value.values())
        if {"x", "y"} <= {title_of(name)[0] for name in columns} or (value and by_number):
            if len({len(column) for column in columns.values()}) != 1:
                return []
            value = [
                dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
            ]
        else:
            named = [_as_row(item) | {"name": name} for name, item in value.items()]
            return named if len(named) > 1 and all(len(row) > 1 for row in named) else []
    found = [_as_row(item) for item in value] if isinstance(value, list) else []
    return found if all(found) else []


def _values(column: Any) -> list[Any]:
    values = list(column.values()) if isinstance(column, dict) else column
    is_flat = isinstance(values, list) and not any(isinstance(v, list | dict) for v in values)
    return values if is_flat else []


def _as_row(item: Any) -> dict[Any, Any]:
    """By the columns' names, or by their numbers from 1."""
    if not isinstance(item, dict) or list(item)[:2] == ["0", "1"]:
        return dict(enumerate(_values(item), 1))
    row = {key.strip().lower(): value for key, value in item.items()}
    for key in _POSITION_KEYS:
        if 2 <= len(position := _values(row.get(key))) <= 3:
            given = row.pop(key)
            row |= given if isinstance(given, dict) else dict(zip("xyz", position, strict=False))
    return row if {"x", "y"} <= {title_of(key)[0] for key in row} else {}


def _table(path: Path, rows: Sequence[Mapping[Any, Any]], unit: str) -> Table:
    keys = list(dict.fromkeys(key for row in rows for key in row))
    if len(rows) > MAX_CHANNELS or len(keys) > MAX_CHANNELS:
        raise InputError(f"{path} lists far too many microphones. Is it the right file?")
    numbered = [key for key in keys if isinstance(key, int)]
    if numbered and len(numbered) < len(keys) and len(numbered) <= 3:  # with a name or a channel
        titles = {key: ("xyz"[key - 1], "") if key in numbered else title_of(key) for key in keys}
    else:
        titles = {key: title_of(str(key)) for key in numbered or keys}
    cells = {
        name: [str(row.get(key, ""))[:99] for row in rows] for key, (name, _) in titles.items()
    }
    units = {name: own or unit for name, own in titles.values()}
    return Table(path, list(range(1, len(rows) + 1)), cells, units, "row")
