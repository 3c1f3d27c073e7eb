"""The gains that follow a beam."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import fftconvolve

from roomtrack import diarise
from roomtrack.meeting import polish
from roomtrack.meeting.beams import covariances
from roomtrack.meeting.models import MeetingModels
from roomtrack.meeting.unmixing import unmixed
from roomtrack.results.speaker_turns import turns_of
from roomtrack.scoring.separation import separation_figures
from roomtrack_sim import render
from roomtrack_sim.scene_file import parse_scene
from roomtrack_training.meetings.polish import explained
from tests.meeting.conftest import SCENE

MODEL = MeetingModels.load().polish


def noisy_beam(frames):
    rng = np.random.default_rng(0)
    cells = rng.standard_normal((2, 513, 4, frames, 2), np.float32).view(np.complex64)[..., 0]
    mask = rng.random((513, frames), np.float32)
    weights = np.full((513, 4), 0.25, np.complex64)
    unwanted = covariances(cells[0], 1 - mask)
    return polish.Beam(0, weights, cells[0] + cells[1], cells[0], mask, 1 - mask, unwanted)


def test_in_a_noisy_room_they_do_better_than_the_mask(tmp_path):
    simulation = render(parse_scene(SCENE.replace("level_db = -22", "level_db = -6")), 4)
    meeting, truth = diarise(simulation.save(tmp_path)), turns_of(simulation.truth)
    raw = simulation.audio["a"][:, 0]

    def quality_db(*gains):
        voices = {person: np.zeros(2 * len(raw)) for person in meeting.people}
        for person, start, sound in unmixed(meeting, lambda *_: None, *gains):
            voices[person][start : start + len(sound)] += sound
        return separation_figures(truth, simulation.voices, list(voices.values()), [raw])["sdr_db"]

    assert quality_db() > quality_db(lambda beam: np.maximum(beam.mask, 0.3)) + 0.3


def test_the_kernels_give_what_the_fitted_network_does():
    beam = noisy_beam(70)
    plain = polish.network(MODEL, beam.cues())
    assert plain.std() > 0.01
    assert_allclose(polish.gains(MODEL, beam), plain, atol=1e-4)


@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_the_level_does_not_matter(scale):
    beam = noisy_beam(30)
    other = replace(beam, recorded=scale * beam.recorded, dry=scale * beam.dry)
    other = replace(other, unwanted=scale**2 * beam.unwanted)
    assert_allclose(polish.gains(MODEL, other), polish.gains(MODEL, beam), atol=1e-3)


def test_digital_silence_has_finite_gains():
    beam = noisy_beam(30)
    parts = {name: 0 * getattr(beam, name) for name in ("weights", "recorded", "dry", "unwanted")}
    assert np.isfinite(polish.gains(MODEL, replace(beam, **parts))).all()


def test_the_fit_asks_for_the_early_sound_alone():
    voice, response = np.random.default_rng(0).standard_normal(60_000), np.zeros(3000)
    response[[300, 500]] = 1, 0.5
    early = fftconvolve(voice, response)[10_000:40_000]
    response[2500] = 0.7
    heard = fftconvolve(voice, response)[10_000:40_000]
    assert (explained(heard, voice, 10_000) - early).var() < 0.02 * early.var()
