"""The switch back to each paper, and Hughes's joint audio-visual tracker."""

import json

import numpy as np
import pytest

from roomtrack import InputError, Pipeline
from roomtrack.methods import MODULES, find_method
from roomtrack.pipeline.recipe import choose_recipe
from roomtrack.results.trajectory import from_rows
from roomtrack.scoring.papers import hughes_figures
from roomtrack.scoring.positions import position_figures
from roomtrack_cluster.camera import Camera, track_with_camera
from roomtrack_cluster.experiment import load_experiment
from roomtrack_serving.recipes import describe
from roomtrack_sim import load_scene, render
from tests.cluster.helpers import SMALL, write_experiment

OURS = "cells.", "bernoulli."
PAPERS = [name for name, module in MODULES.items() if not module.startswith(OURS)]
ROOM = load_scene("walker").layout_room()


@pytest.mark.parametrize("name", PAPERS)
def test_an_edge_gets_what_the_switch_stands_for(name):
    recipe = choose_recipe(ROOM, name, {"as_published": "true"})
    published = find_method(name).settings.PUBLISHED
    assert {key: getattr(recipe.settings, key) for key in published} == published
    sent = json.loads(describe(recipe).settings_json)
    assert json.loads(describe(choose_recipe(ROOM, name, sent)).settings_json) == sent


def test_a_setting_that_is_given_wins_and_false_is_off():
    settings = choose_recipe(ROOM, "src", {"as_published": True, "vad": True}).settings
    assert (settings.vad, settings.frame) == (True, 0.37)
    assert choose_recipe(ROOM, "src", {"as_published": "false"}).settings.frame == 0.032


@pytest.mark.parametrize(
    ("name", "scene"), [("gcc-rfs", "zhong"), ("trinicon-swarm", "zhong"), ("wgmm", "janssen-e1")]
)
def test_published_methods_give_rows(name, scene):
    room = render(load_scene(scene).varied(seconds=2, talkers=1), 1)
    assert any(row.active for row in room.track(name, {"as_published": True}))


def test_a_camera_places_the_silent_and_the_sound_tells_who_speaks():
    lab = render(load_scene("hughes-lab").varied(seconds=6, t60=0.3), 3)
    settings = {"preset": "I", "budget": 5000}
    rows = track_with_camera(lab, Camera(), "he-src-av", settings, 1, lambda _: None)
    tracks = from_rows(rows)
    assert len(tracks) == 4
    for talker in lab.truth.values():
        assert min(np.linalg.norm(each.at(5.0) - talker.at(5.0)) for each in tracks.values()) < 0.25
    assert position_figures(lab.truth, tracks)["id_f1"] > 0.8
    assert hughes_figures(lab.truth, tracks)["location_error"] < 0.4


def test_someone_seen_walking_in_silence_keeps_an_id_and_is_then_forgotten():
    pipeline = Pipeline(ROOM, 16_000, method="he-src-av", settings={"memory": 1})
    silence = {array.name: np.zeros((1600, 4)) for array in ROOM.arrays}
    for x in np.arange(1, 4, 0.1):
        pipeline.tell_people([[x, 2, 1.6]])
        rows = pipeline.push(silence)
    assert [(row.id, row.active) for row in rows] == [(1, False)]
    assert rows[0].velocity == pytest.approx([1, 0, 0], abs=0.1)
    assert [pipeline.push(silence) for _ in range(12)][-1] == []


def test_a_filter_that_is_told_the_start_begins_there():
    room = render(load_scene("lehmann").varied(seconds=1), 1)
    first = room.track("pf-vad", {"start_x": 3.0, "start_y": 2.5, "restart": False})[0]
    assert first.position[:2] == pytest.approx([3.0, 2.5], abs=0.1)


def test_a_camera_is_refused_for_a_method_that_takes_none(tmp_path):
    with pytest.raises(InputError, match="takes no camera"):
        load_experiment(write_experiment(tmp_path, SMALL + "camera = {}\n"))
