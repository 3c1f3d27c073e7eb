"""Past rows, in SQLite."""

import fcntl
import logging
import math
import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from roomtrack.core.errors import InputError
from roomtrack.core.messages import Output, Row
from roomtrack_fusion import schema

log = logging.getLogger(__name__)

PAGE = 500  # rows examined or deleted at once, so that tracking never waits long for the file
ID_RESERVE = 1000
UNIX_TIMES = 1e8  # s; earlier rows come from a replay, and have no age


@dataclass(frozen=True)
class Selection:
    start: float = -math.inf
    end: float = math.inf
    ids: Sequence[int] = ()
    region: Sequence[tuple[float, float]] = ()  # the bounds of x, y and z
    active_only: bool = False


class History:
    """Usable from any thread. Without a path it is a temporary file, which nothing outlives.

    Ids are reserved on disk ahead of their use, so none is reused even after a crash that
    follows a spell without disk space.
    """

    def __init__(self, path: Path | None, output: Output) -> None:
        self.name = str(path or "the temporary history")
        self._output, self._table = output, schema.TABLES[output]
        self._lock = threading.Lock()
        self.fault: str | None = None
        with ExitStack() as stack:
            try:
                self._database = self._open(path, stack)
                schema.prepare(self._database, self.name)
                self.last_id: int = self._value("SELECT reserved FROM ids")
                self._reserved = self.last_id
                self._inherited_until = self._last_time()
            except sqlite3.Error as error:
                raise InputError(
                    f"{self.name}: cannot keep the history there ({error}). Choose another --db."
                ) from None
            self._closing = stack.pop_all()
        self.append([])

    def append(self, rows: Sequence[Row]) -> bool:
        """Store all the rows or none. A failure is kept in `fault`, and is not an error."""
        records = [schema.to_record(row) for row in rows]
        self.last_id = max([self.last_id, *(record[1] for record in records)])
        reserved = self._reserved
        if reserved < self.last_id + ID_RESERVE // 2:
            reserved = self.last_id + ID_RESERVE
        elif not records:
            return True
        try:
            with self._lock, self._database:
                if records:
                    marks = ", ".join("?" * len(records[0]))
                    insert = f"INSERT INTO {self._table} VALUES ({marks})"
                    self._database.executemany(insert, records)
                if reserved != self._reserved:
                    self._database.execute("UPDATE ids SET reserved = ?", (reserved,))
        except sqlite3.Error as error:
            fault = f"{self.name} cannot be written ({error}), so rows are not being stored."
            if not self.fault:
                log.error("%s", fault)
            self.fault = fault
            return False
        if self.fault:
            log.info("%s can be written again", self.name)
        self._reserved, self.fault = reserved, None
        return True

    def not_yet_replayed(self, time: float, rows: Sequence[Row]) -> Sequence[Row]:
        """The rows of a replayed step, unless an earlier run of the same replay stored them."""
        if time > self._inherited_until:
            return rows
        stored = self._read(f"SELECT * FROM {self._table} WHERE time = ? ORDER BY rowid", time)
        if stored != [schema.to_record(row) for row in rows]:
            raise InputError(
                f"{self.name} already holds other tracks than this replay gives at {time:.2f} s. "
                "Nothing in it was changed. Choose another --db."
            )
        return []

    def pages(self, selection: Selection) -> Iterator[list[Row]]:
        """The rows stored by now, in time order. Each page takes a short time, and may be empty."""
        start, end = self._span(selection)
        # The plus keeps SQLite on the time index, which is what bounds a page's work.
        tests = ["time > ?", "time <= ?", *["active"] * selection.active_only]
        values: list[float] = [*selection.ids]
        if selection.ids:
            tests.append(f"+id IN ({', '.join('?' * len(selection.ids))})")
        for axis, bounds in zip("xyz", selection.region, strict=False):
            tests.append(f"{axis} BETWEEN ? AND ?")
            values += bounds
        select = f"SELECT * FROM {self._table} WHERE {' AND '.join(tests)} ORDER BY time, rowid"
        after = math.nextafter(start, -math.inf)
        while after < end:
            until = min(self._page_end(after), end)
            records = self._read(select, after, until, *values)
            yield [schema.from_record(record, self._output) for record in records]
            after = until

    def forget(self, before: float) -> bool:
        """Delete a page of live rows older than `before`. True if there may be more."""
        deleted = 0
        with suppress(sqlite3.Error), self._lock, self._database:  # `append` reports such faults
            for table in schema.TABLES.values():
                old = f"SELECT rowid FROM {table} WHERE time > ? AND time < ? LIMIT {PAGE}"
                delete = f"DELETE FROM {table} WHERE rowid IN ({old})"
                deleted += self._database.execute(delete, (UNIX_TIMES, before)).rowcount
        return deleted >= PAGE and not self.fault

    def close(self) -> None:
        with self._lock:
            with suppress(sqlite3.Error), self._database:  # the reserve then stands
                self._database.execute("UPDATE ids SET reserved = ?", (self.last_id,))
            self._closing.close()

    @staticmethod
    def _open(path: Path | None, stack: ExitStack) -> sqlite3.Connection:
        if path:
            path = path.resolve()
            path.parent.mkdir(parents=True, exist_ok=True)
            lock = stack.enter_context(path.with_name(f"{path.name}-lock").open("a"))
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"another fusion is using {path}. Choose another --db.") from None
        database = sqlite3.connect(path or "", timeout=0.05, check_same_thread=False)
        stack.callback(database.close)
        return database

    def _span(self, selection: Selection) -> tuple[float, float]:
        first, last = -math.inf, self._last_time()
        if selection.ids:
            times = [
                self._value(f"SELECT {extreme}(time) FROM {self._table} WHERE id = ?", talker)
                for talker in selection.ids
                for extreme in ("min", "max")
            ]
            known = [time for time in times if time is not None]
            first, last = min(known, default=math.inf), max(known, default=-math.inf)
        return max(first, selection.start), min(last, selection.end)

    def _last_time(self) -> float:
        last = self._value(f"SELECT max(time) FROM {self._table}")
        return -math.inf if last is None else last

    def _page_end(self, after: float) -> float:
        select = f"SELECT time FROM {self._table} WHERE time > ? ORDER BY time LIMIT 1 OFFSET ?"
        found = self._read(select, after, PAGE)
        return found[0][0] if found else math.inf

    def _value(self, select: str, *values: float) -> Any:
        return self._read(select, *values)[0][0]

    def _read(self, select: str, *values: float) -> list[tuple[Any, ...]]:
        with self._lock:
            return self._database.execute(select, values).fetchall()
