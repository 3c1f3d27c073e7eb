"""Fusion's stages, each against a plain formula or finite differences."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from roomtrack import Pipeline
from roomtrack.methods.bernoulli.edge.clusters import CELLS, FREQUENCIES, diffuse_whitener
from roomtrack.methods.bernoulli.fusion.climbing import Climber
from roomtrack.methods.bernoulli.fusion.geometry import views_of
from roomtrack.methods.bernoulli.fusion.likelihood import likelihood_of
from roomtrack.methods.bernoulli.fusion.measurement import Bearings, measurements_of
from roomtrack.methods.bernoulli.fusion.motion import BIASES
from roomtrack.methods.bernoulli.fusion.steering import DIRECT, TANGENTS, mirrors_of, steer
from roomtrack.methods.bernoulli.fusion.tracker import FusionModels
from roomtrack.room.presets import ring
from tests.methods.cells.rooms import OTHER_SEAT, SEAT, complex_of, conversation

NEAR = np.arange(4)[None]


@pytest.fixture(scope="module")
def climber():
    """In a step in which both talkers speak."""
    simulation = conversation()
    pipeline = Pipeline(simulation.room, simulation.rates, method="next-lmb")
    pipeline.push({name: sound[:51_200] for name, sound in simulation.audio.items()})
    tracker, models = pipeline.estimator.tracker, FusionModels.load(None)
    return Climber(tracker.evidence, tracker.geometry, tracker.space, 343.0, models.numbers)


def look_at(climber, *positions):
    states = np.zeros((len(positions), BIASES + 12))
    states[:, :3] = positions
    covariances = np.zeros((*states.shape, states.shape[1]))
    return climber.look((states, covariances), NEAR.repeat(len(positions), axis=0))


@pytest.mark.parametrize("seed", range(3))
def test_steering_in_a_free_field_and_its_tangents(seed):
    rng, mics, centre = np.random.default_rng(seed), ring(5, 0.06), np.zeros(3)
    mics[0, 2], source = 0.03, rng.normal(0, 2, 3)
    whitener = diffuse_whitener(mics, np.ones(5), 343)

    def steered(bias):
        rows = np.zeros((5, 5, 2, CELLS), np.float32)
        steer(mics, centre, mirrors_of(centre, None), whitener, 343.0, source, bias, rows)
        return complex_of(rows)

    paths = np.linalg.norm(source - mics, axis=1)
    expected = np.einsum(
        "mnc,nc->mc", whitener, np.exp(-2j * np.pi * np.outer(paths, FREQUENCIES) / 343)
    )
    rows = steered(np.zeros(3))
    fit = abs((rows[DIRECT].conj() * expected).sum(axis=0)) / np.linalg.norm(expected, axis=0)
    assert_allclose(fit, 1, atol=1e-4)
    for axis, nudge in enumerate(0.01 * np.eye(3)):
        change = (steered(nudge)[DIRECT] - steered(-nudge)[DIRECT]) / 0.02
        across = change - rows[DIRECT] * (rows[DIRECT].conj() * change).sum(axis=0)
        assert np.linalg.norm(across - rows[TANGENTS + axis]) < 0.03 * np.linalg.norm(across)


def test_the_evidence_is_that_of_the_formula(climber):
    views, match = look_at(climber, SEAT, OTHER_SEAT)
    numbers, hears = climber.numbers, match.hears[..., None]
    found = likelihood_of(match, views.near, match, np.array([[0, 0.7], [0, 0]]), numbers).evidence
    unexplained = (1 + 0.7 * numbers.split_odds) / (1 + 0.7 * numbers.split_odds * match.ratios[1])
    own, rival = (hears * match.ratios * unexplained + 1 - hears).prod(axis=1, dtype=float)
    rivals = (1 + 0.7 * numbers.rival_odds * rival) / (1 + 0.7 * numbers.rival_odds)
    share = numbers.cell_share / (1 + 0.7 * numbers.masking)
    assert found[0] == pytest.approx(np.log(1 - share + share * own / rivals).sum(), abs=0.2)
    assert found[1] == pytest.approx(match.alone[1], abs=0.01)


def test_a_talker_has_evidence_and_an_empty_place_has_none(climber):
    views, match = look_at(climber, SEAT, OTHER_SEAT, [4.6, 1.6, 1.3])
    presence = np.array([[0, 1, 0], [1, 0, 0], [1, 1, 0]], float)
    evidence = likelihood_of(match, views.near, match, presence, climber.numbers).evidence
    assert evidence[:2].max() > 20
    assert evidence[2] < 1


def test_bearings_move_as_their_jacobians_say(climber):
    def views(position):
        return views_of(climber.geometry, np.array([position]), NEAR, climber.numbers)

    for axis, nudge in enumerate(1e-3 * np.eye(3)):
        slopes = (views(SEAT + nudge).units - views(SEAT - nudge).units)[0, :, :2] / 2e-3
        assert_allclose(views(SEAT).jacobians[0, :, :2, axis], slopes, atol=2e-3)


@pytest.mark.parametrize("rank", [1, 2, 3])
def test_measurements_have_the_quadratic_as_their_log_likelihood(climber, rank):
    rng, (views, match) = np.random.default_rng(rank), look_at(climber, SEAT)
    roots = rng.normal(size=(1, 4, 3, rank))
    curvatures, slopes = roots @ roots.mT, (roots @ rng.normal(size=(1, 4, rank, 1)))[..., 0]
    rows, values = measurements_of(Bearings(slopes, curvatures), match.about, views)
    step = rng.normal(size=match.about.shape[1])
    moves = views.jacobians[0] @ step[:3] + step[BIASES:].reshape(4, 3)
    expected = (slopes[0] * moves).sum() - np.einsum("ni,nij,nj", moves, curvatures[0], moves) / 2
    misfits = [np.square(values[0] - rows[0] @ (match.about[0] + k * step)).sum() for k in (0, 1)]
    assert (misfits[0] - misfits[1]) / 2 == pytest.approx(expected, rel=1e-4)


STEPPING = """
import numpy as np
from roomtrack.pipeline.recipe import choose_recipe
from roomtrack.room.model import MicArray, Room
from roomtrack.room.presets import ring
from roomtrack_serving.recipes import rehearse

arrays = tuple(MicArray(str(x), ring(3, 0.05) + (x, 0.4, 1)) for x in (0.3, 1.3))
recipe = choose_recipe(Room(np.array([1.6, 1.6, 2.4]), arrays), "next-lmb")
estimator = recipe.estimator()
for step in list(zip(*(rehearse(recipe, array) for array in arrays)))[:3]:
    sources = estimator.tracker.step(step)
print(*sources.positions[sources.existence.argmax()])
"""


@pytest.mark.slow
def test_it_runs_alike_without_the_compiler():
    def position(**variables):
        command, environment = [sys.executable, "-c", STEPPING], {**os.environ, **variables}
        return np.array(subprocess.check_output(command, env=environment).split(), float)

    assert_allclose(position(NUMBA_DISABLE_JIT="1"), position(), atol=0.02)
