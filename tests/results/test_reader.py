import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from roomtrack import InputError
from roomtrack.core.messages import Track
from roomtrack.results.reader import read_trajectories
from roomtrack.results.trajectory import Trajectory, from_rows, to_rows
from roomtrack.results.writer import write_csv, write_rows

CLEAN = "time,id,x,y,z,active\n0.1,Zoë,1.5,2,1.2,0\n0.1,7,3,1,1.6,1\n0.2,Zoë,1.75,2,1.2,1\n"
EXPECTED = {"Zoë": [[0.1, 1.5, 2, 1.2, 0], [0.2, 1.75, 2, 1.2, 1]], "7": [[0.1, 3, 1, 1.6, 1]]}


def tables(trajectories):
    return {
        name: np.column_stack([path.times, path.positions, path.active]).round(4).tolist()
        for name, path in trajectories.items()
    }


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode(),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace(",", ";").replace(".", ",").encode(),
        f"Session 3\n\n{CLEAN.replace('time,id', 'Time (s), ID')},,,,,\n\n".encode(),
        (CLEAN + "0.1,7.0,3,1,1.6,TRUE\n0.2,ＺOË.,1.75,2,1.2,yes\n").encode(),
        "id,active,time,x (cm),y,z,note\nZoë,1,0.2,175,2,1.2,\n7,1,0.1,300,1,1.6,hi\n"
        "Zoë,0,0.1,150,2,1.2,\n".encode(),
    ],
)
def test_truth_as_people_save_it(tmp_path, data):
    (tmp_path / "truth.csv").write_bytes(data)
    assert tables(read_trajectories(tmp_path / "truth.csv", truth=True)) == EXPECTED


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("t.csv", CLEAN.replace("active", "actve"), "no column named active"),
        ("t.csv", CLEAN.replace("1.75", "nan"), "line 4: x"),
        ("t.csv", CLEAN.replace("1.75", "175"), "line 4: x .*metres"),
        ("t.csv", CLEAN.replace("0.2,", "0.1,"), "line 4.*Line 2 has the same id and time"),
        ("t.csv", CLEAN[:-7], "line 4: z is empty"),
        ("t.csv", CLEAN[:21], "no rows"),
        ("t.jsonl", '{"time": 1, "id": 1, "x": 1, "y": 1, "z": 1}', "line 1: active is empty"),
        ("t.jsonl", '\n{"time": 1,', "line 2 is not a JSON object"),
        ("t.jsonl", "[1]", "line 1 is not a JSON object"),
    ],
)
def test_bad_truth_is_named_by_line(tmp_path, name, text, message):
    (tmp_path / name).write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        read_trajectories(tmp_path / name, truth=True)


row = st.tuples(*[st.integers(-50_000, 50_000).map(lambda value: value / 1000)] * 4, st.booleans())


@given(
    st.lists(st.lists(row, min_size=1, max_size=5, unique_by=lambda each: each[0]), max_size=3),
    st.sampled_from(["tracks.csv", "tracks.jsonl"]),
)
def test_what_is_written_is_read_back(tmp_path_factory, talkers, name):
    written = {str(number): Trajectory.of(rows) for number, rows in enumerate(talkers, start=1)}
    path = tmp_path_factory.mktemp("rows") / name
    write_rows(to_rows(written), path, "positions")
    assert tables(read_trajectories(path)) == tables(written) == tables(from_rows(to_rows(written)))


@given(st.lists(st.tuples(st.integers(1, 2), st.booleans(), st.integers(0, 4)), max_size=30))
def test_a_row_is_written_the_same_whatever_came_before(steps):
    def text(rows):
        write_csv(rows, file := io.StringIO(), "positions")
        return file.getvalue().splitlines()[1:]

    rows = [
        Track(
            0.05 * (n // 2),
            talker,
            np.ones(3) + (change == 1),
            np.zeros(3) + (change == 2),
            np.eye(3) + (change == 3),
            active,
            "a, b" if change == 4 else None,
        )
        for n, (talker, active, change) in enumerate(steps)
    ]
    assert text(rows) == [line for row in rows for line in text([row])]
