import importlib.util
import json
import math
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from roomtrack.results.reader import read_trajectories
from roomtrack.results.trajectory import Trajectory, to_rows
from roomtrack.results.writer import write_rows
from roomtrack.scoring.positions import Scoring, position_figures

TIMES = np.arange(1, 101) / 10
STRICT = Scoring(onset_grace=0, offset_grace=0)
points = st.lists(st.tuples(*[st.floats(0, 2)] * 3), max_size=4)


def path(x, y=1.0, z=1.5, start=0.0, end=99.0, times=TIMES):
    positions = np.column_stack(np.broadcast_arrays(x, y, z, times)[:3])
    return Trajectory(times, positions, (times > start + 1e-6) & (times < end + 1e-6))


def test_every_figure_of_a_worked_example():
    truth = {"ann": path(1), "bo": path(4, end=5)}
    tracks = {"1": path(1.2, end=6), "2": path(1.05, start=6), "3": path(4, 3, start=8)}
    assert position_figures(truth, tracks, STRICT) == pytest.approx(
        {
            "ospa": (50 * 0.45 + 10 * 0.2 + 20 * 0.05 + 20 * 0.375) / 100,
            "median_error": 0.2,
            "p90_error": 0.2,
            "recall": 100 / 150,
            "precision": 100 / 120,
            "count_accuracy": 0.3,
            "id_switches": 1,
            "id_f1": 2 * 60 / 270,
            "ghost_time": 2.0,
            "average_error": 0.14,
            "rmse": (0.6 * 0.2**2 + 0.4 * 0.05**2) ** 0.5,
            "track_loss_percent": 50,
        }
    )


@given(points.filter(bool), points, st.sampled_from([1, 2]), st.floats(0.2, 2))
def test_ospa_is_the_best_of_all_assignments(talkers, found, order, cutoff):
    def at_one_instant(places):
        return {str(n): Trajectory.of([[1, *place, 1]]) for n, place in enumerate(places)}

    few, many = sorted((talkers, found), key=len)
    best = min(
        sum(min(gap, cutoff) ** order for gap in map(math.dist, few, chosen))
        for chosen in permutations(many, len(few))
    )
    expected = ((best + cutoff**order * (len(many) - len(few))) / len(many)) ** (1 / order)
    scoring = STRICT.model_copy(update={"order": order, "cutoff": cutoff, "height": True})
    figures = position_figures(at_one_instant(talkers), at_one_instant(found), scoring)
    assert figures["ospa"] == pytest.approx(expected)


def test_lateness_is_free_only_within_the_grace():
    truth = {"1": path(1, start=2, end=6)}
    just = {"1": path(1, start=2.3, end=6.6)}
    assert position_figures(truth, just)["ospa"] == 0
    assert position_figures(truth, just, STRICT)["recall"] == pytest.approx(37 / 40)
    late = position_figures(truth, {"1": path(1, start=2.4, end=6.7)})
    assert late["count_accuracy"] == pytest.approx(0.98)


def test_passing_close_is_no_switch_but_swapping_is_two():
    truth = {"a": path(TIMES / 2, 1.0), "b": path(5 - TIMES / 2, 1.1)}
    close = {"1": path(TIMES / 2, 1.1), "2": path(5 - TIMES / 2, 1.0)}
    assert position_figures(truth, close)["id_switches"] == 0
    bounce = 2.5 - np.abs(TIMES / 2 - 2.5)
    assert position_figures(truth, {"1": path(bounce), "2": path(5 - bounce)})["id_switches"] == 2


def test_errors_beyond_the_gate_count_in_rmse_and_track_loss():
    figures = position_figures({"1": path(1)}, {"1": path(np.where(TIMES > 9, 3, 1))}, STRICT)
    assert figures["rmse"] == pytest.approx(0.4**0.5)
    assert (figures["p90_error"], figures["track_loss_percent"]) == (0, 100)


def test_height_counts_only_when_asked():
    truth, tracks = {"1": path(1)}, {"1": path(1, z=1.8)}
    assert position_figures(truth, tracks)["ospa"] == 0
    assert position_figures(truth, tracks, Scoring(height=True))["ospa"] == pytest.approx(0.3)


@pytest.mark.parametrize("origin", [0, 1.8e9])
def test_talkers_and_tracks_need_not_share_times(origin):
    times = origin + TIMES
    truth = {"a": path(1, end=1e10, times=times), "b": path(3, end=1e10, times=times[::5] + 0.03)}
    often = origin + np.arange(0, 10, 0.032)
    tracks = {"1": path(1, end=1e10, times=often), "2": path(3, end=1e10, times=often[4:300])}
    figures = position_figures(truth, tracks)
    assert (figures["recall"], figures["precision"]) == (1, 1)


def test_a_track_that_stops_reporting_goes_stale():
    figures = position_figures({"1": path(1)}, {"1": path(1, times=TIMES[:50])}, STRICT)
    assert figures["recall"] == pytest.approx(0.51)


def test_nothing_to_measure_is_nan_and_no_tracks_is_the_worst_ospa():
    figures = position_figures({"1": path(1)}, {})
    assert (figures["ospa"], figures["recall"]) == (pytest.approx(0.7), 0)
    assert np.isnan([figures["precision"], figures["median_error"], figures["rmse"]]).all()
    assert position_figures({}, {})["ospa"] == 0


@pytest.mark.parametrize("name", ["meeting", "crossing", "eight"])
def test_agrees_with_the_independent_scorer(exam, tmp_path, name):
    spec = importlib.util.spec_from_file_location("independent", exam / "score.py")
    independent = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(independent)
    truth = read_trajectories(exam / "scenes" / name / "truth.csv", truth=True)
    rng = np.random.default_rng(0)
    spoilt = {
        f"{talker}/{part}": Trajectory(
            true.times[rows] + 0.02,
            true.positions[rows] + rng.normal(0, 0.25, (len(rows), 3)),
            true.active[rows] ^ (rng.random(len(rows)) < 0.2),
        )
        for talker, true in truth.items()
        for part, rows in enumerate(np.array_split(np.arange(len(true.times)), 3))
    }
    write_rows(to_rows(spoilt), tmp_path / "tracks.csv", "positions")
    theirs = independent.score(exam / "scenes" / name, tmp_path / "tracks.csv")
    ours = position_figures(truth, read_trajectories(tmp_path / "tracks.csv"))
    names = "ospa median_error p90_error recall precision count_accuracy id_f1 ghost_time"
    assert [ours[each] for each in names.split()] == pytest.approx(list(theirs.values()))


def test_the_command(roomtrack, tmp_path):
    files = tmp_path / "truth.csv", tmp_path / "tracks.jsonl"
    write_rows(to_rows({"1": path(1)}), files[0], "positions")
    write_rows(to_rows({"1": path(1.25)}), files[1], "positions")
    assert "0.250 m" in roomtrack("score", *files).stdout.splitlines()[0]
    figures = json.loads(roomtrack("score", *files, "--json", "--gate", 0.2, "--strict").stdout)
    assert (figures["ospa"], figures["median_error"]) == (0.25, None)
    assert "cutoff" in roomtrack("score", *files, "--cutoff", "nan", status=1).stderr
    write_rows(to_rows({"1": path(1, times=TIMES + 50)}), files[1], "positions")
    assert "same start" in roomtrack("score", *files).stderr
