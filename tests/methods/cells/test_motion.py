"""The source's filter and the truing up, against the equations in plain numpy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

from roomtrack.methods.cells.edge.clusters import STEP
from roomtrack.methods.cells.fusion import bearings, motion, places
from roomtrack.methods.cells.fusion.motion import GAITS, SUMMARY, WALKING, Belief
from roomtrack.methods.cells.fusion.small_matrices import invert
from roomtrack.methods.cells.parts import CellSettings, room_sources
from roomtrack.methods.cells.tuning import Tuning
from roomtrack.room.geometry import rotation
from tests.methods.cells.rooms import SEAT, conversation

NEAR, SIZE, TUNING = np.arange(4), 18, Tuning()


@pytest.fixture
def sources():
    return room_sources(conversation().room, CellSettings(), TUNING)


def covariance(rng, size):
    root = rng.standard_normal((size, size))
    return root @ root.T / size + 0.1 * np.eye(size)


def belief(rng):
    covariances = np.array([covariance(rng, SIZE) for _ in range(GAITS + 1)])
    return Belief(
        rng.dirichlet(np.ones(GAITS)), rng.standard_normal((GAITS + 1, SIZE)), covariances
    )


@given(st.integers(0, 1000))
def test_invert(seed):
    matrix = np.random.default_rng(seed).standard_normal((3, 3)) + 4 * np.eye(3)
    inverse, determinant = invert(matrix)
    assert_allclose(inverse, np.linalg.inv(matrix), atol=1e-9)
    assert determinant == pytest.approx(np.linalg.det(matrix))


@given(st.integers(0, 1000), st.sampled_from([0, 6, 12]))
def test_weighing_a_bearing_is_the_kalman_update(seed, bias):
    rng = np.random.default_rng(seed)
    before, noise, about = belief(rng), covariance(rng, 3), rng.standard_normal(SIZE)
    slopes, measured, logs = rng.standard_normal((3, 3)), rng.standard_normal(3), np.zeros(GAITS)
    model = np.hstack([slopes, np.zeros((3, SIZE - 3))])
    model[:, bias : bias + 3] += np.eye(3) * bool(bias)
    after, curvature = Belief(*(each.copy() for each in before)), np.linalg.inv(noise)
    motion.weigh(
        after, about, slopes, bias, curvature @ (measured - model @ about), curvature, logs
    )
    for k, (mean, prior) in enumerate(zip(before.means[:GAITS], before.covariances, strict=False)):
        innovation = model @ prior @ model.T + noise
        gain = prior @ model.T @ np.linalg.inv(innovation)
        assert_allclose(after.means[k], mean + gain @ (measured - model @ mean), atol=1e-7)
        assert_allclose(after.covariances[k], prior - gain @ model @ prior, atol=1e-7)
        expected = multivariate_normal.logpdf(measured, model @ mean, innovation)
        assert logs[k] == pytest.approx(
            expected - multivariate_normal.logpdf(measured, model @ about, noise)
        )


@given(st.integers(0, 1000))
def test_the_summary_has_the_mixtures_moments(seed):
    mixture = belief(np.random.default_rng(seed))
    motion.summarise(mixture)
    weights, means = mixture.weights, mixture.means[:GAITS]
    between = np.cov(means.T, aweights=weights, ddof=0)
    assert_allclose(mixture.means[SUMMARY], weights @ means)
    within = np.average(mixture.covariances[:GAITS], 0, weights)
    assert_allclose(mixture.covariances[SUMMARY], within + between, atol=1e-9)


def test_a_walker_coasts_and_the_biases_keep_their_usual_spread(sources):
    geometry, bounds = sources.evidence.geometry, sources.space.bounds
    state = belief(np.random.default_rng(0))
    motion.start(state, geometry, NEAR, np.array(SEAT), 0.01, bounds, TUNING)
    usual = state.covariances[SUMMARY, 6:, 6:].copy()
    state.weights[:], state.means[:, 3] = np.arange(GAITS) == WALKING, 0.8
    for _ in range(5):
        motion.predict(state, geometry, NEAR, np.zeros(4, bool), bounds, TUNING)
    assert state.weights.sum() == pytest.approx(1)
    assert state.means[SUMMARY, 0] - SEAT[0] == pytest.approx(5 * STEP * 0.8, rel=0.12)
    assert_allclose(state.covariances[SUMMARY, 6:, 6:], usual, atol=0.05 * usual.max())
    assert np.linalg.eigvalsh(state.covariances[SUMMARY]).min() > -1e-12


def bearing(centre, position, turn_deg=0):
    """As an array hears it that is turned by so much more than it knows."""
    gap = (position - centre) @ rotation(turn_deg, 0, 0)
    return gap / np.linalg.norm(gap)


def test_the_slopes_are_those_of_the_bearing(sources):
    geometry, position = sources.evidence.geometry, np.array(SEAT)
    centre = geometry.centres[0]
    moved = [
        bearing(centre, position + step) - bearing(centre, position) for step in 1e-4 * np.eye(3)
    ]
    assert_allclose(
        bearings.jacobian(geometry, 0, position)[:2], np.transpose(moved)[:2] / 1e-4, atol=0.01
    )
    turned = (bearing(centre, position, 0.01) - bearing(centre, position)) / np.radians(0.01)
    assert_allclose(places.pose_slopes(geometry, 0, position)[:, 3], turned, atol=1e-3)


def trued(sources, spots, turns_deg):
    """The turns found from exact bearings to the `spots`."""
    known, centres = sources.places, sources.evidence.geometry.centres.copy()
    for p, spot in enumerate(spots):
        known.positions[p], known.tallies[p, places.SPOKE], known.near[p] = spot, 10, NEAR
        known.curvatures[p] = 1e5 * np.diag([1, 1, 0])
        for a in NEAR:
            error = bearing(centres[a], spot, turns_deg[a]) - bearing(centres[a], spot)
            known.pulls[p, a] = known.curvatures[p, a] @ error
    for _ in range(5):
        sources.truing.refine(known, sources.soundings)
    return np.degrees(sources.truing.poses[:, 3])


def test_truing_finds_turns_from_places_all_over_the_room(sources):
    spots = np.random.default_rng(0).uniform([1.2, 1.2, 1.2], [4.8, 3.8, 1.2], (30, 3))
    assert_allclose(trued(sources, spots, [3, 0, -2, 0]), [3, 0, -2, 0], atol=0.7)


def test_truing_leaves_what_one_seat_cannot_tell(sources):
    """The turns are those that a talker 8 cm to the side would explain."""
    spot, centres = np.array([3, 2.5, 1.1]), sources.evidence.geometry.centres
    here, there = ((each - centres) @ [1, 1j, 0] for each in (spot, spot + np.array([0.08, 0, 0])))
    turns_deg = -np.degrees(np.angle(there / here))
    assert abs(turns_deg).min() > 0.9
    assert abs(trued(sources, [spot], turns_deg)).max() < 0.15
