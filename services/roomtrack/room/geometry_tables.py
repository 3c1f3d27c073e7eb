"""Which columns of a table are positions, and which say what channel each microphone is on."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from roomtrack.core.errors import InputError
from roomtrack.core.limits import MAX_CHANNELS
from roomtrack.files.table import Table, as_number
from roomtrack.room.presets import Preset

log = logging.getLogger(__name__)

BOARD = 1.0  # m; microphones numbered 1, 2, 3 within this span are likelier than at x = 1, 2, 3
_CHANNEL = re.compile(
    r"(audio|mic|microphone|input|in|adc|daq|rec|file|wav|usb|hw)?"
    r"(ch|chn|chnl|chan|channel|kanal|canal|canale|input|track)s?(no|nr|num|number|id|idx|index)?"
)
_NUMBERED = re.compile(r"[^\W\d]*[ _#-]?(\d{1,6})(?:[.,]0*)?")  # such as 3, 3.0, M3 or ch 3
_HEADER_FIX = "A header row such as `channel,x,y,z` settles it."


def interpret(table: Table) -> Preset:
    """Columns have names, or else all go by their numbers."""
    if not len(table):
        raise InputError(f"{table.path} lists no microphones. Give each a row.")
    if "x" not in table:
        table = _with_names(_without_numbered_header(table))
    axes = [table.numbers(axis) if axis in table else np.zeros(len(table)) for axis in "xyz"]
    mics = np.stack(axes, axis=1)
    others = [name for name in table.cells if name not in ("x", "y", "z")]
    named = [name for name in others if _CHANNEL.fullmatch(re.sub(r"[\W_]", "", name))]
    if len({tuple(table.cells[name]) for name in named}) > 1 and "channel" not in named:
        raise InputError(f"{table.path}: {' or '.join(named)} may be the channel. Drop one.")
    if named:
        column = "channel" if "channel" in named else named[0]
        numbers = _whole_numbers(table.cells[column]) or [-1]
        from_one = [number + (0 in numbers) for number in numbers]
        return Preset(mics, from_zero(from_one, f"{table.path}: {column}"))
    for name in others:
        numbers = _whole_numbers(table.cells[name])
        if _counts(sorted(numbers)) and not _counts(numbers):
            log.warning(
                "%s: column %s numbers the microphones out of order, and is taken for the order of "
                "their channels. Name it `channel` if that is so, and drop it if not.",
                *(table.path, name),
            )
            return Preset(mics[np.argsort(numbers)])
    return Preset(mics)


def from_zero(channels: Sequence[object], where: str) -> tuple[int, ...]:
    whole = [
        int(c) for c in channels if isinstance(c, int | float) and c in range(1, MAX_CHANNELS + 1)
    ]
    if len(set(whole)) < len(channels):
        raise InputError(f"{where} must hold different whole numbers, counted from 1.")
    return tuple(channel - 1 for channel in whole)


def _whole_numbers(cells: Sequence[str]) -> list[int]:
    """Empty unless every cell holds one."""
    numbers = []
    for cell in cells:
        found = _NUMBERED.fullmatch(cell)
        number = int(found[1]) if found else as_number(cell)
        if number is None or number < 0 or number % 1:
            return []
        numbers.append(int(number))
    return numbers


def _counts(numbers: Sequence[int]) -> bool:
    return len(numbers) > 1 and any(
        list(numbers) == list(range(first, first + len(numbers))) for first in (0, 1)
    )


def _without_numbered_header(table: Table) -> Table:
    """pandas heads the columns 0, 1, 2, which could also be a microphone."""
    top, *rows = (list(row) for row in zip(*table.cells.values(), strict=True))
    titles = top[1:] if not top[0] else top
    if len(rows) < 2 or not all(map(str.isdecimal, titles)) or not _counts(_whole_numbers(titles)):
        return table
    if top[0] and not all(re.search(r"[.,e]", cell) for row in rows for cell in row[1:]):
        log.warning(
            "%s, line %d may number the columns, but is taken for a microphone. %s",
            *(table.path, table.lines[0], _HEADER_FIX),
        )
        return table
    cells = {name: column[1:] for name, column in table.cells.items()}
    if not top[0] and _counts(_whole_numbers(cells["1"])):
        del cells["1"]
    return replace(table, lines=table.lines[1:], cells=cells)


def _with_names(table: Table) -> Table:
    columns, lines = list(table.cells.values()), table.lines
    unit = next(iter(table.units.values()))
    labels = []
    if len(columns) > 2 and all(cell and as_number(cell) is None for cell in columns[0]):
        labels = columns.pop(0)
    first, last = (_whole_numbers(columns[end]) for end in (0, -1))
    is_channel = [len(set(numbers)) == len(table) for numbers in (first, last)]
    # Decimal commas between commas would look like twice as many columns of whole numbers.
    has_fractions = any((as_number(cell) or 0) % 1 for column in columns for cell in column)
    names = ["x", "y", "z"][: len(columns)]
    if [label.lower() for label in labels] in (["x", "y"], ["x", "y", "z"]) or (
        len(table) in (2, 3) and len(columns) > 3 and has_fractions and not is_channel[0]
    ):
        lines, names = [lines[0]] * len(columns), ["x", "y", "z"][: len(table)]
        columns, labels = [list(row) for row in zip(*columns, strict=True)], []
    elif len(columns) == 4 and is_channel[0] and has_fractions | _counts(sorted(first)):
        names = ["number" if _counts(first) else "channel", "x", "y", "z"]
    elif len(columns) == 4 and is_channel[1] and has_fractions:
        names = ["x", "y", "z", "channel"]
    elif len(columns) == 3 and _counts(sorted(first)):
        names = _numbered_or_not(table, columns, _counts(first))
    elif len(columns) == len(table) == 3 and len({c[2] for c in columns}) == 1 < len(
        set(columns[2])
    ):
        log.warning(
            "%s: each row is taken for a microphone, though the last looks like their heights. %s",
            *(table.path, _HEADER_FIX),
        )
    if not 2 <= len(names) == len(columns):
        raise InputError(
            f"{table.path} has {len(columns)} columns of numbers and no names for them. "
            f"{_HEADER_FIX} With decimal commas, separate the values by semicolons."
        )
    cells = dict(zip(names, columns, strict=True)) | ({"name": labels} if labels else {})
    return Table(table.path, lines, cells, dict.fromkeys(cells, unit), table.place)


def _numbered_or_not(table: Table, columns: list[list[str]], in_order: bool) -> list[str]:
    rest = np.array([[as_number(cell) or 0 for cell in column] for column in columns[1:]])
    differ = len(np.unique(rest, axis=1).T) == len(table)
    is_numbered = bool(differ and len(table) > 2 and np.ptp(rest, axis=1).max() < BOARD)
    if differ:
        readings = ["x, y, z", "number, x, y"]
        log.warning(
            "%s: its columns are taken for %s, but could be %s. %s",
            *(table.path, readings[is_numbered], readings[not is_numbered], _HEADER_FIX),
        )
    return ["number" if in_order else "channel", "x", "y"] if is_numbered else ["x", "y", "z"]
