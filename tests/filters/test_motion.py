"""The models against their closed-form statistics."""

import numpy as np
import pytest
from scipy.linalg import expm

from roomtrack.filters.motion import PRESETS, SwitchingMotion, linear_motion, motion_model

T, STEPS, COUNT = 0.05, 20, 10_000
SPEED, HEADING, NORMAL = 6, 7, 8


def run(motion, speed=0.0, steps=STEPS):
    rng = np.random.default_rng(0)
    states = motion.start(np.tile([0, 0, 0, speed, 0, 0], (COUNT, 1)).astype(float))
    for _ in range(steps):
        before, states = states, motion.move(states, rng)
    return before, states


def walked(sigma):
    return sigma**2 * STEPS


def correlated(sigma, beta):
    return sigma**2 * (1 - np.exp(-2 * beta * T * STEPS))


@pytest.mark.parametrize(
    ("name", "column", "variance"),
    [
        ("stationary", 0, walked(1.5 * T)),
        ("constant-velocity", 3, walked(T)),
        ("cu-rwve", 3, walked(0.05)),
        ("cu-rwve", 0, 0.05**2 * T**2 * (STEPS**3 / 3 - STEPS / 12)),
        ("cu-tcve", 4, correlated(0.7, 0.3)),
        ("cu-tcac", 6, correlated(2, 30)),
        ("cu-lan", 3, correlated(0.7, 0.2)),
        ("cu-lan", 5, correlated(0.7 * 0.2, 0.2)),
        ("cu-lan-orig", 3, correlated(0.8, 10)),
        ("cl-rwve-rwtu", SPEED, walked(0.7)),
        ("cl-rwve-rwtu", HEADING, walked(2)),
        ("cl-tcve-tctu", SPEED, correlated(0.9, 0.2)),
        ("cl-tcve-tctu", HEADING, correlated(3, 2)),
        ("cl-rwve-raac", SPEED, walked(0.07)),
        ("cl-rwve-raac", NORMAL, 1.5**2),
        ("cl-rwve-rwac", SPEED, walked(0.3)),
        ("cl-rwve-rwac", NORMAL, walked(2)),
        ("cl-tcve-tcac", SPEED, correlated(3, 0.15)),
        ("cl-tcve-tcac", NORMAL, correlated(3, 1)),
    ],
)
def test_variance(name, column, variance):
    states = run(motion_model(name, T))[1]
    assert np.isfinite(states).all()
    assert states[:, column].var() == pytest.approx(variance, rel=0.05)


@pytest.mark.parametrize(
    ("name", "rates"),
    [("cu-tcve", [[0, 1], [0, -0.3]]), ("cu-tcac", [[0, 1, 0], [0, 0, 1], [0, 0, -30]])],
)
def test_transition_is_the_exact_discretisation(name, rates):
    assert linear_motion(name, T).transition[::3, ::3] == pytest.approx(expm(T * np.array(rates)))


@pytest.mark.parametrize("name", ["cu-lan", *(n for n in PRESETS if n.startswith("cl-"))])
def test_position_advances_by_the_new_velocity(name):
    before, after = run(motion_model(name, T), speed=1, steps=2)
    np.testing.assert_allclose(after[:, :3] - before[:, :3], T * after[:, 3:6], atol=1e-12)


def test_a_steady_normal_acceleration_goes_round_a_circle():
    motion = motion_model("cl-rwve-rwac", 0.005, sigma_v=0, sigma_a=0)
    state = motion.start(np.array([[0.0, 0, 0, 2, 0, 0]]))
    state[:, NORMAL] = 4  # a radius of v² / a = 1
    for _ in range(314):
        state = motion.move(state, np.random.default_rng(0))
    assert state[0, :2] == pytest.approx([0, 2], abs=0.02)


def test_switching_reaches_the_markov_share_and_keeps_the_velocity():
    straight, curved = motion_model("cu-rwve", T, sigma_v=0), motion_model("cl-rwve-raac", T)
    before, after = run(SwitchingMotion(straight, curved, 0.1, 0.3), speed=1)
    assert after[:, -1].mean() == pytest.approx(0.1 / (0.1 + 0.3), abs=0.015)
    unchanged = np.isclose(after[:, 3:5], before[:, 3:5], atol=1e-12).all(axis=1)
    np.testing.assert_array_equal(unchanged, after[:, -1] == 0)
    assert after[:, 3].mean() == pytest.approx(1, abs=0.05)
