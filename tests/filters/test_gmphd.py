from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from roomtrack.filters.gmphd import Detections, GmPhd, PhdModel, spread_births
from roomtrack.filters.mixture import Mixture, reduce
from roomtrack.filters.motion import PRESETS, linear_motion
from tests.filters.stone_soup import START, StoneSoupPhd, components_of

ROOM = np.array([8.0, 5.0, 3.0])
MOTION = linear_motion("cu-lan", 0.1)
NOISE = 0.05**2 * np.eye(3)
AT_DETECTIONS = PhdModel(clutter_density=0.02, birth_density=0.002)
LINEAR = [name for name in PRESETS if not name.startswith("cl-")]


def random_covariances(rng, count, size, scale):
    roots = rng.normal(0, scale, (count, size, size + 2))
    return roots @ roots.transpose(0, 2, 1)


def random_mixture(rng, count):
    means, covariances = rng.normal(0, 0.5, (count, 6)), random_covariances(rng, count, 6, 0.3)
    return Mixture(rng.uniform(0.001, 0.05, count), means, covariances, np.arange(count) + 1)


def assert_same(ours, theirs):
    theirs = sorted(theirs, key=lambda component: float(component.weight))
    order = np.argsort(ours.weights)
    np.testing.assert_allclose(ours.weights[order], [float(c.weight) for c in theirs], rtol=1e-7)
    np.testing.assert_allclose(ours.means[order], [c.mean.ravel() for c in theirs], atol=1e-8)
    np.testing.assert_allclose(ours.covariances[order], [c.covar for c in theirs], atol=1e-8)


def test_recursion_agrees_with_stone_soup():
    rng = np.random.default_rng(1)
    births = random_mixture(rng, 2)
    model = PhdModel(clutter_density=0.03, detection=0.65, births=births, prune_below=0)
    ours, theirs = GmPhd(MOTION, model), StoneSoupPhd(MOTION, model, gate=np.inf)
    for count in (2, 3, 0, 2):
        scan = Detections(rng.normal(0, 0.4, (count, 3)), random_covariances(rng, count, 3, 0.2))
        ours.mixture = ours.corrected(ours.predicted(), scan)
        theirs.step(scan, reduce=False)
        assert_same(ours.mixture, theirs.components)


def test_merging_agrees_with_stone_soup():
    # Stone Soup moves the head as it merges, so the two agree only on clusters that lie apart.
    rng = np.random.default_rng(2)
    mixture = random_mixture(rng, 12)
    mixture.means[:] = 0.05 * mixture.means + 20 * (np.arange(12) % 3)[:, None]
    theirs = StoneSoupPhd(MOTION, AT_DETECTIONS).reducer.reduce(components_of(mixture, START))
    assert len(theirs) == 3
    assert_same(reduce(mixture, 4.0, 100), theirs)


@given(st.integers(0, 999), st.integers(0, 25), st.floats(0, 60))
def test_merging_follows_algorithm_1(seed, count, limit):
    weights, means, covariances, _ = mixture = random_mixture(np.random.default_rng(seed), count)
    left, expected = set(range(count)), []
    while left:
        head = max(left, key=weights.__getitem__)
        offsets = means - means[head]
        near = [
            i for i in left if offsets[i] @ np.linalg.solve(covariances[i], offsets[i]) <= limit
        ]
        mean = np.average(means[near], 0, weights[near])
        spreads = [covariances[i] + np.outer(mean - means[i], mean - means[i]) for i in near]
        expected.append(
            (weights[near].sum(), mean, np.average(spreads, 0, weights[near]), head + 1)
        )
        left -= set(near)
    expected = sorted(expected, key=lambda component: -component[0])[:10]
    merged = reduce(mixture, float(limit), 10)
    assert len(merged.weights) == len(expected)
    for ours, theirs in zip(merged, zip(*expected, strict=True), strict=bool(count)):
        np.testing.assert_allclose(ours, theirs, atol=1e-10)


def test_strength_and_births_at_detections_have_their_closed_form():
    phd = GmPhd(MOTION, replace(AT_DETECTIONS, prune_below=0))
    prior = random_mixture(np.random.default_rng(3), 1)
    position = prior.means[0, :3] + 0.2
    posterior = phd.corrected(prior, Detections(position[None], NOISE, np.array([5.0])), [0.7])
    spread = prior.covariances[0, :3, :3] + NOISE
    seen = 0.7 * prior.weights[0] * multivariate_normal(prior.means[0, :3], spread).pdf(position)
    total = 0.02 / 5 + 0.002 + seen
    assert posterior.weights == pytest.approx([0.3 * prior.weights[0], seen / total, 0.002 / total])
    assert posterior.means[2] == pytest.approx([*position, 0, 0, 0])
    assert posterior.covariances[2, :3, :3] == pytest.approx(NOISE)


def test_predicted_count_is_eq_3_47():
    births = spread_births(np.zeros(3), ROOM, 30, 0.2, MOTION, 0.5)
    phd = GmPhd(MOTION, PhdModel(0.02, survival=0.9, births=births, spawn_weight=0.05))
    phd.mixture = random_mixture(np.random.default_rng(4), 5)
    predicted = phd.predicted()
    assert predicted.weights.sum() == pytest.approx(phd.mixture.weights.sum() * 0.95 + 0.2)
    assert list(predicted.labels[:6]) == [1, 2, 3, 4, 5, 0]
    assert np.average(births.means[:, :3], 0, births.weights) == pytest.approx(ROOM / 2)


@pytest.mark.parametrize("name", LINEAR)
def test_walkers_keep_their_labels_through_clutter_and_misses(name):
    rng = np.random.default_rng(5)
    phd = GmPhd(linear_motion(name, 0.1), AT_DETECTIONS)
    labels, counts = [set(), set()], []
    for step in range(80):
        truth = np.array([[1 + 0.05 * step, 1, 1.6], [6 - 0.05 * step, 4, 1.2]])
        seen = rng.normal(truth, 0.05)[: 1 if step % 9 == 8 else 2]
        estimates = phd.step(Detections(np.vstack([seen, rng.uniform(0, ROOM, (2, 3))]), NOISE))
        counts.append(len(estimates) == len(seen))
        for talker, position in zip(labels, truth, strict=True):
            talker |= {e.label for e in estimates if np.linalg.norm(e.mean[:3] - position) < 0.3}
    assert sorted(map(sorted, labels)) == [[1], [2]]
    assert np.mean(counts) > 0.9


def test_only_spawning_finds_a_talker_who_splits_off():
    def count(spawn_weight):
        phd = GmPhd(MOTION, PhdModel(0.02, spawn_weight=spawn_weight))
        phd.mixture = Mixture(np.ones(1), np.zeros((1, 6)), 1e-4 * np.eye(6)[None], np.ones(1, int))
        scan = Detections(np.array([[0, 0, 0], [0.7, 0, 0]]), NOISE)
        return len([phd.step(scan) for _ in range(3)][-1])

    assert (count(0.0), count(0.05)) == (1, 2)
