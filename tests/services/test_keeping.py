"""One history, and real fusions to which everything that could harm it happens."""

import sqlite3
import time
from contextlib import closing

import pytest

from roomtrack.client import ServiceError
from roomtrack.room.file import load_room
from tests.fusion.histories import opened, store, talk
from tests.services import scripted
from tests.services.harness import until

IMPATIENT = """
import roomtrack_fusion.core as core, roomtrack_fusion.history.database as database
core.TIDY_EVERY, database.USUAL_LOG = 0.1, 300_000
"""
A_MONTH_AHEAD = "import time; true_time = time.time; time.time = lambda: true_time() + 30 * 86400"


@pytest.fixture
def start(services, tmp_path):
    """Starts a fusion on a history of 100 s."""
    (room := tmp_path / "room.toml").write_text(scripted.ROOM)
    with opened(tmp_path / "h.db", load_room(room)) as history:
        store(history, talk(100, round(time.time()) - 200))

    def start(*arguments, prelude=""):
        prelude = scripted.PRELUDE + IMPATIENT + prelude
        return services.fusion(room, "--db", tmp_path / "h.db", *arguments, prelude=prelude)

    return start


def warns(client, words):
    return any(words in warning for warning in client.status().warnings)


def test_a_wrong_clock_deletes_nothing_and_a_reader_does_no_lasting_harm(start, tmp_path):
    fusion = start(prelude=A_MONTH_AHEAD)
    client, log = fusion.client(), tmp_path / "h.db-wal"
    with closing(sqlite3.connect(tmp_path / "h.db")) as reader:
        reader.execute("BEGIN")
        reader.execute("SELECT count(*) FROM tracks").fetchall()
        until(lambda: warns(client, "keeps a transaction open"))
        assert fusion.metric("roomtrack_fusion_history_held") == 1
        grown = log.stat().st_size
    until(lambda: not client.status().warnings and log.stat().st_size < grown)
    assert client.current().time > time.time() + 29 * 86400
    assert len(list(client.query(end=time.time()))) == 2000


def test_old_rows_expire_and_damage_shows_in_the_status(start, tmp_path):
    with closing(sqlite3.connect(tmp_path / "h.db")) as database:
        select = "SELECT rootpage FROM sqlite_master WHERE name = 'directions_by_id'"
        (page,) = database.execute(select).fetchone()
    with (tmp_path / "h.db").open("r+b") as file:
        file.seek((page - 1) * 4096)
        file.write(b"\xff" * 4096)
    fusion = start("--retention", 90 / 86400)
    client = fusion.client()
    until(lambda: 0 < len(list(client.query(end=time.time() - 99))) <= 1800)
    assert not client.status().warnings
    with pytest.raises(ServiceError, match="DATA_LOSS"):
        list(client.query(ids=[1], output="directions"))
    assert warns(client, "is damaged") and fusion.metric("roomtrack_fusion_history_damaged") == 1


def test_another_rooms_history_is_refused(start, tmp_path):
    (tmp_path / "room.toml").write_text(scripted.ROOM.replace("[6, 5, 3]", "[9, 7, 3]"))
    assert "was written in another room" in start().wait(status=1)
