import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from roomtrack.core.errors import InputError
from roomtrack.core.messages import Track
from roomtrack.results.writer import row_values
from roomtrack_fusion.alignment import Step
from roomtrack_fusion.history import History, Selection
from roomtrack_fusion.tracker import Tracker


def row(time, talker, position=(1, 2, 3), active=True):
    covariance = np.array([[1, 0.1, 0.2], [0.1, 2, 0.3], [0.2, 0.3, 3]])
    return Track(time, talker, np.array(position, float), np.ones(3), covariance, active)


def everything(history, selection=None):
    return [each for page in history.pages(selection or Selection()) for each in page]


@pytest.fixture(scope="module")
def filled():
    rng = np.random.default_rng(0)
    rows = [
        row(step / 20, talker, rng.uniform(0, 5, 3), rng.random() < 0.7)
        for step in range(600)
        for talker in (step // 100 + 3, 2, 1)
    ]
    with closing(History(None, "positions")) as history:
        assert history.append(rows)
        yield history, rows


times = st.integers(-20, 620).map(lambda step: step / 20)
sides = st.tuples(st.floats(0, 2), st.floats(2, 5))


@given(
    times, times, st.lists(st.integers(0, 9), max_size=3), st.tuples(sides, sides), st.booleans()
)
def test_a_query_agrees_with_filtering_every_row(filled, start, end, ids, region, active_only):
    history, rows = filled
    expected = [
        each
        for each in rows
        if start <= each.time <= end
        and (not ids or each.id in ids)
        and all(low <= each.position[axis] <= high for axis, (low, high) in enumerate(region))
        and (each.active or not active_only)
    ]
    found = everything(history, Selection(start, end, ids, region, active_only))
    assert list(map(row_values, found)) == list(map(row_values, expected))


def test_retention_deletes_old_live_rows_and_spares_a_replay():
    with closing(History(None, "positions")) as history:
        history.append([row(5.0, 1), *(row(1.8e9 + second, 2) for second in range(1300))])
        while history.forget(before=1.8e9 + 1298):
            pass
        assert [each.time for each in everything(history)] == [5.0, 1.8e9 + 1298, 1.8e9 + 1299]


def test_ids_are_not_reused_after_their_rows_expire_or_were_never_stored(tmp_path):
    (tmp_path / "run").mkdir()
    with closing(History(tmp_path / "run/h.db", "positions")) as history:
        history.append([row(1.8e9, 7)])
        history.forget(before=1.9e9)
        with closing(sqlite3.connect(tmp_path / "run/h.db")) as rival:
            rival.execute("BEGIN IMMEDIATE")
            assert not history.append([row(1.8e9, 300)])
        shutil.copytree(tmp_path / "run", tmp_path / "crashed")
    with closing(History(tmp_path / "crashed/h.db", "positions")) as history:
        assert history.last_id >= 300
    with closing(History(tmp_path / "run/h.db", "positions")) as history:
        assert history.last_id == 300


def test_another_replay_cannot_mix_with_the_stored_one(tmp_path):
    with closing(History(tmp_path / "h.db", "positions")) as history:
        history.append([row(0.1, 1)])
    with closing(History(tmp_path / "h.db", "positions")) as history:
        assert history.not_yet_replayed(0.1, [row(0.1, 1)]) == []
        assert len(history.not_yet_replayed(0.2, [row(0.2, 1)])) == 1
        with pytest.raises(InputError, match="other tracks"):
            history.not_yet_replayed(0.1, [row(0.1, 1, (2, 2, 2))])


@pytest.mark.parametrize(
    ("script", "words"),
    [("PRAGMA user_version = 2", "schema version 2"), ("PRAGMA application_id = 5", "not a room")],
)
def test_a_foreign_or_newer_database_is_left_untouched(tmp_path, script, words):
    History(path := tmp_path / "h.db", "positions").close()
    with closing(sqlite3.connect(path)) as database:
        database.execute(script)
    before = path.read_bytes()
    with pytest.raises(InputError, match=words):
        History(path, "positions")
    assert path.read_bytes() == before


def test_other_files_and_busy_histories_are_refused(tmp_path):
    (notes := tmp_path / "notes.txt").write_text("precious " * 100)
    with pytest.raises(InputError, match="not a database"):
        History(notes, "positions")
    assert notes.read_text() == "precious " * 100
    with closing(History(tmp_path / "h.db", "positions")), pytest.raises(InputError, match="using"):
        History(tmp_path / "h.db", "positions")


def test_a_numerical_failure_restarts_the_method_with_fresh_ids():
    class Echo:
        def estimator(self, *_):
            return self

        def step(self, time, observations):
            return [row(time, 1, observations)]

    with closing(History(None, "positions")) as history:
        tracker = Tracker(Echo(), history, 0, None)
        frames = [tracker.track_live(Step(t, [x, 1, 1])) for t, x in enumerate([1, np.nan, 1])]
    assert [[track.id for track in frame.tracks] for frame in frames] == [[1], [], [2]]
