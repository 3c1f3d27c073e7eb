import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from roomtrack.filters import kalman
from roomtrack.filters.motion import PRESETS, linear_motion, motion_model
from roomtrack.filters.particle import ParticleFilter, resample


@given(
    st.lists(st.floats(0, 1), min_size=1, max_size=30).filter(lambda weights: sum(weights) > 0.01)
)
def test_resampling_is_within_one_of_proportional(weights):
    copies = np.bincount(resample(np.array(weights), np.random.default_rng(0)), None, len(weights))
    assert np.abs(copies - len(weights) * np.array(weights) / sum(weights)).max() <= 1 + 1e-9


def test_converges_to_the_kalman_filter_on_a_linear_problem():
    motion, rng = linear_motion("cu-lan-orig", 0.1), np.random.default_rng(0)
    belief = kalman.Gaussian.at(np.zeros(3), np.full(3, 0.2), motion, 0.5)
    states = rng.standard_normal((20_000, 6)) @ belief.root
    particles = ParticleFilter(states, np.array([[-9] * 3, [9] * 3]), rng)
    for reading in np.outer(range(8), [0.05, -0.03, 0]):
        belief = kalman.update(kalman.predict(belief, motion), reading, 0.2, kalman.position_sensor)
        particles.predict(motion)
        particles.update(-np.square(particles.states[:, :3] - reading).sum(axis=1) / 0.08, 0.75)
    mean, covariance = particles.estimate()
    assert mean[:3] == pytest.approx(belief.mean[:3], abs=0.01)
    assert covariance == pytest.approx(belief.covariance[:3, :3], abs=0.001)


@pytest.mark.parametrize("name", PRESETS)
def test_particles_bounce_off_the_walls(name):
    motion, box = motion_model(name, 0.1), np.array([[0, 0, 1.5], [1, 1, 1.5]])
    states = motion.start(np.tile([0.5, 0.5, 1.5, 1, 0, 0], (200, 1)))
    particles = ParticleFilter(states, box, np.random.default_rng(0))
    for _ in range(9):
        particles.predict(motion)
    assert ((box[0] <= particles.states[:, :3]) & (particles.states[:, :3] <= box[1])).all()
    assert np.mean(particles.states[:, 0] == 1) < 0.5
