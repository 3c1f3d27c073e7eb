"""The grade that an edge gives its microphones, against mismatch of a known size."""

import numpy as np
import pytest
from numpy.testing import assert_equal

from roomtrack.methods.cells.edge.clusters import STEP_SAMPLES, diffuse_whitener
from roomtrack.methods.cells.edge.front_end import CellFrontEnd
from roomtrack.room.model import MicArray
from roomtrack.room.presets import ring

STEPS = 120


def bursts(mics, phase_error=0.0, dead=()):
    """Of bursts of a plane wave, at microphones whose phases are off by turns up and down."""
    rng, samples = np.random.default_rng(0), STEPS * STEP_SAMPLES
    bursts = rng.standard_normal(samples) * (np.arange(samples) // 4000 % 2)
    cycles = np.outer(np.fft.rfftfreq(samples, 1 / 16_000), mics @ [0.6, 0.8, 0] / 343)
    phases = 2 * np.pi * cycles + phase_error * (-1) ** np.arange(len(mics))
    audio = np.fft.irfft(np.fft.rfft(bursts)[:, None] * np.exp(1j * phases), axis=0)
    audio += 1e-3 * rng.standard_normal(audio.shape)
    audio[:, dead] = 0
    return audio.reshape(STEPS, STEP_SAMPLES, -1)


def grades(mics, phase_error=0.0, dead=()):
    heard = CellFrontEnd(MicArray("a", mics), 343).hear(bursts(mics, phase_error, dead))
    return heard["grade"][:, 0]


def joined(parts):
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def test_steps_taken_at_once_are_those_taken_singly_as_microphones_fail():
    mics = np.vstack([ring(4, 0.03) + np.array([x, y, 0]) for x in (0, 2) for y in (0, 1.5)])
    audio = bursts(mics)[:60]
    audio[17:, :, 0] = audio[33:, :, 5] = 0
    together, singly = (CellFrontEnd(MicArray("a", mics), 343) for _ in "ab")
    found = joined([together.hear(audio[:7]), together.hear(audio[7:])])
    assert_equal(found, joined([singly.hear(step[None]) for step in audio]))
    assert found.keys() == together.layout.keys() >= {"baselines"}
    assert found["live"][[16, 59]].tolist() == [[15] * 4, [14, 13, 15, 15]]
    assert found["grade"][0, 2] != found["grade"][-1, 2]


# Six microphones then leave 6·error² in the weakest mode, and thirty times that is allowed for.
@pytest.mark.parametrize(("phase_error", "grade"), [(0, -2), (0.0075, -1), (0.013, 0), (0.05, 1)])
def test_the_grade_follows_the_mismatch_and_stays(phase_error, grade):
    found = grades(ring(6, 0.046), phase_error)
    assert found[-1] == grade
    assert np.count_nonzero(np.diff(found)) <= 2


def test_a_dead_microphone_is_no_mismatch():
    assert grades(ring(8, 0.046), dead=[3])[-1] == -2


@pytest.mark.parametrize("mics", [ring(2, 0.05), ring(3, 0.1)], ids=["pair", "wide"])
def test_a_cluster_with_no_silent_mode_keeps_the_usual_grade(mics):
    assert not grades(mics).any()


def test_fusion_takes_a_wild_grade_for_the_nearest():
    cluster = ring(4, 0.03), np.ones(4), 343
    assert np.array_equal(diffuse_whitener(*cluster, -128), diffuse_whitener(*cluster, -2))
    assert np.array_equal(diffuse_whitener(*cluster, 127), diffuse_whitener(*cluster, 1))
