import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import sosfilt

from roomtrack.audio.conditioning import Conditioner, design
from roomtrack.audio.faults import GAP, Fault, find_faults
from roomtrack.pipeline.stream import ArrayStream
from roomtrack.room.model import MicArray
from roomtrack.room.presets import line, ring

RING = MicArray("north", ring(4, 0.04))


def noise(frames=32_000):
    return np.random.default_rng(0).normal(0, 0.01, (frames, 4)).astype(np.float32)


class Echo:
    def push(self, block):
        return {"audio": block.copy()}


def heard(audio, rate=16_000, block=10**6, array=RING):
    stream = ArrayStream(array, rate, Echo(), 400)
    steps = [s for at in range(0, len(audio), block) for s in stream.push(audio[at : at + block])]
    return np.concatenate([step["audio"] for step in steps + stream.finish()]), stream.warnings


def test_the_filter_agrees_with_scipy():
    audio, (pole, sections) = noise(), design(16_000)
    biquads = [[1, -1, 0, 1, -pole, 0], *([1, b1, 1, 1, a1, a2] for b1, a1, a2 in sections)]
    expected = sosfilt(biquads, audio.astype(float) - audio[0], axis=0)
    np.testing.assert_allclose(Conditioner(16_000, 4).push(audio), expected, atol=1e-7)


@pytest.mark.parametrize("rate", [8000, 48_000])
@pytest.mark.parametrize(("hertz", "gain"), [(0, 0), (50, 0), (60, 0), (300, 1), (3000, 1)])
def test_offset_and_hum_go_and_speech_stays(rate, hertz, gain):
    tone = np.cos(2 * np.pi * hertz * np.arange(rate) / rate)[:, None]
    output = Conditioner(rate, 1).push(tone)[rate // 2 :]
    assert output.std() * np.sqrt(2) == pytest.approx(gain, rel=0.12, abs=1e-4)


@given(st.sampled_from([16_000, 44_100]), st.integers(300, 9000))
def test_blocks_change_neither_audio_nor_warnings(rate, block):
    audio = noise(rate + 3000)
    audio[:, 2] = 0
    whole, pieces = heard(audio, rate), heard(audio, rate, block)
    np.testing.assert_allclose(pieces[0], whole[0], atol=1e-7)
    assert pieces[1] == whole[1] != []


def test_digital_silence_is_exact_despite_an_offset_or_earlier_sound():
    audio = np.concatenate([np.zeros((800, 4)), noise(800), np.zeros((16_000, 4))]) + 0.25
    output, _ = heard(audio)
    assert not output[:800].any() and output[800:1600].all() and not output[-4000:].any()


def test_bad_samples_do_not_spread():
    audio = noise()
    audio[0, 0], audio[9000:9010, 1], audio[9500, 1] = np.nan, np.inf, 1e38
    output, warnings = heard(audio)
    assert np.abs(output).max() < 0.1
    np.testing.assert_allclose(output[16_000:], heard(noise())[0][16_000:], atol=1e-6)
    assert len(warnings) == 1 and "not numbers" in warnings[0]


def test_one_signal_on_every_channel_is_silenced_except_for_a_line():
    audio = noise()[:, [0, 0, 0, 0]]
    assert not heard(audio)[0].any()
    assert heard(audio, array=MicArray("bar", line(4, 0.04)))[0].any()


@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (lambda x: 0 * x[:, 2] + 0.1, Fault("dead", (2,))),
        (lambda x: 0.01 * x[:, 2], Fault("dead", (2,))),
        (lambda x: np.clip(x[:, 2], -0.02, 0.02), Fault("clipped", (2,))),
        (lambda x: -0.5 * x[:, 0], Fault("duplicated", (0, 2))),
    ],
)
def test_faults_are_found_and_logged_once(spoil, fault, caplog):
    audio = noise(64_000)
    audio[:, 2] = spoil(audio)
    assert find_faults(audio) == [fault]
    assert heard(audio)[1] == caplog.messages == [f"array 'north': {fault.describe(RING)}"]
    assert "3" in caplog.text and fault.kind in caplog.text


@pytest.mark.parametrize("steps", [50, 300, 30_000])
def test_coarse_quantisation_and_hum_are_no_faults(steps):
    audio = np.round(noise() * steps) / steps
    hum = 0.3 * np.sin(2 * np.pi * 50 * np.arange(len(audio)) / 16_000)[:, None]
    assert find_faults(audio) == find_faults(audio + hum) == []


@pytest.mark.parametrize("steps", [0.4, 1, 2, 6, 20])
def test_quiet_hiss_is_never_clipped(steps):
    hiss = np.random.default_rng(0).normal(0, steps, (600, 2048, 4)).round() / 2**15
    assert not any(find_faults(excerpt) for excerpt in hiss.astype(np.float32))


def test_a_warning_names_its_time_and_goes_when_the_sound_returns():
    stream = ArrayStream(RING, 16_000, Echo(), 400)
    stream.push(np.vstack([np.full((160_000, 4), GAP), noise(), np.zeros((112_000, 4))]))
    (warning,) = stream.warnings
    assert "'north', from 12 s: every channel is dead" in warning
    stream.push(noise())
    assert stream.warnings == []
