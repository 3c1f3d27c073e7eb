import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import ShortTimeFFT, get_window

from roomtrack.core.messages import RATE
from roomtrack.dsp.gcc import Lags, Spectra, band_bins, cross_spectra

MICS = np.array([[0.0, 0, 0], [0.3, 0, 0]])
LAGS = Lags.of(MICS, 343, 7000)


def noise(seed, delay, low_hz=0, high_hz=8000):
    """(samples, 2), of which the first channel is `delay` seconds late."""
    hz = np.fft.rfftfreq(4096, 1 / RATE)
    spectrum = np.fft.rfft(np.random.default_rng(seed).standard_normal(4096))
    spectrum *= (low_hz <= hz) & (hz <= high_hz)
    return np.fft.irfft(spectrum * np.exp(-2j * np.pi * hz * [[delay], [0]])).T


def peak(audio, weighting="phat", low_hz=300, high_hz=7000):
    band = band_bins(1024, low_hz, high_hz)
    cross = cross_spectra(Spectra(2, 1024, 512).push(audio)[1:, :, band], LAGS.pairs, weighting)
    (delay,), (height,) = LAGS.peaks(LAGS.curves(cross, 1024, band))
    return delay, height


def test_streamed_spectra_are_scipys():
    audio, spectra = noise(0, 0), Spectra(2, 256, 128)
    ours = np.concatenate([spectra.push(block) for block in np.split(audio, [128, 1024])])
    stft = ShortTimeFFT(get_window("hann", 256), 128, RATE, phase_shift=None)
    np.testing.assert_allclose(ours, stft.stft(audio.T, p1=32).transpose(2, 0, 1), atol=1e-4)


@given(st.floats(-0.3 / 343, 0.3 / 343), st.sampled_from(["phat", "plain"]), st.floats(-6, 3))
def test_a_pure_delay_is_found_between_samples_at_any_level(delay, weighting, decades):
    found, height = peak(noise(1, delay) * 10**decades, weighting)
    assert found * RATE == pytest.approx(delay * RATE, abs=0.02)
    assert height == pytest.approx(1, abs=0.03)


def test_the_band_picks_the_source_and_phat_ignores_loudness():
    audio = 10 * noise(2, 5e-4, 0, 2000) + noise(3, -3e-4, 2100, 8000)
    assert peak(audio, "phat")[0] == pytest.approx(-3e-4, abs=1e-5)
    assert peak(audio, "plain")[0] == pytest.approx(5e-4, abs=1e-5)
    assert peak(audio, "phat", high_hz=2000)[0] == pytest.approx(5e-4, abs=1e-5)
    assert peak(audio, "plain", low_hz=2300)[0] == pytest.approx(-3e-4, abs=1e-5)


@pytest.mark.parametrize("weighting", ["phat", "plain"])
def test_digital_silence_has_no_peak(weighting):
    delay, height = peak(np.zeros((4096, 2)), weighting)
    assert np.isfinite(delay)
    assert height == 0
