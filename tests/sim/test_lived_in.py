"""Furnished acoustics against closed forms, and the rooms that seeds draw."""

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from pyroomacoustics.experimental import measure_rt60
from scipy.signal import butter, correlate, csd, sosfiltfilt, welch

from roomtrack import InputError, load_room
from roomtrack.results.speaker_turns import read_turns, turns_of
from roomtrack_sim import impulse_responses, load_scene, render
from roomtrack_sim.furnished.diffuse import DiffuseNoise
from roomtrack_sim.scene_file import parse_scene
from roomtrack_sim.turns import draw_turns

MICS = [[3.0, 2.5, 1.1], [3.1, 2.5, 1.1]]
SOURCE = [1.5, 2.0, 1.4]


def scene(furnishing, t60=0.5, mics=MICS, **keys):
    room = {"size": [6, 5, 3], "t60": t60, "furnishing": furnishing}
    return parse_scene({"room": room, "arrays": [{"name": "a", "mics": mics}], **keys})


def response(*arguments, **options):
    return impulse_responses(scene(*arguments, **options), SOURCE)["a"][:, 0]


def band(signal, low_hz, high_hz):
    return sosfiltfilt(butter(4, [low_hz, high_hz], "band", fs=16000, output="sos"), signal)


def strength(signal, image, mic=MICS[0]):
    """Of the pulse from an image, against a perfect mirror's."""
    metres = np.linalg.norm(np.subtract(image, mic))
    return signal @ np.sinc(np.arange(len(signal)) - metres / 343 * 16000) * metres


@pytest.mark.parametrize("t60", [0.3, 0.6, 1.2])
def test_the_middle_bands_ring_as_asked_and_the_treble_less(t60):
    heard = response({}, t60)
    assert measure_rt60(band(heard, 700, 2800), 16000, 25) == pytest.approx(t60, rel=0.15)
    assert measure_rt60(band(heard, 5500, 7500), 16000, 25) < 0.9 * t60


def test_the_direct_sound_is_exact_and_the_echo_as_strong_as_theory_says():
    assert strength(response({}, t60=0), SOURCE) == pytest.approx(1, abs=0.03)
    echo = response({}, 0.8) - np.resize(
        np.pad(response({}, 0), (0, 30000)), len(response({}, 0.8))
    )
    click = np.eye(1, 4000, 2000)[0]
    found = np.sum(band(echo, 700, 2800) ** 2) / np.sum(band(click, 700, 2800) ** 2)
    critical_distance = 0.057 * np.sqrt(90 / 0.8)
    assert 10 * np.log10(found * critical_distance**2) == pytest.approx(0, abs=1.5)


def test_walls_differ_and_an_open_side_gives_no_echo():
    glass, curtain, none = (
        strength(response({"west": west, "scattering": 0.05}), [-1.5, 2.0, 1.4])
        for west in ("glass", "curtain", "open")
    )
    assert glass > 0.8 > curtain > 0.25 > abs(none)


def test_a_table_reflects_and_hides_the_floor():
    bare = {"floor": "concrete", "scattering": 0}
    table = {"corners": [[1.8, 1.5], [4, 3.5]], "height": 0.7}
    without, with_table = response(bare), response(bare | {"tables": [table]})
    in_floor, in_table = [1.5, 2.0, -1.4], [1.5, 2.0, 0.0]
    assert strength(without, in_floor) > 0.8 > 0.2 > abs(strength(with_table, in_floor))
    assert strength(with_table, in_table) > 0.8 > 0.1 > abs(strength(without, in_table))


def test_a_mouth_is_duller_from_behind():
    talker = {"position": [3, 2.5, 1.5], "facing": 0, "sound": "white"}
    mics = [[4, 2.5, 1.5], [2, 2.5, 1.5]]
    audio = render(scene({}, 0, mics, talkers=[talker], seconds=2)).audio["a"]
    front, behind = welch(audio.T, 16000, nperseg=320)[1]
    assert 10 * np.log10(front / behind)[[4, 50, 130]] == pytest.approx([3.5, 15, 23], abs=1)


def test_diffuse_noise_has_the_coherence_of_theory():
    noise = DiffuseNoise(np.array(MICS), 343).draw(160_000, np.random.default_rng(0))
    hz, cross = csd(*noise, 16000, nperseg=128, detrend=False)
    assert noise.std() == pytest.approx(1, abs=0.02)
    assert (cross.real * 8000)[1:-1] == pytest.approx(np.sinc(2 * hz * 0.1 / 343)[1:-1], abs=0.1)


def test_the_parts_add_up_and_the_direct_one_is_the_voice_delayed():
    keys = {"talkers": [{"position": SOURCE, "directivity": 0}], "seconds": 3}
    keys["noises"] = [{"position": [5, 4, 1], "sound": "clatter"}]
    simulation = render(scene({}, **keys), parts=True)
    assert np.array_equal(simulation.audio["a"], render(scene({}, **keys)).audio["a"])
    total = sum(part.whole["a"] for part in simulation.parts.values())
    assert np.abs(total - simulation.audio["a"]).max() < 1e-5
    direct, voice = simulation.parts["1"].direct["a"][:, 0], simulation.voices["1"]
    match = (
        correlate(direct, voice)[len(voice) - 1 :] / np.linalg.norm(direct) / np.linalg.norm(voice)
    )
    assert match.argmax() == pytest.approx(
        np.linalg.norm(np.subtract(SOURCE, MICS[0])) / 343 * 16000, abs=3
    )
    assert match.max() > 0.95
    assert 0 < simulation.noises["noise1"].active.mean() < 1


@given(st.integers(0, 2**32))
def test_every_seed_draws_a_valid_room_and_conditions_change_nothing_else(seed):
    lived_in = load_scene("lived-in")
    drawn, quieter = lived_in.for_seed(seed), lived_in.varied(t60=0.25, snr_db=12).for_seed(seed)
    assert 0.2 <= drawn.room.t60 <= 1.2 and 2 <= len(drawn.arrays) <= 6
    assert 1 <= len(drawn.talkers) <= 7 and -30 <= drawn.background.level_db <= -3
    assert (quieter.room.t60, quieter.background.level_db) == (0.25, -12)
    assert (quieter.arrays, quieter.talkers) == (drawn.arrays, drawn.talkers)


def test_lively_talk_has_overlaps_murmurs_and_quiet_spells():
    talkers = [{"quiet": [[100, 200]]}, {}, {}]
    lively = scene({}, conversation="lively", seconds=600, talkers=talkers)
    turns = draw_turns(lively, np.random.default_rng(0))
    times = np.arange(0, 600, 0.05)[:, None]
    speaking = np.array(
        [((times > s) & (times < e)).any(axis=1) for s, e in map(np.transpose, turns)]
    )
    assert 0.05 < np.mean(speaking.sum(axis=0) > 1) < 0.25
    assert 0.2 < np.mean([end - start < 0.75 for own in turns for start, end in own]) < 0.5
    assert not speaking[0, 2000:4000].any()


def test_the_files_have_tape_errors_true_turns_and_dry_voices(tmp_path):
    soundfile.write(tmp_path / "beep.wav", np.sin(np.arange(8000)), 16000)
    keys = {"random": {"arrays": [2, 2], "clatter_share": 1}, "seconds": 4}
    lived_in = parse_scene(keys).varied(clatter=tmp_path / "beep.wav", t60=0.3)
    render(lived_in.varied(talkers=3), 1).save(tmp_path / "out")
    simulation = render(lived_in.varied(talkers=2), 1, parts=True)
    written = load_room(simulation.save(tmp_path / "out"))
    for stated, true in zip(written.arrays, simulation.true_room.arrays, strict=True):
        assert 0.002 < np.linalg.norm(stated.centre - true.centre) < 0.1
        assert stated.aperture == pytest.approx(true.aperture, abs=1e-5)
    turns = read_turns(tmp_path / "out/truth.rttm")
    assert [t.end for t in turns] == pytest.approx([t.end for t in turns_of(simulation.truth)])
    assert sorted(file.name for file in (tmp_path / "out/dry").iterdir()) == ["1.flac", "2.flac"]
    saved = soundfile.read(tmp_path / "out/dry/1.flac")[0]
    assert np.corrcoef(saved, simulation.voices["1"])[0, 1] > 0.9999
    hz, powers = welch(next(iter(simulation.parts["noise1"].direct.values()))[:, 0], 16000)
    assert hz[powers.argmax()] == pytest.approx(16000 / 2 / np.pi, abs=63)


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"random": {}, "room": {"size": [4, 4, 3]}}, "draws its own room"),
        ({"random": {"t60": [0.2, 9]}}, "random.t60"),
        ({"random": {"layout": "circle"}}, "rings-N"),
        ({"random": {}, "clatter": "sounds"}, "names a file"),
    ],
)
def test_bad_random_scenes_are_refused(keys, complaint):
    with pytest.raises(InputError, match=complaint):
        parse_scene(keys)


def test_a_table_outside_the_room_is_refused():
    with pytest.raises(InputError, match=r"tables\[1\].* outside the room"):
        scene({"tables": [{"corners": [[1, 1], [200, 80]]}]})
