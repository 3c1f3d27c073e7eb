import pickle
from itertools import combinations

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import correlate

from roomtrack import InputError, load_room
from roomtrack.core.messages import RATE
from roomtrack.results.reader import read_trajectories
from roomtrack_sim import load_scene, render
from roomtrack_sim.paths import draw_paths
from roomtrack_sim.scene_file import parse_scene
from roomtrack_sim.sounds import load_sounds
from roomtrack_sim.turns import activity, draw_turns

PAIR = {"name": "a", "mics": [[1, 2, 1.5], [3, 2, 1.5]]}
HISS = {"position": [2, 2, 1.5], "sound": "white", "turns": [[0, 99]]}


def scene(folder=None, **changes):
    values = {"seconds": 2, "room": {"size": [5, 4, 3], "t60": 0}, "arrays": [PAIR]}
    return parse_scene({**values, "talkers": [HISS], **changes}, folder=folder)


def level_db(sound):
    return 10 * np.log10(np.mean(np.square(sound, dtype=float)))


def lag(later, earlier):
    return int(correlate(later, earlier).argmax()) - len(earlier) + 1


def test_a_seed_reproduces_a_scene_and_another_changes_it():
    untidy = load_scene("untidy").varied(seconds=2, t60=0.15)
    first, again = render(untidy, 3), render(pickle.loads(pickle.dumps(untidy)), 3)
    other = render(untidy, 4)
    for name, sound in first.audio.items():
        np.testing.assert_array_equal(sound, again.audio[name])
        assert not np.allclose(sound, other.audio[name])
    assert not np.allclose(first.truth["1"].positions, other.truth["1"].positions)


def test_conditions_leave_the_truth_alone():
    meeting = load_scene("meeting").varied(seconds=3, t60=0)
    varied = meeting.varied(t60=0.2, snr_db=5, layout="pairs-3")
    for before, after in zip(
        *(render(s, 1).truth.values() for s in (meeting, varied)), strict=True
    ):
        np.testing.assert_array_equal(before.positions, after.positions)
        np.testing.assert_array_equal(before.active, after.active)


def test_sound_arrives_from_where_the_truth_says():
    walker = {"path": [[0.5, 1, 1.5], [3.5, 1, 1.5]], "sound": "white"}
    simulation = render(scene(seconds=6, talkers=[walker]))
    for time in (1, 3, 5):
        near, far = simulation.audio["a"][time * RATE - 300 : time * RATE + 300].T
        distances = np.linalg.norm(PAIR["mics"] - simulation.truth["1"].at(time), axis=1)
        assert lag(far, near) == pytest.approx(np.diff(distances)[0] / 343 * RATE, abs=1)


@pytest.mark.parametrize(("directivity", "ratio_db"), [(0, 0), (None, 7.96), (0.45, 20)])
def test_a_talker_is_quieter_behind(directivity, ratio_db):
    talker = {**HISS, "facing": 180, "directivity": directivity}
    front, back = render(scene(talkers=[talker])).audio["a"].T
    assert level_db(front) - level_db(back) == pytest.approx(ratio_db, abs=0.1)


def test_a_walker_faces_the_way_they_go():
    walker = {"path": [[1.99, 2, 1.5], [2.01, 2, 1.5]], "sound": "white", "directivity": 0.3}
    back, front = render(scene(talkers=[walker])).audio["a"].T
    assert level_db(front) - level_db(back) == pytest.approx(7.96, abs=0.1)


def test_noise_levels_are_relative_to_speech():
    talker = {**HISS, "turns": [[0.5, 1.5]]}
    clean = render(scene(talkers=[talker])).audio["a"]
    speech_db = level_db(clean[RATE // 2 : -RATE // 2])
    sensor = render(scene(talkers=[talker], snr_db=12)).audio["a"] - clean
    assert speech_db - level_db(sensor) == pytest.approx(12, abs=0.2)
    assert abs(np.corrcoef(sensor.T)[0, 1]) < 0.05
    for sound in ("fan", "white", "hum"):
        fan = {"position": [4, 2, 1.5], "level_db": -8, "sound": sound}
        simulation = render(scene(talkers=[talker], noises=[fan]))
        noise = simulation.audio["a"] - clean
        assert speech_db - level_db(noise) == pytest.approx(8, abs=0.2)
        assert lag(*noise.T) == round(2 / 343 * RATE)
        assert list(simulation.truth) == ["1"]


def test_no_sources_give_digital_silence():
    assert not render(scene(talkers=[])).audio["a"].any()


def test_a_loud_noise_does_not_clip():
    simulation = render(scene(noises=[{"position": [4, 2, 1], "level_db": 50}]))
    assert np.abs(simulation.audio["a"]).max() == pytest.approx(0.9)


@pytest.mark.parametrize("offset", [0.05, -0.02])
def test_arrays_have_their_own_clocks(offset):
    late = {**PAIR, "name": "b", "rate": 48_000, "clock_offset": offset, "drift_ppm": 100}
    simulation = render(scene(seconds=11, arrays=[PAIR, late]))
    assert simulation.rates == {"a": RATE, "b": 48_000}
    a, b = simulation.audio["a"][:, 0], simulation.audio["b"][::3, 0]
    for second in (0, 10):
        span = slice(second * RATE, second * RATE + 4000)
        assert lag(b[span], a[span]) == pytest.approx((second * 1e-4 - offset) * RATE, abs=1)


def test_truth_follows_turns_and_bridges_short_pauses():
    talker = {**HISS, "turns": [[2.4, 3], [0.5, 1], [1.4, 1.9], [0.7, 0.9]]}
    simulation = render(scene(seconds=4, talkers=[talker]))
    truth = simulation.truth["1"]
    np.testing.assert_allclose(truth.times, np.arange(1, 41) / 10)
    np.testing.assert_allclose(truth.times[truth.active] * 10, [*range(6, 20), *range(25, 31)])
    assert np.abs(simulation.audio["a"][int(3.2 * RATE) :]).max() < 1e-5
    assert not activity(np.zeros(RATE), 1600).any()


@given(st.integers(0, 2**32), st.sampled_from(["still", "walk", "langevin"]), st.integers(1, 5))
def test_drawn_talkers_start_apart_and_stay_in_the_area(seed, motion, count):
    drawn = scene(seconds=60, area=[[4, 1], [1, 3]], talkers=[{"motion": motion}] * count)
    times = np.arange(600) / 10
    paths = draw_paths(drawn, times, np.random.default_rng(seed))
    assert all(np.linalg.norm(a[0] - b[0]) >= 1 for a, b in combinations(paths, 2))
    for path in paths:
        assert (path[:, :2] >= [1, 1]).all()
        assert (path[:, :2] <= [4, 3]).all()
        speed = np.sqrt(np.mean(np.sum(np.diff(path, axis=0) ** 2, axis=1))) * 10
        assert speed == pytest.approx(0 if motion == "still" else 0.5, abs=0.2)


def test_too_many_seats_are_refused():
    with pytest.raises(InputError, match="Lower `apart`"):
        render(scene().varied(talkers=30))


@given(st.integers(0, 2**32), st.integers(1, 8), st.floats(6, 100))
def test_everyone_gets_a_turn(seed, count, seconds):
    talk = scene(seconds=seconds, conversation="turns", talkers=[{}] * count)
    turns = draw_turns(talk, np.random.default_rng(seed))
    assert all(own and own[0][0] < seconds for own in turns)


def test_speech_files_are_played_at_any_rate_and_can_travel(tmp_path):
    (tmp_path / "voices").mkdir()
    tone = np.sin(2 * np.pi * 1000 * np.arange(22_050) / 44_100) / 2
    soundfile.write(tmp_path / "voices" / "Tone.wav", np.column_stack([tone, tone]), 44_100)
    own = scene(tmp_path, talkers=[{"speech": "voices\\tone.wav"}])
    dealt = scene(talkers=[{}]).varied(speech=tmp_path / "voices")
    loaded = [(each, load_sounds(each), render(each)) for each in (own, dealt)]
    (tmp_path / "voices" / "Tone.wav").unlink()
    for each, sounds, simulation in loaded:
        sound = simulation.audio["a"]
        assert np.abs(np.fft.rfft(sound[RATE:, 0])).argmax() == 1000
        np.testing.assert_array_equal(render(each, 0, sounds).audio["a"], sound)


@pytest.mark.parametrize(("content", "cause"), [(None, "cannot read"), (0.0, "empty or silent")])
def test_useless_speech_files_are_named(tmp_path, content, cause):
    (tmp_path / "x.wav").write_text("not audio")
    if content is not None:
        soundfile.write(tmp_path / "x.wav", np.full(RATE, content), RATE)
    with pytest.raises(InputError, match=cause) as error:
        render(scene(tmp_path, talkers=[{"speech": "x.wav"}]))
    assert "x.wav" in str(error.value)


@pytest.mark.parametrize("name", ["北", "../up", "A"])
def test_saved_files_hold_the_simulation(tmp_path, name):
    big = {"name": name, "model": "minidsp-uma-16", "position": [4, 3, 1], "yaw": 30, "rate": 8000}
    simulation = render(scene(arrays=[PAIR, big], snr_db=20))
    room = load_room(simulation.save(tmp_path / "out"))
    for saved, array in zip(room.arrays, simulation.room.arrays, strict=True):
        assert saved.name == array.name
        assert saved.audio[0].parent == tmp_path / "out"
        np.testing.assert_allclose(saved.mics, array.mics, atol=1e-6)
        sound, rate = soundfile.read(saved.audio[0])
        assert rate == simulation.rates[array.name]
        np.testing.assert_allclose(sound, simulation.audio[array.name], atol=3e-7)
    truth = read_trajectories(tmp_path / "out" / "truth.csv", truth=True)
    np.testing.assert_allclose(truth["1"].positions, simulation.truth["1"].positions)


@pytest.mark.parametrize("name", ["room.toml", "truth.csv", "a.flac"])
def test_only_an_earlier_simulation_is_replaced(tmp_path, name):
    simulation = render(scene())
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="not from the simulator"):
        simulation.save(tmp_path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [(name, "mine")]
    assert simulation.save(tmp_path / "new") == simulation.save(tmp_path / "new")


corner = st.tuples(*[st.sampled_from([0, side / 2, side]) for side in (5, 4, 3)])
anywhere = st.one_of(
    st.fixed_dictionaries({"position": corner}, optional={"motion": st.just("langevin")}),
    st.fixed_dictionaries({"path": st.lists(corner, min_size=1, max_size=3), "speed": st.just(5)}),
)


@given(anywhere, st.floats(0.1, 2.1), st.sampled_from([0, 0.15]), st.sampled_from([None, []]))
def test_talkers_on_walls_and_microphones_give_finite_sound(talker, seconds, t60, turns):
    array = {"name": "a", "mics": [[0, 0, 0], [2.5, 2, 1.5], [5, 4, 3]]}
    talkers = [{**talker, "turns": turns, "directivity": 0.5}]
    room = {"size": [5, 4, 3], "t60": t60}
    simulation = render(scene(seconds=seconds, room=room, arrays=[array], talkers=talkers))
    assert simulation.audio["a"].shape == (round(seconds * RATE), 3)
    assert np.abs(simulation.audio["a"]).max() < 1
    assert turns is None or not simulation.truth["1"].active.any()
