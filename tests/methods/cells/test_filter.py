"""The multi-Bernoulli filter and its parts, on made-up detections."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

from roomtrack.methods.cells.fusion.detection import Detection
from roomtrack.methods.cells.fusion.small_matrices import invert
from roomtrack.methods.cells.people import imm, voice
from roomtrack.methods.cells.people.lmb import TalkerFilter
from roomtrack.methods.cells.people.talker import Habits

STEP, NOISE = 0.05, 0.05**2 * np.eye(3)


def covariance(rng, size):
    root = rng.standard_normal((size, size))
    return root @ root.T / size + 0.1 * np.eye(size)


def mixture(rng):
    covariances = np.array([covariance(rng, 6) for _ in range(3)])
    return rng.dirichlet(np.ones(3)), rng.standard_normal((3, 6)), covariances


def moments(weights, means, covariances):
    mean = np.average(means, 0, weights)
    spreads = [c + np.outer(m - mean, m - mean) for m, c in zip(means, covariances, strict=True)]
    return mean, np.average(spreads, 0, weights)


@given(st.integers(0, 1000))
def test_invert(seed):
    matrix = covariance(np.random.default_rng(seed), 3)
    inverse, determinant = invert(matrix)
    assert_allclose(inverse, np.linalg.inv(matrix), atol=1e-9)
    assert determinant == pytest.approx(np.linalg.det(matrix))


@given(st.integers(0, 1000))
def test_imm_prediction(seed):
    habits, before = Habits.of(STEP, 1.5), mixture(np.random.default_rng(seed))
    weights, means, covariances = after = [each.copy() for each in before]
    imm.predict(*after, habits.switches, habits.transitions, habits.noises)
    assert_allclose(weights, habits.switches @ before[0])
    assert weights.sum() == pytest.approx(1)
    for k, transition in enumerate(habits.transitions):
        mean, spread = moments(habits.switches[k] * before[0], *before[1:])
        assert_allclose(means[k], transition @ mean, atol=1e-9)
        assert_allclose(
            covariances[k], transition @ spread @ transition.T + habits.noises[k], atol=1e-9
        )


@given(st.integers(0, 1000), st.floats(-5, 30), st.floats(0.01, 1))
def test_imm_update_is_bayes_rule(seed, strength, speaking):
    rng = np.random.default_rng(seed)
    before, top, spread = mixture(rng), rng.standard_normal(3), covariance(rng, 3)
    after = [each.copy() for each in before]
    chance, log_ratio = imm.update(*after, top, spread, strength, speaking)
    spoken = []
    for k, (mean, prior) in enumerate(zip(*before[1:], strict=True)):
        innovation = prior[:3, :3] + spread
        overlap = multivariate_normal.pdf(top, mean[:3], innovation)
        spoken.append(
            speaking * np.exp(strength) * overlap / multivariate_normal.pdf(top, top, spread)
        )
        gain = prior[:, :3] @ np.linalg.inv(innovation)
        means, priors = [mean + gain @ (top - mean[:3]), mean], [prior - gain @ prior[:3], prior]
        mean, posterior = moments([spoken[k], 1 - speaking], np.array(means), priors)
        assert_allclose(after[1][k], mean, atol=1e-8)
        assert_allclose(after[2][k], posterior, atol=1e-8)
    totals = before[0] * (np.array(spoken) + (1 - speaking))
    assert_allclose(after[0], totals / totals.sum(), atol=1e-9)
    assert chance == pytest.approx(before[0] @ spoken / totals.sum())
    assert log_ratio == pytest.approx(np.log(totals.sum()))


def sample(tilt, pitch):
    return np.array([np.ones(25), [*(100 + tilt * np.arange(24)), pitch]])


LOW_VOICE, HIGH_VOICE = sample(-1.0, 6), sample(-0.3, 20)


def test_voices_differ_by_shape_and_pitch_but_not_by_loudness():
    low, high = LOW_VOICE * [[40], [1]], HIGH_VOICE * [[40], [1]]
    louder = low.copy()
    louder[1, :-1] += 20
    assert voice.likeness(low, louder) == pytest.approx(voice.likeness(low, low))
    assert voice.likeness(low, high) < -3 < 2 < voice.likeness(low, low)
    assert voice.likeness(low, high * [[1e-4], [1]]) == pytest.approx(0, abs=0.05)
    assert_allclose(voice.joined(low, high)[1], (low[1] + high[1]) / 2)


def play(turns):
    """The id at the end of each turn of (seconds, floor position or None, voice[, covariance])."""
    tracker = TalkerFilter(Habits.of(STEP, 1.5), np.array([8, 6, 3.0]), 7.5, 120, 8)
    ids = []
    for seconds, place, sound, *vague in turns:
        noise = vague[0] if vague else NOISE
        for _ in range(round(seconds / STEP)):
            heard = place and Detection(np.array([*place, 1.5]), noise, 25.0, NOISE, sound)
            known = [
                heard
                if heard and np.linalg.norm(each.position - heard.position) < 0.4
                else Detection(each.position.copy(), 4 * np.eye(3), -2.0, NOISE)
                for each in tracker.predict()
            ]
            tracker.update(known, [heard] if heard and all(d is not heard for d in known) else [])
        ids.append([row.id for row in tracker.rows(0) if row.active])
    return ids


def test_a_talker_is_active_through_a_short_pause_only():
    assert play([(1, (2, 2), None), (0.45, None, None), (0.3, None, None)]) == [[1], [1], []]


def test_a_seat_keeps_its_id_until_it_is_forgotten():
    turn = (3, (2, 2), LOW_VOICE)
    assert play([turn, (100, None, None), turn, (130, None, None), turn])[::2] == [[1], [1], [2]]


def test_the_voice_follows_someone_who_moved_in_silence():
    first = [(4, (2, 2), LOW_VOICE), (4, (6, 4), HIGH_VOICE), (60, None, None)]
    assert play([*first, (4, (2, 4), LOW_VOICE)])[-1] == [1]
    assert play([*first, (4, (2, 4), sample(-1.8, 30))])[-1] == [3]


def test_a_vague_newcomer_does_not_take_the_id_of_a_neighbour_who_is_seated():
    turns = [(3, (2, 2), None), (3, None, None), (0.1, (2.85, 2), None, 0.22**2 * np.eye(3))]
    assert play(turns)[-1] == [2]


def test_another_voice_beside_an_empty_seat_is_another_talker():
    turns = [(4, (2, 2), LOW_VOICE), (5, None, None), (4, (2.45, 2), HIGH_VOICE)]
    assert play([*turns, (5, None, None), (4, (2, 2), LOW_VOICE)])[::2] == [[1], [2], [1]]
