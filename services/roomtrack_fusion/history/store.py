"""The history, opened."""

import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from roomtrack.core.errors import InputError
from roomtrack.core.messages import Output
from roomtrack.room.model import Room
from roomtrack_fusion.history import migration, retention, rooms, schema
from roomtrack_fusion.history.database import Database
from roomtrack_fusion.history.journal import Journal


class History:
    def __init__(
        self,
        path: Path | None,
        room: Room,
        output: Output,
        step: float,
        *,
        replay: bool = False,
        same_room: bool = False,
    ) -> None:
        self._other: Output = "directions" if output == "positions" else "positions"
        with _explaining(path), ExitStack() as stack:
            self.database = database = Database(path)
            stack.callback(database.close)
            version = migration.version_of(database)
            if version and not same_room:
                rooms.check_same_room(database, room, output, version)
            migration.upgrade(database, version)
            self.journal = Journal(database, output, step, replay, rooms.describe(room))
            self._holds_other = self._find_other()
            stack.pop_all()

    @property
    def warnings(self) -> list[str]:
        other = (
            f"{self.database.name} also holds {self._other}, which this method does not yield. "
            f"`roomtrack query --rows {self._other}` reads them."
        )
        return [*self.database.faults.copy().values(), *[other] * self._holds_other]

    def tidy(self, retention_seconds: float) -> bool:
        """A short spell of upkeep; 0 s keeps everything. True if there is more to do."""
        self.database.trim_log()
        with suppress(sqlite3.Error):  # the database keeps the faults that matter
            self._holds_other = self._holds_other and self._find_other()
            if retention_seconds and "held" not in self.database.faults:
                return retention.forget(self.database, self.journal.age - retention_seconds)
        return False

    def close(self) -> None:
        self.journal.release_ids()
        self.database.close()

    def _find_other(self) -> bool:
        return bool(self.database.read(f"SELECT 1 FROM {schema.TABLES[self._other]} LIMIT 1"))


@contextmanager
def _explaining(path: Path | None) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        raise InputError(
            f"{path or 'the temporary history'}: cannot keep the history there ({error}). "
            "Choose another --db."
        ) from None
