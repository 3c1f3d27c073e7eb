import numpy as np
import pytest

from roomtrack import track
from roomtrack.results.reader import read_trajectories
from roomtrack.results.trajectory import Trajectory, from_rows
from roomtrack.scoring.papers import antonacci_figures, zhong_figures
from roomtrack.scoring.positions import Scoring, position_figures
from roomtrack_sim import load_scene, render


def standing(x, y, flags):
    """A row every 0.1 s: 1 is active, 0 silent, and a space no row."""
    return Trajectory.of([((k + 1) / 10, x, y, 1, int(f)) for k, f in enumerate(flags) if f != " "])


def mean_figures(figures, scene, t60, method, runs, settings=None, **conditions):
    rooms = (
        render(load_scene(scene).varied(t60=t60, **conditions), 1000 + run) for run in range(runs)
    )
    found = [figures(room.truth, from_rows(room.track(method, settings))) for room in rooms]
    return {name: np.mean([each[name] for each in found]) for name in found[0]}


def test_zhongs_figures_of_a_worked_example():
    truth = {"a": standing(1, 1, "11110"), "b": standing(3, 1, "00110")}
    tracks = {"1": standing(3, 1.4, "00100"), "2": standing(1.2, 1, "01100")}
    assert zhong_figures(truth, tracks) == pytest.approx(
        {
            "right_count": 3 / 5,
            "cardinality_error": np.sqrt((1 + 4) / 5),
            "deviation": (0.2 + np.sqrt((0.2**2 + 0.4**2) / 2)) / 2,
        }
    )


def test_antonaccis_error_includes_pauses_and_has_no_gate():
    truth = {"a": standing(1, 1, "1001"), "b": standing(4, 1, "0011")}
    tracks = {"1": standing(1.3, 1, "1001"), "2": standing(4, 3, "   1")}
    assert antonacci_figures(truth, tracks) == pytest.approx(
        {"rms_error": np.sqrt((4 * 0.3**2 + 2**2) / 5), "coverage": 5 / 6}
    )


def test_without_tracks_the_errors_are_undefined():
    truth = {"a": standing(1, 1, "11")}
    assert np.isnan(zhong_figures(truth, {})["deviation"])
    assert np.isnan(antonacci_figures(truth, {})["rms_error"])
    assert antonacci_figures(truth, {})["coverage"] == 0


def test_duet_rfs_on_independently_rendered_real_speech(exam):
    scene = exam / "scenes" / "pairs"
    tracks = from_rows(track(scene / "room.toml", method="duet-rfs"))
    assert position_figures(read_trajectories(scene / "truth.csv"), tracks, Scoring())["ospa"] < 0.4


def test_trinicon_swarm_in_antonaccis_mild_room():
    figures = mean_figures(antonacci_figures, "antonacci", 0.2, "trinicon-swarm", 2)
    assert figures["rms_error"] <= 0.25
    assert figures["coverage"] >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize("scene", ["antonacci", "antonacci-random"])
def test_the_published_swarm_in_antonaccis_live_room(scene):
    settings = {"as_published": True, "height": 1.6}
    figures = mean_figures(antonacci_figures, scene, 0.6, "trinicon-swarm", 15, settings)
    assert figures["rms_error"] <= 0.45
    assert figures["coverage"] >= 0.5  # it waits for stable delays


@pytest.mark.slow
def test_the_default_swarm_covers_more_of_it():
    figures = mean_figures(antonacci_figures, "antonacci", 0.6, "trinicon-swarm", 15)
    assert figures["rms_error"] <= 0.45
    assert figures["coverage"] >= 0.75


@pytest.mark.parametrize("runs", [3, pytest.param(20, marks=pytest.mark.slow)])
def test_the_published_duet_filter_counts_talkers_at_0_db(runs):
    settings = {"as_published": True, "height": 1.7, "height_spread": 0}
    figures = mean_figures(zhong_figures, "zhong", 0.1, "duet-rfs", runs, settings, snr_db=0)
    assert figures["right_count"] >= (0.75 if runs == 20 else 0.65)


@pytest.mark.slow
def test_duet_rfs_in_zhongs_room():
    figures = mean_figures(zhong_figures, "zhong", 0.163, "duet-rfs", 30)
    assert figures["right_count"] >= 0.9
    assert figures["deviation"] <= 0.15
