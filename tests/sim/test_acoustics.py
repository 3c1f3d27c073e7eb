from itertools import product

import numpy as np
import pyroomacoustics as pra
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyroomacoustics.directivities import CardioidFamily, DirectionVector
from scipy.signal import fftconvolve, hilbert

from roomtrack.core.messages import RATE
from roomtrack_sim import impulse_responses
from roomtrack_sim.filters import add_convolved, without_rumble
from roomtrack_sim.images import LEAD, Shoebox
from roomtrack_sim.propagation import BareAcoustics, Source, knot_times
from roomtrack_sim.reverberation import shoebox
from roomtrack_sim.scene_file import parse_scene

SIZE = (5.0, 4.0, 2.7)
SOURCE = np.array([1.3, 2.9, 1.6])
MICS = np.array([[3.9, 1.1, 1.0], [0.4, 0.3, 2.2]])
inside = st.tuples(*[st.floats(0.05, 0.95)] * 3).map(lambda shares: np.multiply(shares, SIZE))


def difference_db(signal, reference):
    return 20 * np.log10(np.linalg.norm(signal - reference) / np.linalg.norm(reference) + 1e-12)


def plain_response(source, mic, reflection, pattern, orders, samples):
    """Allen and Berkley's sum, with a windowed sinc for every image."""
    response = np.zeros(samples)
    turns = range(-orders[1], orders[1] + 1)
    for flips, shifts in product(product((0, 1), repeat=3), product(turns, repeat=3)):
        flips, shifts = np.array(flips), np.array(shifts)
        order = np.sum(np.abs(shifts - flips) + np.abs(shifts))
        if orders[0] <= order <= orders[1]:
            offset = mic - ((1 - 2 * flips) * source + 2 * shifts * SIZE)
            distance = np.linalg.norm(offset)
            gain = 1 - np.linalg.norm(pattern) + (1 - 2 * flips) * pattern @ offset / distance
            lag = np.arange(samples) - LEAD - distance * RATE / 343
            window = np.cos(np.pi / 2 * np.clip(lag / LEAD, -1, 1)) ** 2
            response += reflection**order * gain / distance * np.sinc(lag) * window
    return response


@given(inside, st.sampled_from([(0, 0), (0, 2), (1, 2)]), st.floats(-0.35, 0.35))
def test_responses_match_the_plain_sum(source, orders, aim):
    pattern = np.array([aim, 0.2, 0.1])
    mic = np.array([0.1, 1.1, 1.0])
    response = Shoebox(SIZE, 0.8, 0.06).responses(source, mic[None], pattern, orders)[0]
    plain = plain_response(source, mic, 0.8, pattern, orders, len(response))
    assert difference_db(response, plain) < -40


@pytest.mark.parametrize("directivity", [0, 0.3])
def test_responses_match_pyroomacoustics(directivity):
    room = pra.ShoeBox(SIZE, RATE, materials=pra.Material(1 - 0.85**2), max_order=12)
    facing = DirectionVector(40, 90)
    room.add_source(
        SOURCE, directivity=CardioidFamily(facing, p=1 - directivity) if directivity else None
    )
    room.add_microphone_array(MICS.T).set_sound_speed(343.0)
    pra.constants.set("rir_hpf_enable", False)
    try:
        room.compute_rir()
    finally:
        pra.constants.set("rir_hpf_enable", True)
    pattern = directivity * facing.unit_vector
    responses = Shoebox(SIZE, 0.85, 0.25).responses(SOURCE, MICS, pattern, (0, 12))
    for response, (theirs,) in zip(responses, room.rir, strict=True):
        assert difference_db(response[: len(theirs)], theirs) < -40


@pytest.mark.parametrize("size", [(6.5, 5, 3), (8, 5, 3), (3.5, 3.1, 2.2)])
@pytest.mark.parametrize("t60", [0.15, 0.4, 0.8])
def test_t60_measures_as_asked(size, t60):
    rng = np.random.default_rng(0)
    mics = (rng.uniform(0.1, 0.9, (6, 3)) * size).tolist()
    scene = parse_scene(
        {"room": {"size": size, "t60": t60}, "arrays": [{"name": "a", "mics": mics}]}
    )
    measured = [
        pra.experimental.measure_rt60(response, RATE, decay_db=30)
        for source in rng.uniform(0.2, 0.8, (6, 3)) * size
        for response in impulse_responses(scene, source)["a"].T
    ]
    assert np.mean(measured) == pytest.approx(t60, rel=0.05)
    assert measured == pytest.approx([t60] * len(measured), rel=0.2)


def test_a_t60_that_the_room_cannot_have_is_reported(caplog):
    shoebox((50.0, 40.0, 20.0), 0.002, 343.0)
    assert "cannot be given a T60" in caplog.text


@given(st.integers(-300, 300), st.integers(1, 40_000), st.integers(1, 500))
def test_blockwise_convolution_matches_scipy(start, length, taps):
    rng = np.random.default_rng(length)
    signal, responses = rng.standard_normal(length), rng.standard_normal((2, taps))
    out = np.zeros((2, 30_000))
    add_convolved(out, start, signal, responses)
    whole = np.pad(fftconvolve(signal[None], responses), ((0, 0), (300, 31_000)))
    np.testing.assert_allclose(out, whole[:, 300 - start : 30_300 - start], atol=1e-9)


def hear(room, signal, start, velocity, pattern=(0, 0, 0)):
    times = knot_times(len(signal))
    source = Source(
        signal.astype(np.float32),
        start + np.outer(times, velocity),
        np.tile(pattern, (len(times), 1)).astype(float),
    )
    out = np.zeros((len(MICS), len(signal)), np.float32)
    BareAcoustics(room, MICS).add_heard(out, source)
    return out


def test_a_mover_is_heard_with_the_delay_and_gain_of_each_moment():
    times = np.arange(2 * RATE + 77) / RATE
    velocity = np.array([1.2, -0.5, 0])
    heard = hear(Shoebox(SIZE, 0, 0.03), np.sin(2 * np.pi * 3000 * times), SOURCE, velocity)
    distance = np.linalg.norm(SOURCE + np.outer(times, velocity) - MICS[0], axis=1)
    high_pass_phase = np.sqrt(2) * 60 / 3000
    expected = np.sin(2 * np.pi * 3000 * (times - distance / 343) + high_pass_phase) / distance
    assert difference_db(heard[0, 2000:], expected[2000:]) < -50


def test_a_mover_makes_no_clicks():
    tone = np.sin(2 * np.pi * 500 * np.arange(3 * RATE) / RATE)
    heard = hear(shoebox(SIZE, 0.3, 343.0), tone, SOURCE, [1, -0.6, 0], (0.3, 0, 0))[0, RATE // 2 :]
    spectrum = np.abs(np.fft.rfft(heard * np.hanning(len(heard)))) ** 2
    away = np.fft.rfftfreq(len(heard), 1 / RATE) > 1000
    assert 10 * np.log10(spectrum[away].sum() / spectrum.sum()) < -70


def test_a_creeping_source_sounds_like_a_still_one():
    """The early and late parts of a mover add up to one whole response."""
    room = shoebox(SIZE, 0.3, 343.0)
    burst = np.pad(np.random.default_rng(0).standard_normal(160), (0, 4 * RATE))
    still = hear(room, burst, SOURCE, [0, 0, 0], (0.2, 0.2, 0))
    creeping = hear(room, burst, SOURCE, [1e-6, 0, 0], (0.2, 0.2, 0))
    assert difference_db(creeping, still) < -35


def test_a_mover_keeps_a_steady_reverberant_level():
    room = shoebox(SIZE, 0.6, 343.0)
    noise = np.random.default_rng(0).standard_normal(4 * RATE)
    heard = hear(room, noise, SOURCE, [0.3, 0, 0])[1, RATE:]
    level_db = 10 * np.log10(np.mean(heard.reshape(-1, RATE // 4) ** 2, axis=1))
    assert np.ptp(level_db) < 1.5


def test_rumble_goes_and_speech_frequencies_stay():
    times = np.arange(RATE) / RATE
    for hz, gain in ((6, 0.01), (60, 0.707), (600, 1.0)):
        envelope = np.abs(hilbert(without_rumble(np.sin(2 * np.pi * hz * times))))
        assert np.median(envelope) == pytest.approx(gain, abs=0.01)
