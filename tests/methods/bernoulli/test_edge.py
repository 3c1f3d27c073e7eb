"""The edge's stages, against scipy, numpy and signals whose faults are known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import stft

from roomtrack.methods.bernoulli.edge import trust, voice
from roomtrack.methods.bernoulli.edge.clusters import (
    CELLS,
    FIRST_BIN,
    FRAME,
    FRAMES,
    HOP,
    STEP_SAMPLES,
    diffuse_whitener,
)
from roomtrack.methods.bernoulli.edge.frames import CUES
from roomtrack.methods.bernoulli.edge.front_end import STATE, CellFrontEnd, EdgeModels
from roomtrack.methods.bernoulli.edge.spectra import Analyser
from roomtrack.room.model import MicArray
from roomtrack.room.presets import ring
from roomtrack.v1.codec import Codec
from tests.methods.cells.rooms import complex_noise, complex_of, planes

STEPS = 30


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


def front_end(mics):
    return CellFrontEnd(MicArray("a", mics), 343, EdgeModels.load(None))


def observed(mics, audio):
    return [*map(front_end(mics).push, audio)]


def grades(mics, phase_error=0.0, dead=()):
    steps = observed(mics, bursts(mics, phase_error, dead))
    return np.array([step["state"][0, STATE.grade] for step in steps])


def test_spectra_are_scipys():
    audio = np.random.default_rng(0).standard_normal((2, STEP_SAMPLES, 3), np.float32)
    analyser, gains = Analyser(np.array([2, 0])), np.float32([1, -2])
    planes = [analyser.analyse(block, gains).planes for block in audio][-1]
    expected = stft(
        np.vstack(audio)[-STEP_SAMPLES - HOP :, [2, 0]].T, nperseg=FRAME, boundary=None
    )[2]
    expected = expected[:, FIRST_BIN:][:, :CELLS].transpose(2, 0, 1) * gains[:, None] / 2
    assert_allclose(complex_of(planes), expected, atol=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_a_cells_vector_is_the_principal_eigenvector_and_survives_the_wire(seed):
    rng = np.random.default_rng(seed)
    frames = complex_noise(rng, FRAMES, 1, CELLS) * complex_noise(rng, 1, 5, CELLS)
    frames += 0.2 * complex_noise(rng, *frames.shape)
    frames /= np.linalg.norm(frames, axis=1, keepdims=True)
    weights, cues = rng.random((FRAMES, CELLS), "f"), np.zeros((CUES, FRAMES, CELLS), "f")
    features, packed = np.zeros((len(trust.FEATURE), CELLS), "f"), np.zeros((9, CELLS), np.int8)
    vectors = trust.reduce_cells(
        planes(frames), cues, weights, weights[0], planes(frames[0]), features
    )
    trust.quantise(vectors, packed)
    principal = np.linalg.eigh(np.einsum("tc,tmc,tnc->cmn", weights, frames, frames.conj()))[1][
        ..., -1
    ]
    sent = (packed[:5] + 1j * np.vstack([0 * packed[0], packed[5:]])) / 127
    for found in (complex_of(vectors), sent):
        assert abs((found.T.conj() * principal).sum(axis=1)).min() > 0.985


@pytest.mark.parametrize("hertz", [85, 130, 220, 330])
def test_pitch(hertz):
    times = np.arange(STEP_SAMPLES + 100) / 16_000
    sound = sum(np.sin(2 * np.pi * n * hertz * times + n) / n for n in range(1, 8))
    semitones = (voice.pitch_code(np.float32(sound)) - 0.5) / voice.CODES_PER_SEMITONE
    assert voice.LOWEST_HZ * 2 ** (semitones / 12) == pytest.approx(hertz, rel=0.02)


def test_nothing_that_is_sent_follows_the_sound_faster_than_a_syllable():
    steps = observed(ring(7, 0.04), bursts(ring(7, 0.04))[:12])
    assert STEP_SAMPLES >= 3200
    assert [bool(step["voice"][:-1].any()) for step in steps] == [False, False, True] * 4
    assert 5 * len(Codec(front_end(ring(7, 0.04)).layout).encode(steps[-1])) < 10_000


def test_clusters_note_the_microphones_that_fail():
    mics = np.vstack([ring(4, 0.03) + np.array([x, y, 0]) for x in (0, 2) for y in (0, 1.5)])
    audio = bursts(mics)[:20]
    audio[5:, :, 0] = audio[9:, :, 5] = 0
    found = observed(mics, audio)
    assert found[0].keys() == front_end(mics).layout.keys() >= {"long_pairs"}
    live = [found[n]["state"][:, STATE.live_bits].tolist() for n in (4, 19)]
    assert live == [[15] * 4, [14, 13, 15, 15]]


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
