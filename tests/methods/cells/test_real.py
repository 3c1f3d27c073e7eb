"""The accuracy reached on real recordings and measured responses."""

import runpy

import numpy as np
import pytest
import soundfile

import roomtrack
from benchmarks.exam import figures
from roomtrack.methods.cells.edge.clusters import STEP
from roomtrack.results.writer import write_rows
from roomtrack.room.model import MicArray, Room
from roomtrack.room.view import wrapped

pytestmark = pytest.mark.xdist_group("exam")

ONE_ARRAY = (
    "aira-one",
    "aira-three",
    "aira-undersized",
    "bc329-line",
    "wang-respeaker",
    "wang-xmos",
)
RESPEAKER = 0.02285 * np.array([[1, 1, 0], [-1, 1, 0], [-1, -1, 0], [1, -1, 0]]) + [0, 0, 1]


def test_one_real_talker_beside_steady_noise(exam):
    counts = np.zeros(40 * 20)
    for row in roomtrack.track(exam / "real/av163/room.toml"):
        counts[round(row.time * 20)] += row.active
    assert np.mean(counts[6 * 20 : 29 * 20] == 1) >= 0.9
    assert not counts[: 5 * 20].any()
    assert not counts[31 * 20 :].any()


@pytest.mark.parametrize(
    ("name", "recall"), [("dechorate", 0.9), ("lab-ceiling", 0.9), ("esticks", 0.85)]
)
def test_measured_responses(exam, name, recall):
    found = figures(runpy.run_path(str(exam / "score.py"))["score"], exam / "real" / name)
    assert found["recall"] >= recall
    assert found["precision"] >= 0.9


def test_directions_from_one_array(exam, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(exam)
    scorer, found = runpy.run_path(str(exam / "score_directions.py"))["figures"], []
    for name in ONE_ARRAY:
        rows = roomtrack.track(exam / "real" / name / "room.toml")
        write_rows(rows, tmp_path / "directions.csv", "directions")
        found.append(scorer(exam / "real" / name, tmp_path / "directions.csv"))
    assert np.mean([each["precision"] for each in found]) >= 0.9
    assert min(each["recall"] for each in found) >= 0.88


def test_all_eighteen_sources_round_a_respeaker(exam):
    """A source is found by a track that is active for a quarter of the file."""
    errors = []
    for path in sorted((exam / "real" / "respeaker").glob("*.flac")):
        audio, rate = soundfile.read(path)
        pipeline = roomtrack.Pipeline(Room(None, (MicArray("a", RESPEAKER),)), rate)
        rows = [row for row in pipeline.push({"a": audio}) + pipeline.finish() if row.active]
        tracks = ([r.azimuth_deg for r in rows if r.id == name] for name in {r.id for r in rows})
        lasting = [[np.median(each)] for each in tracks if len(each) * STEP > len(audio) / rate / 4]
        gaps = abs(wrapped(lasting - np.array(path.name.split("_")[0].split("-"), float)))
        assert gaps.shape[0] == gaps.shape[1]
        errors += gaps.min(axis=0).tolist()
    assert len(errors) == 18
    assert max(errors) <= 10
