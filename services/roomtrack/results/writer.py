"""Writing tracks and directions as CSV or JSON Lines. New columns only ever go at the end."""

import csv
import io
import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TextIO

from roomtrack.core.messages import Direction, Output, Row
from roomtrack.files.writing import replacing

COLUMNS: dict[Output, tuple[str, ...]] = {
    "positions": (
        *("time", "id", "x", "y", "z", "active", "vx", "vy", "vz"),
        *("var_x", "var_y", "var_z", "cov_xy", "cov_xz", "cov_yz", "zone"),
    ),
    "directions": (
        *("time", "array", "id", "azimuth", "elevation", "active", "mirror_azimuth"),
        "zone",
    ),
}
JSON_ENDINGS = (".jsonl", ".ndjson", ".json")
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
WHOLE = 1.5 * 2**52  # floats of this size have no fraction
MOST_REMEMBERED = 1000  # talkers whose last row is kept as text


def row_values(row: Row) -> list[float | int | str | None]:
    """The row's columns, rounded as they are written."""
    time = round(row.time, 4)
    if isinstance(row, Direction):
        mirror = row.mirror_azimuth_deg
        azimuth, elevation = round(row.azimuth_deg, 2) % 360, round(row.elevation_deg, 2)
        mirror = None if mirror is None else round(mirror, 2) % 360
        return [time, row.array, row.id, azimuth, elevation, int(row.active), mirror, row.zone]
    (xx, xy, xz), (_, yy, yz), (_, _, zz) = row.covariance.tolist()
    return [
        time,
        row.id,
        *_rounded(row.position.tolist(), 1e4),
        int(row.active),
        *_rounded(row.velocity.tolist(), 1e3),
        *_rounded((xx, yy, zz, xy, xz, yz), 1e7),
        row.zone,
    ]


def _rounded(values: Iterable[float], scale: float) -> list[float]:
    """To whole parts of 1 / `scale`, never -0.0, and several times faster than by `round`."""
    return [(value * scale + WHOLE - WHOLE) / scale for value in values]


def row_record(row: Row) -> dict[str, Any]:
    columns = COLUMNS["directions" if isinstance(row, Direction) else "positions"]
    return dict(zip(columns, row_values(row), strict=True))


def write_rows(rows: Iterable[Row], path: Path | None, output: Output) -> None:
    """Write to `path`, which changes only if every row is written, or to standard output."""
    if path is None or str(path) == "-":
        write_csv(rows, standard_output(), output)
        return
    write = write_json_lines if path.suffix.lower() in JSON_ENDINGS else write_csv
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        write(rows, file, output)


def write_csv(rows: Iterable[Row], file: TextIO, output: Output) -> None:
    writer = csv.writer(_Lines(), lineterminator="\n")
    file.write(writer.writerow(COLUMNS[output]))
    # Most rows are of silent talkers, and differ from that talker's last only in their time.
    last: dict[int, tuple[object, str]] = {}
    time, stamp = None, ""
    for row in rows:
        if row.time != time:
            time, stamp = row.time, str(round(row.time, 4))
        state = _resting_state(row)
        before, rest = last.get(row.id, (None, ""))
        if state is None or state != before:
            values = row_values(row)
            if isinstance(row, Direction):
                values[1] = spreadsheet_text(row.array)
            if row.zone:
                values[-1] = spreadsheet_text(row.zone)
            rest = writer.writerow(values[1:])
            if len(last) > MOST_REMEMBERED:
                last.clear()
            last[row.id] = state, rest
        file.write(f"{stamp},{rest}")


class _Lines:
    """Makes a CSV writer return its lines."""

    write = str


def _resting_state(row: Row) -> object:
    if row.active or isinstance(row, Direction):
        return None
    return row.position.tobytes(), row.velocity.tobytes(), row.covariance.tobytes(), row.zone


def write_json_lines(rows: Iterable[Row], file: TextIO, output: Output) -> None:
    for row in rows:
        file.write(json.dumps(row_record(row), ensure_ascii=False) + "\n")


def write_records(
    records: Iterable[Mapping[str, Any]],
    columns: Sequence[str],
    path: Path | None,
    as_json: bool = False,
) -> None:
    """As `write_rows`, for any other table."""

    def write(file: TextIO, as_json: bool) -> None:
        writer = csv.writer(file, lineterminator="\n")
        if not as_json:
            writer.writerow(columns)
        for record in records:
            if as_json:
                file.write(json.dumps(record, ensure_ascii=False) + "\n")
            else:
                cells = (record[column] for column in columns)
                writer.writerow(spreadsheet_text(c) if isinstance(c, str) else c for c in cells)

    if path is None or str(path) == "-":
        write(standard_output(), as_json)
        return
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        write(file, as_json or path.suffix.lower() in JSON_ENDINGS)


def standard_output(by_line: bool = False) -> TextIO:
    """In UTF-8 like the files, so that no locale fails on a name."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", line_buffering=by_line or None)
    return sys.stdout


def spreadsheet_text(text: str) -> str:
    """Keep a spreadsheet from running a user's name as a formula."""
    return f"'{text}" if text.startswith(FORMULA_STARTS) else text
