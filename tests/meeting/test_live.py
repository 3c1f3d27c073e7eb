"""Voices from a Pipeline, against the talkers' own."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.live_voices import by_id
from roomtrack import LiveVoices, Pipeline, Track, load_room, track
from roomtrack.core.voices import VoicePiece, VoiceStep
from roomtrack.meeting.hermitian import inverses
from roomtrack.results.speaker_turns import turns_of
from roomtrack.scoring.separation import separation_figures
from roomtrack.voices_client import mixed
from roomtrack_sim import load_scene, render
from roomtrack_sim.scene_file import parse_scene
from tests.meeting.conftest import SCENE

RATE = 16_000


def gain_db(simulation, pieces):
    raw = simulation.audio["a"][:, 0]
    sounds = list(by_id(pieces, len(raw)).values())
    figures = separation_figures(turns_of(simulation.truth), simulation.voices, sounds, [raw])
    return figures["sdr_gain_db"]


@pytest.mark.parametrize(("seed", "arrays", "least_db"), [(3, 2, 4), (4, 2, 4), (5, 1, 2.5)])
def test_each_voice_is_cleaner_than_at_a_microphone(tmp_path, seed, arrays, least_db):
    simulation = render(parse_scene(SCENE), seed)
    room = load_room(simulation.save(tmp_path))
    room = replace(room, arrays=room.arrays[:arrays])
    list(track(room, voices=(voices := LiveVoices(room))))
    assert gain_db(simulation, voices.take()) > least_db


def test_a_turn_comes_whole_and_soon_with_its_first_syllable(simulation, room_file):
    room, rates = load_room(room_file), {"a": RATE, "b": 48_000}
    pipeline, heard = Pipeline(room, rates, voices=(voices := LiveVoices(room))), []
    for tenth in range(28):  # while the first talker speaks alone
        cuts = {
            name: slice(tenth * rate // 10, (tenth + 1) * rate // 10)
            for name, rate in rates.items()
        }
        pipeline.push({name: simulation.audio[name][cut] for name, cut in cuts.items()})
        heard += [((tenth + 1) / 10, piece) for piece in voices.take()]
    pipeline.finish()
    pieces = [*(piece for _, piece in heard), *voices.take()]
    assert [(p.first, p.last) for p in pieces] == [(1, 0), *[(0, 0)] * (len(pieces) - 2), (0, 1)]
    assert pieces[0].time < 0.5
    for before, after in pairwise(pieces):
        assert after.time == pytest.approx(before.time + len(before.audio) / RATE, abs=1e-3)
    assert max(now - piece.time for now, piece in heard[1:]) <= 0.5


def told(room_file, ids, lost=()):
    """The pieces of one talker who has these ids in turn, where those steps bring no audio."""
    room = load_room(room_file)
    voices, rng = LiveVoices(room), np.random.default_rng(0)
    for step, id in enumerate(ids, 1):
        if step not in lost:
            voices.hear("a", rng.standard_normal((RATE // 5, 4), np.float32), step / 5)
        voices.step(step / 5, [Track(step / 5, id, np.ones(3), np.zeros(3), np.eye(3), True)])
    return voices.take()


def test_a_change_of_id_in_mid_turn_is_passed_on(room_file):
    pieces = told(room_file, [7] * 5 + [2] * 3)
    assert [(p.id, p.was, p.first) for p in pieces[-4:]] == [
        (7, None, False), (2, 7, False), (2, None, False), (2, None, False)
    ]  # fmt: skip


def test_lost_audio_is_marked(room_file):
    pieces = told(room_file, [1] * 24, lost=range(6, 18))
    assert [round(piece.time) for piece in pieces if piece.gap] in ([2], [3])


@pytest.mark.parametrize("seed", range(3))
def test_odd_audio_and_tracks_give_finite_sound(room_file, seed):
    voices, rng, time = LiveVoices(load_room(room_file)), np.random.default_rng(seed), 1e9
    for _ in range(40):
        time += rng.choice([0.2, 0.1, 3, -5], p=[0.85, 0.05, 0.05, 0.05])
        for array in ("a", "b")[: rng.choice(3, p=[0.1, 0.2, 0.7])]:
            gains = rng.choice([0, 1e-7, 1, 1, 1e3]) * (rng.random(4) < 0.8)
            voices.hear(array, np.float32(gains * rng.standard_normal((RATE // 5, 4))), time)
        places = enumerate(rng.uniform(0, 3, (rng.integers(4), 3)), 1)
        voices.step(time, [Track(time, id, at, 0 * at, np.eye(3), True) for id, at in places])
    voices.finish()
    assert np.isfinite(np.concatenate([piece.audio for piece in voices.take()])).all()


def test_the_far_end_is_taken_out_of_a_voice(tmp_path):
    scene = load_scene("call").varied(seconds=12)
    turns = zip(scene.talkers, [[(6.0, 11.5)], [], [], [(0.3, 11.5)]], strict=True)
    talkers = [talker.model_copy(update={"turns": own}) for talker, own in turns]
    simulation = render(scene.model_copy(update={"talkers": talkers}), 1)
    room = load_room(simulation.save(tmp_path))
    list(track(room, voices=(voices := LiveVoices(room))))
    raw, near = simulation.audio["west"][:, 0], next(iter(simulation.voices))
    sounds, own = list(by_id(voices.take(), len(raw)).values()), turns_of(simulation.truth)
    own = [turn for turn in own if turn.speaker == near]
    assert (
        separation_figures(own, {near: simulation.voices[near]}, sounds, [raw])["sdr_gain_db"] > 5
    )


def test_the_mix_loses_nothing_and_keeps_pace():
    def piece(id, seconds, **marks):
        return VoicePiece(0, id, np.full(round(seconds * RATE), id, np.float32), **marks)

    steps = [[], [], [piece(1, 0.5, first=True)], [piece(1, 0.2), piece(4, 0.5, first=True)]]
    steps += [[piece(1, 0.2, last=True), piece(4, 0.2)], [piece(4, 0.2, last=True)], *[[]] * 9]
    sound = np.concatenate(list(mixed(VoiceStep(9 + k / 5, own) for k, own in enumerate(steps))))
    assert sound.sum() == pytest.approx(RATE * (0.9 * 1 + 0.9 * 4))
    assert len(sound) == pytest.approx(RATE * (len(steps) - 1) / 5, abs=1)
    assert np.count_nonzero(np.diff(sound)) == 4  # each turn starts and ends once


def test_inverses_are_numpys():
    rng = np.random.default_rng(0)
    roots = rng.standard_normal((70, 5, 9)) + 1j * rng.standard_normal((70, 5, 9))
    matrices, loading = roots @ roots.conj().mT, rng.random(70)
    loaded = matrices + loading[:, None, None] * np.eye(5)
    found, determinants = inverses(matrices, loading)
    assert_allclose(found, np.linalg.inv(loaded), atol=1e-5)
    assert_allclose(determinants**5, np.linalg.det(loaded).real, rtol=1e-4)
