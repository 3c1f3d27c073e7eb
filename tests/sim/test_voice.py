import numpy as np
import pytest
import soundfile
from scipy.signal import lfilter, welch

from roomtrack.core.messages import RATE
from roomtrack_sim.turns import activity
from roomtrack_sim.voice import FRAME, Voice, _poles, _resonate


def speak(pitch_hz, seconds=10):
    rng = np.random.default_rng(pitch_hz)
    return Voice.draw(pitch_hz, rng).speak(seconds * RATE, rng)


def octave_levels_db(speech):
    hz, power = welch(speech / speech.std(), RATE, nperseg=512)
    lows = 125 * 2 ** np.arange(6)
    return 10 * np.log10([power[(hz >= low) & (hz < 2 * low)].sum() for low in lows])


def test_the_resonator_matches_scipy():
    signal = np.random.default_rng(0).standard_normal(10 * FRAME)
    poles = _poles(np.full(10, 700.0), 90.0)
    expected = lfilter(poles[0, :1], [1, *-poles[0, 1:]], signal)
    _resonate(signal, poles)
    np.testing.assert_allclose(signal, expected, atol=1e-9)


@pytest.mark.parametrize("pitch_hz", [100, 150, 230])
def test_loud_frames_have_harmonics_at_the_voices_pitch(pitch_hz):
    frames = speak(pitch_hz).reshape(-1, 640)
    frames = frames[frames.std(axis=1) > 1]
    correlation = np.fft.irfft(np.abs(np.fft.rfft(frames, 2048)) ** 2)
    lags = 50 + correlation[:, 50:250].argmax(axis=1)
    assert np.median(RATE / lags) == pytest.approx(pitch_hz, rel=0.15)
    assert np.median(correlation[np.arange(len(lags)), lags] / correlation[:, 0]) > 0.6


def test_it_has_syllables_fricatives_and_only_short_pauses():
    speech = speak(130, 20)
    frames = speech.reshape(-1, 160)
    hz, modulation = welch(frames.std(axis=1), 100, nperseg=100)
    assert 2 <= hz[(hz * modulation).argmax()] <= 7
    spectra = np.abs(np.fft.rfft(frames)) ** 2
    hissing = spectra[:, 30:].sum(axis=1) > 2 * spectra[:, :30].sum(axis=1) + 1
    assert 0.05 < hissing.mean() < 0.3
    assert np.mean(frames.std(axis=1) < 0.01) > 0.05
    assert activity(speech, RATE // 10)[2:-5].all()


def test_its_spectrum_is_that_of_real_speech(exam):
    files = sorted((exam / "speech").glob("*.flac"))
    real = np.mean([octave_levels_db(soundfile.read(f, 10 * RATE)[0]) for f in files], axis=0)
    ours = np.mean([octave_levels_db(speak(pitch)) for pitch in (100, 130, 170, 220)], axis=0)
    np.testing.assert_allclose(ours, real, atol=4)
