"""Histories as each release wrote them: talker 1 walks and speaks twice, and talker 2 sits."""

import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest

from roomtrack.core.errors import InputError
from roomtrack_fusion.history.rows import Selection
from roomtrack_fusion.history.speech import talk_pages, turn_pages
from tests.fusion.histories import NOW, everything, opened, read, room_of, store, talk

STORED = Path(__file__).with_name("stored")
KILLED_AT = """
import os, sqlite3, sys
from pathlib import Path
from tests.fusion.histories import opened

connect = sqlite3.connect
def doomed(*arguments, **options):
    connection = connect(*arguments, **options)
    connection.execute("PRAGMA cache_size = 1")  # so that its work reaches the disk
    connection.set_trace_callback(lambda sql: sys.argv[2] in sql and os.kill(os.getpid(), 9))
    return connection
sqlite3.connect = doomed
opened(Path(sys.argv[1]))
"""


@pytest.fixture
def old(tmp_path):
    return Path(shutil.copy(STORED / "history-1.db", tmp_path))


def assert_whole(path):
    with opened(path) as history:
        rows = everything(history)
        assert len(rows) == 240 and rows[-2].position.tolist() == pytest.approx([5.19, 4, 1.2])
        assert len(everything(history, Selection(region=[(0, 3), (0, 3)]))) == 120
        turns = [(t.id, t.start - NOW, t.end - NOW) for t in read(turn_pages, history)]
        assert turns == [(1, 0, 2), (2, 1.5, 4), (1, 5, 6)]
        assert [(s.id, s.seconds) for s in read(talk_pages, history).people] == [(1, 3), (2, 2.5)]
        assert history.journal.last_id == 2


@pytest.mark.parametrize("version", [1, 2])
def test_every_version_opens_whole_with_its_turns(tmp_path, version):
    path = Path(shutil.copy(STORED / f"history-{version}.db", tmp_path))
    assert_whole(path)
    assert_whole(path)


def test_kills_during_the_upgrade_lose_nothing(old):
    def dump():
        with closing(sqlite3.connect(old)) as database:
            return list(database.iterdump())

    before = dump()
    for statement in ("CREATE TABLE turns", "INTO talk", "COMMIT"):
        command = [sys.executable, "-c", KILLED_AT, old, statement]
        done = subprocess.run(command, cwd=STORED.parents[2], check=False)
        assert done.returncode == -signal.SIGKILL
        assert dump() == before
    assert_whole(old)


@pytest.mark.parametrize(
    ("room", "output"), [(room_of((3, 3, 3)), "positions"), (room_of(a=(1, 1, 1)), "directions")]
)
def test_a_room_that_cannot_have_written_it_does_not_upgrade_it(old, room, output):
    with pytest.raises(InputError, match="another room"):
        opened(old, room, output)
    assert old.read_bytes() == (STORED / "history-1.db").read_bytes()


def test_its_rows_expire_as_fusion_runs_on_and_not_by_the_clock(old, monkeypatch):
    monkeypatch.setattr(time, "time", lambda: NOW + 30 * 86400)
    with opened(old) as history:
        history.tidy(10)
        assert len(everything(history)) == 240
        store(history, talk(7, time.time()))
        history.tidy(10.02)
        assert everything(history)[0].time == NOW + 2.95
        assert read(turn_pages, history)[0].id == 2
