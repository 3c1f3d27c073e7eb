"""The papers' findings in the simulator, and accuracy on rooms rendered by other code."""

import numpy as np
import pytest

from roomtrack import Pipeline, track
from roomtrack.results.reader import read_trajectories
from roomtrack.results.trajectory import from_rows
from roomtrack.scoring.positions import position_figures
from roomtrack_sim import load_scene, render


def figures(simulation, method, **settings):
    settings = {"shared_clock": True, **settings}
    pipeline = Pipeline(simulation.room, simulation.rates, method=method, settings=settings)
    found = position_figures(simulation.truth, from_rows(pipeline.push(simulation.audio)))
    counters = pipeline.estimator.counters()
    return {**found, "evaluations": counters["evaluations"] / counters["frames"]}


def on_exam(folder, method):
    rows = track(folder / "room.toml", method=method)
    return position_figures(read_trajectories(folder / "truth.csv"), from_rows(rows))


@pytest.mark.parametrize("method", ["srp-grid", "src", "he-src", "pso", "tdoa-ekf", "pf-vad"])
def test_one_talker_methods_follow_the_walker(exam, method):
    assert on_exam(exam / "scenes" / "walker", method)["recall"] >= 0.6


def test_locust_finds_five_talkers(exam):
    assert on_exam(exam / "scenes" / "five", "locust-phd")["ospa"] <= 0.45


def test_locust_follows_five_at_once_in_hughes_office():
    found = figures(render(load_scene("hughes-office").varied(seconds=5), 2), "locust-phd")
    assert found["count_accuracy"] > 0.5
    assert found["precision"] > 0.95


def test_he_src_is_cheaper_than_src_and_pso_cheaper_still():
    lab = render(load_scene("hughes-lab").varied(talkers=1, seconds=3), 2)
    raw = {"frame": 0.37, "average": 1, "kalman": False}
    src, he_src, pso = (figures(lab, method, **raw) for method in ("src", "he-src", "pso"))
    assert pso["evaluations"] < 10_000 < he_src["evaluations"] < src["evaluations"]
    assert he_src["average_error"] <= src["average_error"]


def test_tuned_langevin_beats_the_original_in_lehmanns_room():
    rooms = [render(load_scene("lehmann"), seed) for seed in (5, 6)]
    paper = {"high_hz": 3000, "min_height": 1.51, "max_height": 1.51}
    tuned, original = (
        np.mean([figures(room, "pf-vad", motion=motion, **paper)["rmse"] for room in rooms])
        for motion in ("cu-lan", "cu-lan-orig")
    )
    assert tuned <= 0.05
    assert tuned < original
