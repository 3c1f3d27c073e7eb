"""The compiled networks against the JAX ones that were fitted, which share only the weights."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose

from roomtrack.methods.cells import fitted
from roomtrack.methods.cells.edge import speech, trust
from roomtrack.methods.cells.edge.clusters import STEP_SAMPLES
from roomtrack.methods.cells.edge.listener import ClusterListener
from roomtrack.methods.cells.fusion import bank, judge
from roomtrack.methods.cells.fusion.features import FEATURES
from roomtrack.methods.cells.fusion.leads import LEADS
from tests.methods.cells.rooms import conversation
from tools.fitting import cells as fit_cells
from tools.fitting import judge as fit_judge
from tools.fitting import sounds
from tools.fitting import speech as fit_speech
from tools.fitting.cell_examples import white_frames

pytestmark = pytest.mark.xdist_group("jax")


def test_cells():
    simulation, steps = conversation(), []
    listener = ClusterListener(np.arange(6), simulation.room.arrays[0].mics, 343)
    for block in simulation.audio["a"][: 44 * STEP_SAMPLES].reshape(44, 1, -1, 6):
        report, own = listener.hear(block.copy()), listener.buffers
        steps.append((own.cues.copy(), white_frames(own), report.packed[0], report.codes[0]))
    cues, white, packed, codes = map(np.array, zip(*steps[30:], strict=True))
    geometry = listener.buffers.features[-trust.GEOMETRY_FEATURES :]
    (re, im), logs = fit_cells.cells_of(fitted.layers("cells"), cues, white, geometry)
    sent = packed[:, :6] + 1j * np.pad(packed[:, 6:], ((0, 0), (1, 0), (0, 0)))
    fits = abs((np.array(re - 1j * im) * sent).sum(axis=1)) / np.linalg.norm(sent, axis=1)
    assert np.percentile(fits, 2) > 0.999
    sharpness, odds, aim = np.array(logs[1:]).transpose(1, 0, 2)
    verdicts, audible = codes[1:, 0], codes[1:, 1] > 0
    sharpness = sharpness.clip(trust.LOWEST_LOG_SHARPNESS, trust.HIGHEST_LOG_SHARPNESS)
    odds = odds.clip(max=trust.HIGHEST_LOG_ODDS)
    aim = aim.clip(trust.LOWEST_LOG_AIM, trust.HIGHEST_LOG_AIM)
    assert np.percentile(abs(np.log(trust.SHARPNESS_OF_CODE[verdicts]) - sharpness), 98) < 0.21
    assert np.percentile(abs(np.log(trust.AIM_OF_CODE[verdicts]) - aim), 98) < 0.36  # half a code
    assert (
        np.percentile(abs(np.log(trust.ODDS_OF_CODE[codes[1:, 1][audible]]) - odds[audible]), 98)
        < 0.06
    )


def test_speech():
    sound = np.pad(
        conversation().audio["a"][: 40 * STEP_SAMPLES, 0], (speech.FRAME - speech.HOP, 0)
    )
    steps = sliding_window_view(sound, speech.FRAME + speech.HOP)[::STEP_SAMPLES]
    codes = speech.SpeechListener().hear(steps.copy())
    powers = sounds.line_powers(sound)[None]
    patches = fit_speech.inputs(powers, powers, np.zeros((1, 1)))
    expected = np.array(fit_speech.verdicts(fitted.layers("speech"), patches))[:, 0]
    assert_allclose(codes * speech.LOG_ODDS_UNIT, expected.clip(-7.94, 7.94), atol=0.08)
    assert codes[:8, -1].max() < 0 < np.median(codes[15:, -1])  # the talker starts after ten steps


def test_judge():
    layers, tallies = fitted.layers("judge"), np.ones((1, bank.TALLIES))
    features = np.random.default_rng(0).normal(1, 0.5, (20, 1, len(FEATURES))).astype("f")
    ages, found = np.arange(20) % 12, np.zeros((20, 1, judge.VERDICTS))
    state = np.ones((1, len(layers[2]) - 1), np.float32)
    leads, shifts = (
        np.random.default_rng(1).normal(0, 0.1, (1, len(LEADS), 2)),
        np.zeros((20, 1, 2)),
    )
    for age, now, log_odds, shift in zip(ages, features, found, shifts, strict=True):
        tallies[0, bank.AGE] = age
        judge.judge_sources(tallies, now, leads, state, log_odds, shift, *layers)
    expected = np.array(fit_judge.verdicts(layers, features, np.float32(ages > 0)[:, None]))
    assert_allclose(found, expected[..., : judge.VERDICTS], atol=2e-3)
    assert_allclose(shifts, expected[..., judge.VERDICTS :] @ leads[0], atol=2e-3)
