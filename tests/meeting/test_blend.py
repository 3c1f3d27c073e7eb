"""Adding the arrays' beams, against delays and echoes made by formula."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from roomtrack.meeting.beams import steered
from roomtrack.meeting.blend import blended

BINS, FRAMES = 513, 60
APART = np.tile(np.eye(3, dtype=np.complex64), (BINS, 1, 1))  # each beam is one microphone
EVERYWHERE = np.ones((BINS, FRAMES))


def late(samples):
    return np.exp(-1j * np.pi * np.linspace(0, 1, BINS) * samples)[:, None]


def noise(rng):
    return rng.standard_normal((BINS, FRAMES, 2)) @ [1, 1j]


@pytest.mark.parametrize("reference", range(3))
def test_the_direct_sound_keeps_its_time_and_the_echoes_fall_to_a_third(reference):
    voice, travels = noise(np.random.default_rng(0)), np.array([40.0, 131.4, 75.8])
    echoes = [0.4 * late(lag) for lag in (55, 170, 290)]
    heard = np.stack([late(t) * (1 + e) * voice for t, e in zip(travels, echoes, strict=True)], 1)
    weights = blended(APART, heard, EVERYWHERE, travels + np.array([0, 30, -25]))
    left = steered(heard, weights[..., reference]) - late(travels[reference]) * voice
    assert left.var() / voice.var() == pytest.approx(0.4**2 / 3, rel=0.15)


def test_a_beam_that_holds_something_else_counts_little():
    voice, other = (noise(np.random.default_rng(seed)) for seed in (0, 1))
    weights = blended(APART, np.stack([voice, voice, other], 1), EVERYWHERE, np.zeros(3))
    assert abs(weights[:, 2, 0]).max() < 0.1


def test_digital_silence_leaves_the_beams_as_they_were():
    silence = np.zeros((BINS, 3, FRAMES), np.complex64)
    assert_allclose(blended(APART, silence, EVERYWHERE, np.zeros(3)), APART)
