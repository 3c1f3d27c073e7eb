import numpy as np
import pytest
import soundfile
import soxr

from roomtrack.room.model import MicArray, Room
from roomtrack.room.presets import line
from roomtrack.setup.take import open_take
from tests.audio.sounds import babble

RATE = 8000


def lined_up(tmp_path, *sounds, rates=(RATE,) * 3):
    """Each recording as it was saved, and as it is handed out."""
    arrays, saved = [], []
    for index, (sound, rate) in enumerate(zip(sounds, rates, strict=False)):
        hiss = np.random.default_rng(index).normal(0, 0.003, (len(sound), 2))
        saved.append((sound[:, None] + hiss).astype(np.float32))
        soundfile.write(tmp_path / f"{index}.wav", saved[-1], rate, "FLOAT")
        arrays.append(MicArray(str(index), line(2, 0.1) + index, (tmp_path / f"{index}.wav",)))
    with open_take(Room(None, tuple(arrays))) as take:
        take.warn()
        seconds = list(take)
    return saved, [np.concatenate([s[a.name] for s in seconds if a.name in s]) for a in arrays]


def lag(first, second, begin, end):
    """In seconds, between those two times."""
    span = slice(round(begin * RATE), round(end * RATE))
    spectra = np.fft.rfft(
        [each[span].reshape(span.stop - span.start, -1)[:, 0] for each in (first, second)]
    )
    correlation = np.fft.irfft(spectra[0].conj() * spectra[1])
    return min(correlation.argmax(), len(correlation) - correlation.argmax()) / RATE


def without(sound, *spans):
    return np.delete(
        sound, np.concatenate([np.arange(a * RATE, b * RATE, dtype=int) for a, b in spans])
    )


@pytest.mark.parametrize("late", [0.2, -0.2, 3.3, 15, -15, 190, -190])
def test_starts_are_lined_up_with_the_first_array(tmp_path, caplog, late):
    sound, cut = babble(round(abs(late)) + 20), round(abs(late) * RATE)
    saved, (a, b) = lined_up(tmp_path, sound[cut * (late < 0) :], sound[cut * (late > 0) :])
    np.testing.assert_array_equal(a, saved[0])
    assert lag(a, b, max(late, 0) + 1, max(late, 0) + 9) < 0.005
    (warning,) = caplog.messages
    assert f"'1' started {abs(late):.2f} s {'after' if late > 0 else 'before'} '0'" in warning


def test_rates_may_differ_and_the_first_array_may_be_deaf(tmp_path, caplog):
    sound = babble(12)
    late = soxr.resample(sound[2 * RATE :], RATE, 44_100)
    _, (_, b, c) = lined_up(tmp_path, 0 * sound, sound, late, rates=(RATE, RATE, 44_100))
    assert lag(b, soxr.resample(c, 44_100, RATE), 3, 11) < 0.005
    assert (
        "'0' has no sound in common with the others, so is not lined up. It holds only"
        in caplog.text
    )


@pytest.mark.parametrize("seconds", [0.01, 0.5, 1, 2.5, 40])
@pytest.mark.parametrize("other", ["close", "unrelated", "looped"])
def test_close_or_unrelated_recordings_are_untouched(tmp_path, caplog, other, seconds):
    sound = np.tile(babble(2), 22) if other == "looped" else babble(42)
    second = babble(42, seed=1) if other == "unrelated" else sound[round(0.095 * RATE) :]
    saved, output = lined_up(tmp_path, sound[: int(seconds * RATE)], second[: int(seconds * RATE)])
    for before, after in zip(saved, output, strict=True):
        np.testing.assert_array_equal(before, after)
    assert (
        ("another take" in caplog.text)
        == bool(caplog.text)
        == (other == "unrelated" and seconds > 2)
    )


@pytest.mark.parametrize("loser", [0, 1])
@pytest.mark.parametrize(
    "spans", [[(28, 28.3)], [(5, 6), (11, 11.2), (17, 19)], [(30, 75)], [(94, 94.5)]], ids=str
)
def test_lost_samples_are_made_up_where_they_were_lost(tmp_path, caplog, loser, spans):
    sound = babble(100)
    sounds = [without(sound, *spans) if index == loser else sound for index in range(2)]
    _, output = lined_up(tmp_path, *sounds)
    assert len(caplog.messages) == len(spans)
    for (start, end), warning in zip(spans, caplog.messages, strict=True):
        assert warning.startswith(f"array '{loser}' lost")
        seconds, time = float(warning.split()[3]), float(warning.split()[8])
        assert (seconds, time) == (
            pytest.approx(end - start, abs=0.02),
            pytest.approx(start, abs=0.3),
        )
        assert lag(sound, output[loser], start - 3, start - 0.3) < 0.015
        assert lag(sound, output[loser], end + 0.3, end + 3) < 0.015


def test_one_of_three_that_repeats_itself_is_cut(tmp_path, caplog):
    sound = babble(40)
    _, (a, *_) = lined_up(tmp_path, np.r_[sound[: 20 * RATE], sound[19 * RATE :]], sound, sound)
    assert lag(sound, a, 21, 25) < 0.005 and "'0' has 1.00 s of audio too much" in caplog.text


def test_a_drifting_clock_is_followed_and_an_early_end_named(tmp_path, caplog):
    sound = babble(200)
    _, (a, b) = lined_up(tmp_path, sound, soxr.resample(sound[: 180 * RATE], RATE, 1.001 * RATE))
    assert lag(a, b, 175, 176) < 0.05  # and not 0.175
    assert "'1' is 0.1" in caplog.text and "'1' ends at 180.0 s" in caplog.text
