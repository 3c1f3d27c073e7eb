"""From recordings to turns, paths and voices, against the simulator's truth."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
import soundfile
import soxr
from pyannote.database.util import load_rttm
from pystoi import stoi
from scipy.signal import correlate

from roomtrack import InputError, diarise, load_room, separate
from roomtrack.meeting import spells, unmixing, utterances
from roomtrack.meeting.clocks import Clock
from roomtrack.meeting.windows import windows
from roomtrack.results.reader import read_trajectories
from roomtrack.results.speaker_turns import read_turns, turns_of
from roomtrack.results.trajectory import from_rows
from roomtrack.room.zones import Zone
from roomtrack.scoring.diarisation import diarisation_figures
from roomtrack.scoring.positions import position_figures
from roomtrack.scoring.separation import separation_figures


def sounds(folder):
    files = json.loads((folder / "turns.json").read_text())["files"]
    return [soundfile.read(folder / file)[0] for file in files.values()]


def microphones(simulation):
    return [
        soxr.resample(a[:, 0].copy(), simulation.rates[n], 16000)
        for n, a in simulation.audio.items()
    ]


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def test_turns_have_the_true_edges_overlaps_and_murmurs(simulation, meeting):
    truth = turns_of(simulation.truth)
    assert diarisation_figures(truth, meeting.turns)["der"] < 0.02
    assert diarisation_figures(truth, meeting.turns, collar=0)["der"] < 0.1
    assert [len(person.turns) for person in meeting.people] == [2, 2, 2]


def test_someone_who_stays_in_a_zone_takes_its_name(meeting):
    names = [person.name for person in meeting.people]
    assert names == ["<img src=x onerror=alert(1)> a/b", "person-2", "person-3"]


def test_sound_from_an_ignored_zone_is_nobodys(simulation, room_file):
    zone = Zone("television", ((3.2, 2.5), (4.6, 2.5), (4.6, 3.8), (3.2, 3.8)), ignore=True)
    found = diarise(replace(load_room(room_file), zones=(zone,)))
    others = [turn for turn in turns_of(simulation.truth) if turn.speaker != "2"]
    assert diarisation_figures(others, found.turns)["der"] < 0.03


def test_one_array_without_a_room_size_is_enough(simulation, room_file, tmp_path):
    room = load_room(room_file)
    found = separate(replace(room, size=None, arrays=room.arrays[1:], zones=()), tmp_path)
    assert diarisation_figures(turns_of(simulation.truth), found.turns)["der"] < 0.12
    assert "Directions from the array" in (tmp_path / "index.html").read_text()
    with pytest.raises(InputError, match="paths need"):
        next(found.tracks())


def test_smoothed_rows_carry_the_turns(simulation, meeting):
    paths = from_rows(meeting.tracks())
    assert position_figures(simulation.truth, paths)["ospa"] < 0.15
    assert diarisation_figures(meeting.turns, turns_of(paths), collar=0.06)["der"] == 0


def test_voices_are_cleaner_than_any_microphone(simulation, voices):
    truth, separated, raw = turns_of(simulation.truth), sounds(voices), microphones(simulation)
    assert separation_figures(truth, simulation.voices, separated, raw)["sdr_gain_db"] > 5
    for dry, sound in zip(simulation.voices.values(), separated, strict=True):
        assert len(sound) == pytest.approx(len(dry), abs=2)
        lag = np.abs(correlate(np.diff(sound), np.diff(dry))).argmax() - (len(dry) - 2)
        assert abs(lag) < 80  # 5 ms, although one array started 30 ms late
        assert stoi(dry, np.roll(sound, -lag)[: len(dry)], 16000) > 0.75
    assert {(i.samplerate, i.channels) for i in map(soundfile.info, voices.glob("*.flac"))} == {
        (16000, 1)
    }
    assert set(load_rttm(voices / "turns.rttm")["room"].labels()) == {
        f.stem for f in voices.glob("*.flac")
    }


def test_mains_hum_stays_out_of_the_voices(simulation, tmp_path):
    def humming(name, audio):
        times = np.arange(len(audio))[:, None] / simulation.rates[name]
        return audio + 2 * audio.std() * (1 + np.sin(2 * np.pi * 50.1 * times))

    audio = {name: humming(name, each) for name, each in simulation.audio.items()}
    separate(replace(simulation, audio=audio).save(tmp_path / "in"), tmp_path / "out")
    for sound in sounds(tmp_path / "out"):
        powers = abs(np.fft.rfft(sound)) ** 2
        assert powers[np.fft.rfftfreq(len(sound), 1 / 16000) < 65].sum() < 0.01 * powers.sum()


def test_first_syllables_are_kept(simulation, voices):
    separated = dict(zip(simulation.voices, sounds(voices), strict=True))
    for turn in turns_of(simulation.truth):
        start, end = int(turn.start * 16000), int(turn.end * 16000)
        dry, sound = (each[turn.speaker][start:end] for each in (simulation.voices, separated))
        assert sound[:3200].std() / sound.std() > 0.5 * dry[:3200].std() / dry.std()


def test_windows_and_changes_of_array_leave_no_seam(
    simulation, room_file, meeting, tmp_path, monkeypatch
):
    monkeypatch.setattr(utterances, "WINDOW_SECONDS", 6)
    assert diarisation_figures(meeting.turns, diarise(room_file).turns)["der"] < 0.03
    monkeypatch.setattr(unmixing, "WINDOW_SECONDS", 6)
    monkeypatch.setattr(spells, "SPELL_SECONDS", 1.5)
    monkeypatch.setattr(spells, "LOYALTY", 0)
    rng = np.random.default_rng(0)
    monkeypatch.setattr(unmixing, "clarities", lambda beams, *_: rng.random(len(beams)))
    separate(meeting, tmp_path)
    for dry, sound in zip(simulation.voices.values(), sounds(tmp_path), strict=True):
        # A click would be a step sharper than any in the voice itself.
        sharpness = [np.abs(np.diff(each, 4)).max() / each.std() for each in (sound, dry)]
        assert sharpness[0] < 1.5 * sharpness[1]
        assert stoi(dry, sound[: len(dry)], 16000) > 0.65


def test_a_clocks_offset_and_drift_are_found(meeting):
    clock = Clock(meeting.room, 1, meeting.people)
    clock.listen(next(windows(meeting.room, 30, 0)))
    start, end = clock.delays(np.array([0, 1_000_000]))
    assert start == pytest.approx(-0.03 * 16000, abs=25)
    assert end - start == pytest.approx(70, abs=3)


def test_a_dead_microphone_and_an_array_that_stops_do_little_harm(simulation, tmp_path):
    audio = {"a": simulation.audio["a"] * [0, 1, 1, 1], "b": simulation.audio["b"][: 48000 * 11]}
    truth = turns_of(simulation.truth)
    meeting = separate(replace(simulation, audio=audio).save(tmp_path / "in"), tmp_path / "out")
    assert diarisation_figures(truth, meeting.turns)["der"] < 0.2
    figures = separation_figures(
        truth, simulation.voices, sounds(tmp_path / "out"), microphones(simulation)
    )
    assert figures["sdr_gain_db"] > 1


def test_the_command_takes_either_spelling_and_a_number_of_people(roomtrack, room_file, tmp_path):
    done = roomtrack("diarize", room_file, "-o", tmp_path / "turns.csv", "--people", 2)
    assert "2 people spoke in 0:16" in done.stderr
    assert len({turn.speaker for turn in read_turns(tmp_path / "turns.csv")}) == 2
    assert "ending" in roomtrack("diarise", room_file, "-o", tmp_path / "t.wav", status=1).stderr
    with pytest.raises(InputError, match="people must be"):
        diarise(room_file, people=0)


@pytest.mark.parametrize(("level", "seconds"), [(0, 3), (1e-3, 3), (1e-3, 0.01)])
def test_silence_gives_empty_turns(simulation, tmp_path, level, seconds):
    rng = np.random.default_rng(0)
    audio = {
        n: level * rng.standard_normal((int(seconds * r), 4)) for n, r in simulation.rates.items()
    }
    meeting = separate(replace(simulation, audio=audio).save(tmp_path / "in"), tmp_path / "out")
    assert meeting.summary().startswith("Nobody spoke")
    assert set(contents(tmp_path / "out")) == {"turns.rttm", "turns.json", "index.html"}
    assert contents(tmp_path / "out")["turns.rttm"] == b""


def test_a_rerun_replaces_its_own_files_and_no_others(meeting, voices, tmp_path):
    folder = shutil.copytree(voices, tmp_path / "again")
    (folder / "mine.flac").write_text("mine")
    separate(replace(meeting, people=[]), folder)
    assert {file.name for file in folder.glob("*.flac")} == {"mine.flac"}
    for name in ("index.html", "person-2.flac"):
        (tmp_path / name / name).parent.mkdir()
        (tmp_path / name / name).write_text("mine")
        with pytest.raises(InputError, match="will not be replaced"):
            separate(meeting, tmp_path / name)
        assert contents(tmp_path / name) == {name: b"mine"}


def test_a_full_disk_leaves_the_earlier_files(roomtrack, room_file, voices, tmp_path):
    resource = pytest.importorskip("resource")
    folder = shutil.copytree(voices, tmp_path / "again")

    def small_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))

    done = roomtrack("separate", room_file, "-o", folder, status=1, preexec_fn=small_files)
    assert str(folder) in done.stderr
    assert contents(folder) == contents(voices)


def test_three_who_all_speak_for_half_a_minute_keep_their_turns(exam):
    folder = exam / "real/aira-three"
    truth = turns_of(read_trajectories(folder / "truth.csv"))
    assert diarisation_figures(truth, diarise(folder / "room.toml").turns)["der"] < 0.04
