import numpy as np
import pytest

from roomtrack.core.messages import RATE
from roomtrack.dsp.vad import VoiceDetector


def activity(gains_db, step):
    """α for white noise with one level per second."""
    gains = np.repeat(10 ** (np.array(gains_db) / 20), RATE)[:, None]
    audio = 1e-3 * gains * np.random.default_rng(0).standard_normal((len(gains), 2))
    detector = VoiceDetector(2, step, 6.0)
    alphas = [detector.push(block) for block in audio.reshape(-1, step, 2)]
    return np.reshape(alphas, (len(gains_db), -1))


@pytest.mark.parametrize("step", [128, 320, 1600])
def test_hears_a_rise_and_not_steady_noise(step):
    alphas = activity([0, 0, 0, 8, 0, 20], step)
    assert not alphas[:3].any()
    assert not alphas[4, 2:].any()
    assert 0.5 < alphas[3].mean() < alphas[5].mean() < 1


def test_a_fan_that_starts_becomes_noise():
    alphas = activity([0] + [20] * 7, 1600)
    assert alphas[1].all()
    assert not alphas[7].any()
