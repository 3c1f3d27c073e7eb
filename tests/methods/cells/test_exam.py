"""The accuracy reached, on independent scenes, by their own scorer."""

import runpy

import numpy as np
import pytest

import roomtrack
from roomtrack.results.reader import read_trajectories
from roomtrack.results.writer import write_rows

pytestmark = pytest.mark.xdist_group("exam")

SCENES = ["walker", "meeting", "crossing", "five", "eight", "pairs", "echoey", "fan", "untidy"]


@pytest.fixture(scope="module")
def score(exam, tmp_path_factory):
    scorer, path = runpy.run_path(str(exam / "score.py"))["score"], tmp_path_factory.mktemp("exam")

    def track_and_score(folder, **options):
        rows = list(roomtrack.track(exam / folder / "room.toml", **options))
        write_rows(rows, path / "tracks.csv", "positions")
        return {**scorer(exam / folder, path / "tracks.csv"), "rows": rows}

    return track_and_score


@pytest.fixture(scope="module")
def scenes(score):
    return {name: score(f"scenes/{name}") for name in SCENES}


def test_position_accuracy(scenes):
    ospas = [found["ospa"] for found in scenes.values()]
    assert np.mean(ospas) <= 0.095
    assert max(ospas) <= 0.16
    assert np.mean([found["median"] for found in scenes.values()]) <= 0.055


@pytest.mark.parametrize(("name", "recall"), [("five", 0.93), ("eight", 0.9)])
def test_crowds(scenes, name, recall):
    assert scenes[name]["recall"] >= recall
    assert scenes[name]["precision"] >= 0.95


def test_the_fan_and_identities(scenes):
    assert scenes["fan"]["ghost_s"] <= 0.5
    assert min(scenes["meeting"]["idf1"], scenes["crossing"]["idf1"]) >= 0.85


def test_the_95_percent_ellipse_is_honest(exam, scenes):
    inside = []
    for name, found in scenes.items():
        truth = read_trajectories(exam / "scenes" / name / "truth.csv").values()
        for row in (row for row in found["rows"] if row.active):
            errors = [(each.at(np.array([row.time]))[0] - row.position)[:2] for each in truth]
            error = min(errors, key=np.linalg.norm)
            inside.append(error @ np.linalg.solve(row.covariance[:2, :2], error) < 5.991)
    assert 0.90 <= np.mean(inside) <= 0.99


def test_the_gm_phd_on_the_same_evidence(score):
    assert np.mean([score(f"scenes/{name}", method="cell-phd")["ospa"] for name in SCENES]) <= 0.2
