from contextlib import ExitStack

import numpy as np
import pytest
import soundfile
import soxr
from scipy.signal import istft

from roomtrack.audio.lineup import LinedUp
from roomtrack.audio.reader import Recording
from roomtrack.room.model import MicArray, Room
from roomtrack.room.presets import line

RATE = 8000


def babble(seconds, seed=0):
    """Bursts of noise that come and go in each band, as speech does."""
    rng = np.random.default_rng(seed)
    bursts = np.kron(rng.random((33, seconds * 8)) < 0.15, np.ones((4, 8)))[:129]
    sound = istft(bursts * rng.normal(size=(*bursts.shape, 2)).view(complex)[..., 0])[1]
    return 0.05 * sound / sound.std()


def lined_up(tmp_path, *sounds, rates=(RATE,) * 3):
    """Each recording as it was saved, and as it is handed out."""
    arrays, saved = [], []
    for index, (sound, rate) in enumerate(zip(sounds, rates, strict=False)):
        hiss = np.random.default_rng(index).normal(0, 0.003, (len(sound), 2))
        saved.append((sound[:, None] + hiss).astype(np.float32))
        soundfile.write(tmp_path / f"{index}.wav", saved[-1], rate, "FLOAT")
        arrays.append(MicArray(str(index), line(2, 0.1) + index, (tmp_path / f"{index}.wav",)))
    with ExitStack() as stack:
        recordings = [stack.enter_context(Recording(array)) for array in arrays]
        seconds = list(LinedUp(Room(None, tuple(arrays)), recordings))
    return saved, [np.concatenate([s[a.name] for s in seconds if a.name in s]) for a in arrays]


def lag(first, second):
    spectra = np.fft.rfft([first[:, 0], second[:, 0]])
    samples = np.fft.irfft(spectra[0].conj() * spectra[1]).argmax()
    return min(samples, len(first) - samples) / RATE


@pytest.mark.parametrize("late", [0.2, -0.2, 3.3, 10, -10])
def test_starts_are_lined_up_with_the_first_array(tmp_path, late):
    sound, first = babble(30), 10 * RATE
    saved, (a, b) = lined_up(tmp_path, sound[first:], sound[first + round(late * RATE) :])
    np.testing.assert_array_equal(a, saved[0])
    assert lag(a[11 * RATE : 19 * RATE], b[11 * RATE : 19 * RATE]) < 0.005


def test_rates_may_differ_and_the_first_array_may_be_deaf(tmp_path):
    sound = babble(12)
    late = soxr.resample(sound[2 * RATE :], RATE, 44_100)
    _, (_, b, c) = lined_up(tmp_path, 0 * sound, sound, late, rates=(RATE, RATE, 44_100))
    c = soxr.resample(c, 44_100, RATE)
    assert lag(b[3 * RATE : 11 * RATE], c[3 * RATE : 11 * RATE]) < 0.005


@pytest.mark.parametrize("seconds", [0.01, 0.5, 1, 2.5, 40])
@pytest.mark.parametrize("other", ["close", "unrelated", "looped"])
def test_close_or_unrelated_recordings_are_untouched_however_short(tmp_path, other, seconds):
    sound = np.tile(babble(2), 22) if other == "looped" else babble(42)
    second = babble(42, seed=1) if other == "unrelated" else sound[round(0.095 * RATE) :]
    saved, output = lined_up(tmp_path, sound[: int(seconds * RATE)], second[: int(seconds * RATE)])
    for before, after in zip(saved, output, strict=True):
        np.testing.assert_array_equal(before, after)


def test_a_clock_that_slips_later_is_followed(tmp_path, caplog):
    sound = babble(70)
    _, (a, b) = lined_up(tmp_path, sound, np.delete(sound, slice(28 * RATE, int(28.3 * RATE))))
    assert lag(a[40 * RATE : 48 * RATE], b[40 * RATE : 48 * RATE]) == pytest.approx(0.3, abs=0.01)
    assert lag(a[61 * RATE : 69 * RATE], b[61 * RATE : 69 * RATE]) < 0.005
    assert "0.30 s out of step with '0' after 60 s" in caplog.text
