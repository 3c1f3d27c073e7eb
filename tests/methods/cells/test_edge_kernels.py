"""Each of the edge's kernels against plain numpy or a closed form."""

import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose
from scipy.signal import get_window

from roomtrack.methods.cells.edge import clusters, kernels, levels, onsets, pitch
from roomtrack.methods.cells.edge.clusters import BANDS, CELLS, FRAME, FRAMES, FREQUENCIES, HOP
from roomtrack.methods.cells.edge.fourier import new_plan, transform
from roomtrack.room.presets import ring
from tests.methods.cells.rooms import complex_noise, complex_of, planes

MICS = 5


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def zeros(*shape):
    return np.zeros(shape, np.float32)


def positive(rng, *shape):
    return rng.uniform(0.05, 1, shape).astype(np.float32)


def unit_vectors(rng):
    vectors = complex_noise(rng, MICS, CELLS)
    return vectors / np.linalg.norm(vectors, axis=0)


def test_frames_continue_across_steps(rng):
    sound = rng.standard_normal((1600, 4)).astype(np.float32)
    chosen, audio = np.array([3, 1]), zeros(2, 800 + FRAME - HOP)
    for block in np.split(sound, 2):
        kernels.append_step(block, chosen, audio)
    assert_allclose(audio, sound[-audio.shape[1] :, chosen].T)


@pytest.mark.parametrize(
    ("length", "hop", "frames", "rows"),
    [
        (512, 400, 2, 20),
        (32, 1, 17, 1),
        *((FRAME, HOP, FRAMES, mics) for mics in range(2, 9)),
    ],
)
def test_spectra_are_numpys(rng, length, hop, frames, rows):
    plan, spectra = new_plan(length), zeros(frames, rows, length + 2)
    for earlier in (0, 5):
        audio = rng.standard_normal((rows, earlier + length + hop * (frames - 1))).astype("f")
        transform(plan, audio, hop, spectra)
        cut = sliding_window_view(audio[:, earlier:], length, axis=1)[:, ::hop].swapaxes(0, 1)
        expected = np.fft.rfft(cut * get_window("hann", length))
        assert_allclose(spectra.view(np.complex64), expected, atol=2e-5)


def test_cells_are_the_spectrum_at_their_frequencies(rng):
    frames, gains = rng.standard_normal((FRAMES, MICS, FRAME)), positive(rng, MICS)
    spectra = np.fft.rfft(frames).astype(np.complex64).view(np.float32)
    found, powers = zeros(FRAMES, MICS, 2, CELLS), zeros(FRAMES, CELLS)
    by_mic = kernels.split_spectra(spectra, gains, found, powers)
    samples = np.arange(FRAME)[:, None]
    basis = np.exp(-2j * np.pi * samples * FREQUENCIES / 16_000)
    basis[:, clusters.NARROW_CELLS :] *= 2j * np.sin(np.pi * samples / FRAME)
    cells = frames @ basis
    assert_allclose(complex_of(found), cells * gains[:, None], atol=1e-3)
    assert_allclose(powers, (abs(cells * gains[:, None]) ** 2).mean(axis=1), rtol=1e-3)
    assert_allclose(by_mic, (abs(cells) ** 2).sum(axis=0), rtol=1e-3)


def test_onset_cues(rng):
    powers, noise = positive(rng, FRAMES, CELLS) ** 3, positive(rng, CELLS) / 100
    white, cues = complex_noise(rng, FRAMES, MICS, CELLS), zeros(FRAMES, len(onsets.CUES), CELLS)
    onsets.describe_frames(powers, planes(white), noise, zeros(onsets.PAST_ROWS, CELLS) + 1, cues)

    def above(power, reference):
        return np.log(np.minimum(power / reference, 1e3) + 0.05) / 2

    peak = average = 1
    for t, (power, cue) in enumerate(zip(powers, cues, strict=True)):
        references = peak, powers[t - 2] if t > 1 else 1, average, noise
        expected = [above(power, reference) for reference in references]
        expected.append(above(powers[min(t + 1, FRAMES - 1)], power))
        expected.append(above((abs(white[t]) ** 2).mean(axis=0), power))
        expected += [np.convolve(expected[row], np.ones(7) / 7, "same") for row in (0, 2)]
        assert_allclose(cue[:-1], expected, atol=2e-3)
        peak = np.maximum(onsets.PEAK_DECAY * peak, power)
        average += onsets.AVERAGE_RATE * (power - average)


def test_whitening_makes_a_diffuse_field_white(rng):
    mics = ring(MICS, 0.05)
    whitener = clusters.diffuse_whitener(mics, np.ones(MICS), 343)
    directions = rng.standard_normal((20_000, 3))
    paths = directions / np.linalg.norm(directions, axis=1, keepdims=True) @ mics.T
    for cell in (10, 60):
        waves = np.exp(2j * np.pi * paths * FREQUENCIES[cell] / 343)
        field = waves.T @ waves.conj() / len(waves) + clusters.SENSOR_NOISE * np.eye(MICS)
        assert_allclose(whitener[..., cell] @ field @ whitener[..., cell], np.eye(MICS), atol=0.05)
    cells, white = complex_noise(rng, FRAMES, MICS, CELLS), zeros(FRAMES, MICS, 2, CELLS) + 1
    kernels.whiten_frames(planes(cells), whitener, white)
    assert_allclose(complex_of(white), np.einsum("mnc,tnc->tmc", whitener, cells), atol=1e-4)


def test_dominant_vectors_are_principal_eigenvectors(rng):
    source = complex_noise(rng, FRAMES, 1, CELLS) * unit_vectors(rng)
    cells = source + 0.1 * complex_noise(rng, FRAMES, MICS, CELLS)
    weights, powers = positive(rng, 2, FRAMES, CELLS) + 1
    vectors = zeros(MICS, 2, CELLS)
    energy, principal = kernels.dominant_vectors(planes(cells), weights, powers, vectors)
    covariance = np.einsum("tc,tmc,tnc->cmn", weights / powers, cells, cells.conj())
    values, eigenvectors = np.linalg.eigh(covariance)
    assert_allclose(energy, values.sum(axis=1), rtol=1e-4)
    assert_allclose(principal, values[:, -1], rtol=1e-2)
    assert abs((eigenvectors[..., -1].T.conj() * complex_of(vectors)).sum(axis=0)).min() > 0.999


@pytest.mark.parametrize("first_mic", [1, 0])
def test_quantised_vectors_point_the_same_way(rng, first_mic):
    vectors, packed = unit_vectors(rng), np.zeros((2 * MICS - 1, CELLS), np.int8)
    vectors[0] *= first_mic
    vectors /= np.linalg.norm(vectors, axis=0)
    kernels.quantise(planes(vectors), packed)
    sent = packed[:MICS] + 1j * np.vstack([np.zeros(CELLS), packed[MICS:]])
    assert (abs((sent.conj() * vectors).sum(axis=0)) / np.linalg.norm(sent, axis=0)).min() > 0.9999


def run_noise_tracker(step_powers):
    recent, minima, noise = zeros(2, CELLS), zeros(levels.WINDOWS, CELLS), zeros(CELLS)
    for step, power in enumerate(step_powers):
        frames = np.full((FRAMES, CELLS), power, np.float32)
        assert_allclose(levels.track_noise(frames, step, recent, minima, noise), power, rtol=1e-5)
    return noise


def test_noise_is_the_recent_minimum_of_the_smoothed_power(rng):
    powers = np.exp(rng.normal(0, 3, (150, CELLS)))
    rate = 1 / levels.SMOOTHED_STEPS
    smoothed = scipy.signal.lfilter([rate], [1, rate - 1], powers, axis=0)
    assert_allclose(run_noise_tracker(powers), smoothed[-60:].min(axis=0), rtol=1e-3)


def test_steady_noise_after_digital_silence_is_learnt_within_a_second():
    assert run_noise_tracker([0.0] * 25 + [1.0] * 20).min() > 0.5


def test_gains_even_out_and_a_dead_microphone_is_dropped_until_it_revives(rng):
    shares, gains, clear = np.zeros((3, 4)), zeros(4) + 1, np.ones(CELLS, bool)

    def hear(amplitudes):
        by_mic = np.square(amplitudes, dtype=np.float32)[:, None] * positive(rng, CELLS)
        return any([levels.balance_mics(by_mic, clear, shares, gains) for _ in range(6)])  # noqa: C419

    assert not hear([1, 2, 0.5, 1])
    assert_allclose(gains * [1, 2, 0.5, 1], gains[0], rtol=1e-4)
    assert hear([1, 2, 0.01, 1])
    assert (gains > 0).tolist() == [True, True, False, True]
    assert hear([1, 2, 0.5, 1])
    assert gains.all()


def test_inverted_microphones_are_found(rng):
    wiring = np.array([1, -1, -1, 1, -1], np.float32)
    spectra = complex_noise(rng, FRAMES, 1, 129) * wiring[:, None]
    witnesses = levels.polarity_witnesses(ring(MICS, 0.04), 343)
    agreement, signs = zeros(MICS), zeros(MICS) + 1
    for _ in range(3):
        levels.find_polarities(spectra.astype("c8").view("f4"), witnesses, agreement, signs)
    assert_allclose(signs, wiring)


def test_band_levels(rng):
    power, codes = positive(rng, CELLS) ** 8, np.zeros(BANDS + 1, np.uint8)
    levels.band_levels(power, codes)
    decibels = codes[:BANDS] * levels.LEVEL_UNIT_DB + levels.LOWEST_LEVEL_DB
    assert_allclose(decibels, 10 * np.log10(power.reshape(BANDS, -1).sum(axis=1)), atol=0.76)


def test_one_signal_on_every_channel_is_noticed(rng):
    audio = np.tile(positive(rng, 956), (3, 1))
    assert not levels.channels_differ(audio)
    assert levels.channels_differ(audio + 0.01 * positive(rng, 3, 956))


@given(st.floats(80, 330))
def test_pitch_of_a_harmonic_tone(hertz):
    harmonics = np.arange(1, 5)[:, None]
    tone = (np.sin(2 * np.pi * hertz * harmonics * np.arange(956) / 16_000) / harmonics).sum(axis=0)
    semitones = (pitch.pitch_code(tone.astype(np.float32)) - 1) / pitch.CODES_PER_SEMITONE
    assert semitones == pytest.approx(12 * np.log2(hertz * 58 / 4000), abs=0.3)


def test_noise_has_no_pitch(rng):
    assert pitch.pitch_code(rng.standard_normal(956).astype(np.float32)) == 0


@given(st.integers(2, 40), st.sampled_from([0.1, 1.0, 5.0]), st.integers(0, 100))
def test_every_microphone_is_in_a_usable_cluster(count, extent, seed):
    mics = np.random.default_rng(seed).uniform(0, extent, (count, 3))
    groups = clusters.split_into_clusters(mics)
    assert set(np.concatenate(groups)) == set(range(count))
    assert all(2 <= len(group) <= clusters.MAX_MICS for group in groups)
