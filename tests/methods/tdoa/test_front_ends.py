import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from roomtrack.core.messages import RATE
from roomtrack.methods.antonacci.cues import trust_from_drops
from roomtrack.methods.antonacci.trinicon import REGULARISATION, natural_gradient
from roomtrack.methods.zhong.duet import histogram
from tests.methods.tdoa.free_field import babble, delayed, observe

DELAYS = [(7, -12), (-20.4, 3.3), (15, 21)]  # samples; a 0.5 m pair reaches 23.3


def mixture(sounds, delays):
    return sum(delayed(sound, [delay, 0]) for sound, delay in zip(sounds, delays, strict=True))


@given(st.integers(0, 10_000))
def test_the_histogram_counts_every_alias_within_a_cell_less_chance(seed):
    rng, rows, reach = np.random.default_rng(seed), 6, 9
    gains, weights = 4 * rng.random((3, 20)), rng.random((3, 20))
    periods = rng.uniform(3, 40, 20)
    delays = rng.uniform(-0.5, 0.5, (3, 20)) * periods
    offsets = delays - np.arange(-reach, reach + 1)[:, None, None]
    near_delay = np.abs(offsets - periods * np.round(offsets / periods)) < 1
    near_gain = np.abs(gains - np.arange(rows)[:, None, None]) < 1
    expected = np.einsum("gfb,dfb->gd", near_gain * weights, near_delay - 2 / periods)
    found = histogram(gains, delays, periods, weights, rows, reach)
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize("method", ["duet-rfs", "gcc-rfs"])
@pytest.mark.parametrize("delays", DELAYS)
def test_peaks_find_both_talkers_far_above_the_aliasing_frequency(method, delays):
    audio = mixture([babble(2, 1), babble(2, 2)], delays)
    # Babble that never pauses would be its own noise floor, so the room is first heard empty.
    quiet = np.random.default_rng(0).normal(0, 0.01 * audio.std(), (4 * 1024, 2))
    steps = observe(method, np.vstack([quiet, audio]), low_hz=1000, least_share=0)[0][4:]
    found = np.array([step["delays"][0] * RATE for step in steps[1:]])
    # Close talkers share many aliases, and DUET's first mask takes those bins from the second.
    share = 0.4 if method == "duet-rfs" and np.ptp(delays) < 10 else 0.7
    for delay in delays:
        assert np.mean(np.abs(found - delay).min(axis=1) < 1) > share
    assert np.mean(np.abs(found[:, :1] - delays).min(axis=1) < 1) > 0.95


@given(st.integers(0, 10_000))
def test_the_natural_gradient_is_the_matrix_formula(seed):
    rng = np.random.default_rng(seed)
    demixers = rng.standard_normal((5, 2, 2)) + 1j * rng.standard_normal((5, 2, 2))
    sound = rng.standard_normal((3, 5, 2, 4)) + 1j * rng.standard_normal((3, 5, 2, 4))
    inputs = sound @ sound.conj().mT
    inputs /= np.trace(inputs, axis1=2, axis2=3)[..., None, None]
    rates = rng.random((3, 5))
    outputs = demixers @ inputs @ demixers.conj().mT
    powers = np.diagonal(outputs, axis1=2, axis2=3) + REGULARISATION * (abs(demixers) ** 2).sum(2)
    steps = rates[..., None, None] * (outputs * (1 - np.eye(2)) / powers[..., None]) @ demixers
    found = natural_gradient(
        demixers.transpose(1, 2, 0)[None].copy(),
        inputs[None, ..., 0, 0].real.copy(),
        inputs[None, ..., 0, 1].copy(),
        rates[None],
    )
    np.testing.assert_allclose(found[0].transpose(2, 0, 1), steps.sum(axis=0), atol=1e-9)


@pytest.mark.parametrize("delays", DELAYS)
def test_trinicon_recovers_both_delays_to_within_a_sample(delays):
    steps, _ = observe("trinicon-swarm", mixture([babble(3, 1), babble(3, 2)], delays), extrema=1)
    for step in steps[16:]:
        np.testing.assert_allclose(np.sort(step["delays"][0]) * RATE, sorted(delays), atol=0.5)


def test_trinicon_recovers_both_delays_of_real_speech(exam):
    voices = [soundfile.read(file)[0] for file in sorted((exam / "speech").glob("*.flac"))]
    for first, delays in zip((0, 2, 4), DELAYS, strict=True):
        audio = mixture([voice[: 6 * RATE] for voice in voices[first : first + 2]], delays)
        steps, _ = observe("trinicon-swarm", audio, extrema=1)
        found = np.sort([step["delays"][0] * RATE for step in steps[32:]])
        np.testing.assert_allclose(np.median(found, axis=0), sorted(delays), atol=0.5)


def test_the_filters_separate_the_talkers_and_their_extrema_are_the_delays():
    sounds, delays = [babble(6, 1), babble(6, 2)], DELAYS[0]
    whole_band = {"low_hz": 0, "high_hz": 8000}
    _, trinicon = observe("trinicon-swarm", mixture(sounds, delays), leak=0.002, **whole_band)
    filters = np.fft.fftshift(trinicon.filters[0], axes=2)
    extrema = np.abs(filters).argmax(axis=2)
    cancelled = (extrema[:, 1] - extrema[:, 0]).tolist()  # eq. 3 and 4
    assert sorted(cancelled) == sorted(delays)
    for output, delay in zip(filters, cancelled, strict=True):
        powers = {
            each: np.var(sum(map(np.convolve, delayed(sound, [each, 0]).T, output)))
            for sound, each in zip(sounds, delays, strict=True)
        }
        assert 10 * np.log10(sum(powers.values()) / powers[delay] - 1) > 6


def test_output_power_tells_which_delay_belongs_to_the_talker_who_goes_on():
    sounds = [babble(3, 1), babble(3, 2, [(0, 2)])]
    steps, _ = observe("trinicon-swarm", mixture(sounds, (7, -12)), extrema=1)

    def trust(step):
        return trust_from_drops(step["drops"])[0, np.argsort(-step["delays"][0])]

    assert np.mean([trust(step) for step in steps[16:31]], axis=0).min() > 0.4
    going_on, pausing = np.mean([trust(step) for step in steps[34:40]], axis=0)
    assert going_on > 0.9
    assert pausing < 0.05
