import numpy as np
import pytest
from stonesoup.base import Property
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.measurement.nonlinear import NonLinearGaussianMeasurement
from stonesoup.types.array import StateVector
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState
from stonesoup.updater.kalman import ExtendedKalmanUpdater, IteratedKalmanUpdater, KalmanUpdater

from roomtrack.filters import kalman
from roomtrack.filters.motion import linear_motion
from tests.filters.stone_soup import START, TICK, predictor_of

FIRST, SECOND = np.random.default_rng(0).uniform(0, 5, (2, 6, 3))
DELAYS = kalman.DelaySensor(FIRST, SECOND, 343.0)


def delays_at(position):
    return (
        np.linalg.norm(position - FIRST, axis=1) - np.linalg.norm(position - SECOND, axis=1)
    ) / 343


class DelayModel(NonLinearGaussianMeasurement):
    """Stone Soup differentiates it numerically, so our Jacobian is checked too."""

    ndim_meas: int = Property(default=6)

    def function(self, state, noise=False, **_):
        return np.column_stack([delays_at(x[:3]) for x in np.array(state.state_vector, float).T])


@pytest.mark.parametrize("name", ["stationary", "cu-lan", "cu-tcac"])
@pytest.mark.parametrize("kind", ["kalman", "extended", "iterated"])
def test_agrees_with_stone_soup(kind, name):
    motion, rng = linear_motion(name, 0.1), np.random.default_rng(1)
    if kind == "kalman":
        sensor, sigma, read = kalman.position_sensor, 0.3, np.array
        model = LinearGaussian(motion.size, (0, 1, 2), sigma**2 * np.eye(3))
        updater = KalmanUpdater(model)
    else:
        sensor, sigma, read = DELAYS, 1e-4, delays_at
        model = DelayModel(motion.size, (0, 1, 2), sigma**2 * np.eye(6))
        iterated = IteratedKalmanUpdater(model, tolerance=1e-7)
        updater = iterated if kind == "iterated" else ExtendedKalmanUpdater(model)
    ours = kalman.Gaussian.at(np.array([2.5, 1.5, 1.2]), np.full(3, 0.5), motion, 0.5)
    theirs = GaussianState(ours.mean, ours.covariance, timestamp=START)
    for step in range(1, 15):
        readings = rng.normal(read([2 + 0.05 * step, 2, 1.6]), sigma)
        iterations = 50 if kind == "iterated" else 1
        ours = kalman.update(kalman.predict(ours, motion), readings, sigma, sensor, iterations)
        prior = predictor_of(motion).predict(theirs, timestamp=START + step * TICK)
        theirs = updater.update(SingleHypothesis(prior, Detection(StateVector(readings))))
        np.testing.assert_allclose(ours.mean, theirs.mean.ravel(), atol=2e-5)
        np.testing.assert_allclose(ours.covariance, theirs.covar, atol=2e-6)


def test_stays_exact_where_subtracting_covariances_cancels():
    belief = kalman.Gaussian(np.zeros(6), 1e5 * np.eye(6))
    for _ in range(100):
        belief = kalman.update(belief, np.ones(3), 1e-6, kalman.position_sensor)
    np.testing.assert_allclose(np.diag(belief.covariance)[:3], 1e-14, rtol=1e-6)
