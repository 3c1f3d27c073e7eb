import re
from pathlib import Path

import numpy as np
import pytest

from roomtrack import InputError
from roomtrack_sim import built_in_scenes, load_scene, render
from roomtrack_sim.scene import Scene
from roomtrack_sim.scene_file import is_scene, parse_scene
from roomtrack_sim.scene_parts import Noise, SceneRoom, Talker

MANUAL = Path(__file__).parents[2] / "docs" / "simulator.md"
SCENE = """seconds = 2
[room]
size = [5, 4, 3]
[[arrays]]
name = "Tür"
mics = [[1, 1, 1], [1.2, 1, 1]]
[[layouts.wide]]
name = "wide"
shape = "pair"
spacing = 2
position = [2, 1, 1]
[[talkers]]
position = [2, 2, 1.5]
"""


@pytest.mark.parametrize("name", built_in_scenes())
def test_every_built_in_scene_renders(name):
    scene = load_scene(name)
    assert scene.description
    simulation = render(scene.varied(t60=0, layout="pairs-1"))
    assert all(path.active.any() for path in simulation.truth.values())
    assert np.isfinite(simulation.audio["pair1"]).all()


def test_the_manual_has_every_key_and_a_working_example():
    manual = MANUAL.read_text(encoding="utf-8")
    for table in (Scene, SceneRoom, Talker, Noise):
        assert [key for key in table.model_fields if not re.search(rf"`\[*{key}\b", manual)] == []
    assert parse_scene(re.search(r"```toml\n(.*?)```", manual, re.DOTALL)[1]).talkers


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("seconds", "secnds", "Did you mean 'seconds'"),
        ("seconds = 2", "version = 2", "version"),
        ("seconds = 2", "seconds = nan", "seconds"),
        ("[room]", "[room]\nt60 = 300", "room.t60"),
        ("[room]", "area = [[1, 1], [9, 2]]\n[room]", "area: .* outside the room"),
        ("[5, 4, 3]", "[500, 400, 300]", "centimetres"),
        ("[5, 4, 3]", "[2, 2, 2]\nt60 = 3", "Keep it under"),
        ("[1.2, 1, 1]", "[7, 1, 1]", "Tür.*outside the room"),
        ('"Tür"', '"a"\nclock_offset = 5', "after the end"),
        ("[2, 2, 1.5]", "[2, 2, 150]", r"talkers\[1\].position.*outside the room"),
        ("[2, 2, 1.5]", "[2, 2, 1]\nturns = [[2, 1]]", "end after it starts"),
        ("[2, 2, 1.5]", "[2, 2, 1]\npath = [[1, 1, 1]]", "Remove one"),
        ("[2, 2, 1.5]", "[2, 2, 1]\nspeed = 1", "speed needs a motion"),
        ("[2, 2, 1.5]", "[2, 2, 1]\nspeech = 'gone.wav'", "no file .*gone.wav"),
        ("[2, 2, 1.5]", "[2, 2, 1]\nspeech = '.'", "must hold 1 to"),
        ("position = [2, 2, 1.5]", "path = [[1, 1, 1], [2, 2, 1]]\ntimes = [0]", "as many times"),
        ("position = [2, 2, 1.5]", "path = [[1, 1, 1], [2, 2, 1]]\ntimes = [1, 1]", "later"),
        ("position = [2, 2, 1.5]", "path = [[1, 1, 1], [2, 2, 1]]\ntimes = [0, 0.01]", "m/s"),
    ],
)
def test_mistakes_are_named(tmp_path, old, new, message):
    (tmp_path / "mine.toml").write_text(SCENE.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=f"mine.toml.*{message}"):
        load_scene(tmp_path / "mine.toml")


def test_audio_past_the_limit_is_refused_before_rendering():
    with pytest.raises(InputError, match="keep seconds under 1190"):
        load_scene("meeting").varied(seconds=3600)


def test_a_file_saved_on_windows_is_the_same_scene(tmp_path):
    text = SCENE.replace("seconds", "Seconds").replace("\n", "\r\n")
    (tmp_path / "a.toml").write_bytes(text.encode("utf-16"))
    assert load_scene(tmp_path / "a.toml").model_dump() == parse_scene(SCENE).model_dump()


def test_a_geometry_file_is_read_at_once(tmp_path):
    (tmp_path / "mics.csv").write_text("x,y,z\n1,1,1\n1.2,1,1\n")
    text = SCENE.replace("mics = [[1, 1, 1], [1.2, 1, 1]]", 'geometry = "mics.csv"')
    assert parse_scene(text, folder=tmp_path).arrays == parse_scene(SCENE).arrays


@pytest.mark.parametrize(
    "extra",
    [
        'speech = "a.wav"',
        '[[noises]]\nposition = [1, 1, 1]\nfile = "a.wav"',
        '[[layouts.other]]\nname = "b"\ngeometry = "a.csv"',
    ],
)
def test_a_scene_without_a_folder_names_no_files(extra):
    with pytest.raises(InputError, match="names a file"):
        parse_scene(SCENE + extra)


def test_an_unknown_name_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'meeting'"):
        load_scene("meting")


def test_scenes_are_told_from_room_files(tmp_path):
    (tmp_path / "scene.toml").write_text(SCENE, encoding="utf-8")
    assert is_scene("demo")
    assert is_scene(tmp_path / "scene.toml")
    assert not is_scene(render(parse_scene(SCENE)).save(tmp_path))


def test_talkers_and_layouts_can_be_varied():
    scene = parse_scene(SCENE)
    assert [talker.position for talker in scene.varied(talkers=2).talkers] == [(2, 2, 1.5), None]
    assert load_scene("walker").varied(talkers=2).talkers[1].motion == "walk"
    assert len(load_scene("crowd").varied(talkers=2).talkers) == 2
    assert scene.varied(layout="wide").layout_room().arrays[0].aperture == 2
    pairs = scene.varied(layout="pairs-4").layout_room().arrays
    middles = [[2.5, 0.1], [4.9, 2], [2.5, 3.9], [0.1, 2]]
    np.testing.assert_allclose([array.centre[:2] for array in pairs], middles)
    for count in range(1, 33):
        for kind in ("rings", "pairs"):
            assert len(scene.varied(layout=f"{kind}-{count}").arrays) == count
    with pytest.raises(InputError, match="Did you mean 'wide'"):
        scene.varied(layout="wid")
