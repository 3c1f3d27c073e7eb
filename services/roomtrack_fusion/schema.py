"""The history's SQLite file: its tables, and rows as records."""

import sqlite3
from collections.abc import Sequence
from typing import Any

import numpy as np

from roomtrack.core.errors import InputError
from roomtrack.core.messages import Direction, Output, Row, Track

APPLICATION_ID = 0x726D746B  # "rmtk"
VERSION = 1
TABLES: dict[Output, str] = {"positions": "tracks", "directions": "directions"}

_UPPER = ([0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2])
_SYMMETRIC = np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])
_SCHEMA = f"""
BEGIN;
CREATE TABLE tracks (
    time REAL NOT NULL, id INTEGER NOT NULL, active INTEGER NOT NULL,
    x REAL, y REAL, z REAL, vx REAL, vy REAL, vz REAL,
    var_x REAL, var_y REAL, var_z REAL, cov_xy REAL, cov_xz REAL, cov_yz REAL
);
CREATE TABLE directions (
    time REAL NOT NULL, id INTEGER NOT NULL, active INTEGER NOT NULL,
    array TEXT NOT NULL, azimuth REAL, elevation REAL, mirror_azimuth REAL
);
CREATE INDEX tracks_by_time ON tracks (time);
CREATE INDEX tracks_by_id ON tracks (id, time);
CREATE INDEX directions_by_time ON directions (time);
CREATE INDEX directions_by_id ON directions (id, time);
CREATE TABLE ids (reserved INTEGER NOT NULL);  -- no id above this has been shown to anyone
INSERT INTO ids VALUES (0);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
COMMIT;
"""


def prepare(database: sqlite3.Connection, name: str) -> None:
    """Make the tables in a new file. Any file but a history of this version is left untouched."""
    application, version, tables = database.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master) "
        "FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if tables and application != APPLICATION_ID:
        raise InputError(f"{name} is a database, but not a roomtrack history. Choose another --db.")
    if tables and version != VERSION:
        raise InputError(
            f"{name} has history schema version {version}, and this roomtrack knows {VERSION}. "
            "Upgrade roomtrack, or choose another --db."
        )
    # A commit then survives the death of the process without waiting for the disk.
    database.execute("PRAGMA journal_mode = WAL")
    database.execute("PRAGMA synchronous = NORMAL")
    if not tables:
        database.executescript(_SCHEMA)


def to_record(row: Row) -> tuple[Any, ...]:
    start = (float(row.time), int(row.id), int(row.active))
    if isinstance(row, Track):
        numbers = np.concatenate([row.position, row.velocity, row.covariance[_UPPER]])
        return (*start, *numbers.tolist())
    mirror = None if row.mirror_azimuth_deg is None else float(row.mirror_azimuth_deg)
    return (*start, row.array, float(row.azimuth_deg), float(row.elevation_deg), mirror)


def from_record(record: Sequence[Any], output: Output) -> Row:
    time, talker, active, *rest = record
    if output == "directions":
        array, azimuth, elevation, mirror = rest
        return Direction(time, array, talker, azimuth, elevation, bool(active), mirror)
    numbers = np.array(rest)
    return Track(time, talker, numbers[:3], numbers[3:6], numbers[6:][_SYMMETRIC], bool(active))
