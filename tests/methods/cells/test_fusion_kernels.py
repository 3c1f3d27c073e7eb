"""The localiser's kernels against the equations in plain numpy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from roomtrack.methods.cells.edge import trust
from roomtrack.methods.cells.edge.clusters import BANDS, CELLS, apparent_turns, diffuse_whitener
from roomtrack.methods.cells.fusion import agreement, climb, evidence, grid, joint, rivals, timbre
from roomtrack.methods.cells.fusion.baselines import _sum_pairs
from roomtrack.methods.cells.fusion.table import AIM
from roomtrack.pipeline.recipe import choose_recipe
from tests.methods.cells.rooms import OTHER_SEAT, SEAT, conversation

NEAR = np.arange(4)
WEIGHING = joint.Weighing()


class Step:
    """The most eventful step of the first talker's solo, with its evidence worked out by hand."""

    def __init__(self):
        simulation = conversation()
        self.room, recipe = simulation.room, choose_recipe(simulation.room)
        heard = [recipe.stream(a, 16_000).push(simulation.audio[a.name]) for a in self.room.arrays]
        steps = list(zip(*heard, strict=True))[:45]
        self.observations = max(steps, key=lambda step: step[0]["trust"][0, 1].sum())
        self.evidence = evidence.Evidence(self.room, np.array([0, 0, 0.9]), np.array([6, 5, 2.0]))
        self.evidence.take(self.observations, np.ones(4))
        self.steps = np.array([self.evidence.now])
        self.inverse = np.full((1, CELLS), WEIGHING.share / (1 - WEIGHING.share), np.float32)

    def peaks(self, index, points, blur=0):
        """L(x), (points, CELLS)."""
        mics, observation = self.room.arrays[index].mics, self.observations[index]
        packed = observation["vectors"]
        vectors = packed[:6] + 1j * np.vstack([np.zeros(CELLS), packed[6:]])
        paths = np.linalg.norm(points[:, None] - mics, axis=2)
        plain = np.exp(-2j * np.pi * paths[..., None] * apparent_turns(mics, 343))
        steering = np.einsum("mnc,pnc->pmc", diffuse_whitener(mics, np.ones(6), 343), plain)
        srp = abs((steering.conj() * vectors).sum(axis=1)) ** 2
        srp /= (abs(steering) ** 2).sum(axis=1) * (abs(vectors) ** 2).sum(axis=0)
        sharpness = evidence.SHARP_SCALE * trust.SHARPNESS_OF_CODE[observation["trust"][0, 0]]
        return (1 + sharpness / (1 + sharpness * blur) * (1 - srp)) ** -4

    def ratios(self, index, points, tabulated=False):
        odds = evidence.ODDS_SCALE * trust.ODDS_OF_CODE[self.observations[index]["trust"][0, 1]]
        mics, places = self.room.arrays[index].mics, self.evidence.grid
        blur = (
            2 * np.pi * grid.build_codebook(mics, places).error * apparent_turns(mics, 343)
        ) ** 2
        codes = grid.build_codebook(mics, places).code_of_point
        by_code = 1 / np.bincount(codes)[codes] / (codes.max() + 1)
        shares = (1 - grid.ECHO_SHARE) * places.volumes + grid.ECHO_SHARE * by_code
        mean = shares @ self.peaks(index, places.points, blur)
        ratio = (1 + odds * self.peaks(index, points, blur * tabulated)) / (1 + odds * mean)
        return evidence.OUTLIER_FLOOR + (1 - evidence.OUTLIER_FLOOR) * ratio

    def weigh(self, position, weighing=WEIGHING, heard=None):
        found = np.empty((1, 4, CELLS), np.float32), np.empty((1, CELLS), np.float32)
        heard = heard or self.evidence.heard
        answer = climb.weigh_position(
            heard, self.steps, NEAR, self.inverse, position, weighing, *found
        )
        return *answer, *found


@pytest.fixture(scope="module")
def step():
    return Step()


def mixture_evidence(joint_ratios):
    return WEIGHING.temper * np.log(1 - WEIGHING.share + WEIGHING.share * joint_ratios).sum(axis=-1)


def test_exact_ratios_and_their_join(step):
    total, _, _, ratios, shares = step.weigh(np.array(SEAT))
    by_hand = np.array([step.ratios(k, np.array([SEAT]))[0] for k in NEAR])
    assert np.median(abs(np.log(ratios[0] / by_hand))) < 0.03
    assert abs(np.log(ratios[0] / by_hand)).max() < 0.35  # the room's mean comes from the codes
    product = ratios[0].prod(axis=0)
    assert total[0] == pytest.approx(mixture_evidence(product), abs=0.05)
    assert total[0] > 20
    assert_allclose(shares[0], product / (product + 1 / step.inverse[0]), rtol=1e-4)
    rated = np.ones((4, CELLS), np.float32)
    climb.rate_position(
        step.evidence.heard, step.evidence.now, NEAR, np.array(SEAT), WEIGHING, rated
    )
    assert_allclose(rated, ratios[0], rtol=1e-4)


def test_the_tables_give_the_same_map_and_it_peaks_at_the_talker(step):
    points, rows = step.evidence.grid.points, step.evidence.rows_of_point
    found = np.zeros(len(points), np.float32)
    joint.scan(step.evidence.ratios, rows, step.inverse[0], WEIGHING, found)
    assert_allclose(found, mixture_evidence(step.evidence.ratios[rows].prod(axis=1)), atol=0.05)
    by_hand = mixture_evidence(
        np.prod([step.ratios(k, points, tabulated=True) for k in NEAR], axis=0)
    )
    apart = (rows < rows.max()).all(axis=1)  # the rest are too close to a cluster to have a row
    assert np.corrcoef(found[apart], by_hand[apart])[0, 1] > 0.99
    assert np.hypot(*(points[found.argmax()] - SEAT)[:2]) < 0.3


def test_the_gradient_is_that_of_the_evidence(step):
    plain = WEIGHING._replace(aim=WEIGHING.temper, far=1e9)
    shapes = step.evidence.heard.shapes.copy()
    shapes[:, :, AIM] = 1
    heard = step.evidence.heard._replace(stretch_precisions=np.full(4, 1e12), shapes=shapes)
    start = np.array(SEAT) + np.array([0.15, -0.1, 0.2])
    _, gradient, curvature, _, _ = step.weigh(start, plain, heard)
    rises = [
        step.weigh(start + move, plain, heard)[0][0] - step.weigh(start - move, plain, heard)[0][0]
        for move in 0.02 * np.eye(3)
    ]
    assert_allclose(gradient, np.array(rises) / 0.04, atol=0.02 * np.linalg.norm(gradient))
    assert np.linalg.eigvalsh(curvature).min() > 0


def test_newton_and_bump_solve_a_quadratic():
    curvature, top = (
        np.array([[300.0, 50, 0], [50, 200, 10], [0, 10, 40]]),
        np.array([0.1, 0, 0.05]),
    )
    gradient, origin = curvature @ top, np.zeros(3)
    moved = climb.newton_move(origin, gradient, curvature, origin, 0.01 * np.eye(3))
    assert_allclose(moved, np.linalg.solve(curvature + 100 * np.eye(3), gradient))
    offset, covariance, rise = climb.bump(gradient, curvature)
    assert_allclose(offset, top, atol=1e-3)
    assert_allclose(covariance @ curvature, np.eye(3), atol=1e-2)
    assert rise == pytest.approx(top @ curvature @ top / 2, rel=1e-2)


def test_bias_is_that_of_crossing_bearings(step):
    heard, position = step.evidence.heard, np.array([2.5, 2.0, 1.1])
    information = np.eye(2) / climb.WIDEST_BIAS**2
    for centre, path_bias in zip(heard.centres, heard.path_biases, strict=True):
        x, y = (position - centre)[:2]
        angle = path_bias / (0.046 * np.sqrt(6 / 2))
        information += np.outer([-y, x], [-y, x]) / (x * x + y * y) ** 2 / angle**2
    bias = climb.bias_covariance(heard, NEAR, position)
    assert_allclose(np.linalg.inv(bias)[:2, :2], information, atol=0.01 * information.max())
    assert bias[2, 2] == pytest.approx(climb.WIDEST_BIAS**2, rel=0.1)  # level with flat arrays


def test_rivals_and_their_leak():
    rng = np.random.default_rng(0)
    known, near = rivals.Rivals(5, WEIGHING), np.array([0, 2, 3])
    places, claims = rng.uniform(0, 2, (3, 3)), np.array([4.0, 20, 9])
    ratios = np.exp(rng.normal(0, 1, (3, 5, CELLS)))
    for k, presence in enumerate([1, 0.3, 1]):
        known.add(0, places[k], presence, claims[k])[:] = ratios[k]
    presence, ratios = np.array([1, 0.3, 0]), ratios[:, near]
    whole = WEIGHING.rival_share * presence @ ratios.prod(axis=1)
    alone = 1 + WEIGHING.split * np.tensordot(presence, ratios, 1)
    split = (alone / (1 + WEIGHING.split * 1.3)).prod(axis=0)
    density = (whole + split) / (1 + WEIGHING.rival_share * 1.3)
    odds = WEIGHING.share / (1 - WEIGHING.share)
    assert_allclose(known.inverse(0, near, without=2), odds / density, rtol=1e-4)

    squares = (((places - places[0])[1:, :2] / (0.1 * rivals.LEAK_REACH)) ** 2).sum(axis=1)
    leak = claims[1:] @ (rivals.LEAK_ANYWHERE + rivals.LEAK_NEARBY * np.exp(-squares / 2))
    assert known.leak(0, places[0], 0.01 * np.eye(3), own=4.0) == pytest.approx(leak)


def test_clear_evidence_and_voice_sample(step):
    heard, now = step.evidence.heard, step.evidence.now
    *_, ratios, shares = step.weigh(np.array(OTHER_SEAT))
    clear = np.random.default_rng(0).random(heard.clear.shape) < 0.2
    found = joint.clear_evidence(clear, step.steps, NEAR, shares, WEIGHING)
    by_hand = mixture_evidence(ratios[0].prod(axis=0)[clear[now].any(axis=0)])
    assert found == pytest.approx(by_hand, abs=0.05)
    levels = heard.levels[now].copy()
    levels[:, BANDS] = [80, 0, 88, 84]
    sample = timbre.voice_sample(heard.clear[now], levels, NEAR, 0.5)
    assert_allclose(sample[0, :-1], 0.5 * heard.clear[now].reshape(4, BANDS, -1).mean(axis=(0, 2)))
    assert_allclose(sample[1, :-1], 0.75 * levels[:, :-1].mean(axis=0))
    assert sample[:, -1].tolist() == [0.5, 10.5]
    levels[0, BANDS] = 180
    assert timbre.voice_sample(heard.clear[now], levels, NEAR, 0.5)[0, -1] == 0


def test_agreement_is_the_mean_log_ratio_in_cells_that_the_others_claim(step):
    ratios, tally = step.weigh(np.array(SEAT))[3][0], np.zeros((4, 2))
    agreement._tally(NEAR, step.inverse[0], ratios, np.ones(4), NEAR, tally)
    others = step.inverse * ratios.prod(axis=0) / ratios
    weights = (others / (1 + others)) ** 2 * (ratios != 1)
    assert_allclose(tally[:, 0], weights.sum(axis=1), rtol=1e-3)
    assert_allclose(tally[:, 1], np.average(np.log(ratios), 1, weights), atol=2e-3)


def test_codes_stand_close_to_their_points(step):
    mics, points = step.room.arrays[0].mics, step.evidence.grid.points
    book = grid.build_codebook(mics, step.evidence.grid)
    paths = np.linalg.norm(points[:, None] - mics, axis=2)
    errors = paths - paths.mean(axis=1, keepdims=True) - book.paths[book.code_of_point]
    assert np.sqrt((errors**2).mean(axis=1)).max() < 2 * grid.CODE_ANGLE * 0.046 / np.sqrt(2)
    assert len(book.paths) < len(points) / 5
    assert book.shares.sum() == pytest.approx(1)


@pytest.mark.parametrize("size", [(0.5, 0.5), (60, 0.5), (60, 60)])
def test_the_grid_is_bounded_in_any_room(size):
    centres = np.random.default_rng(0).random((40, 3)) * [*size, 2]
    points = grid.lay_grid(np.array([0, 0, 0.9]), np.array([*size, 2]), centres).points
    assert 0 < len(points) <= grid.MOST_POINTS
    assert ((points > 0) & (points < [*size, 2])).all()


def test_sum_over_long_pairs():
    rng = np.random.default_rng(0)
    curves, lags = (
        rng.integers(-30, 127, (6, 50), np.int16),
        rng.integers(0, 50, (6, 99), np.uint16),
    )
    assert (_sum_pairs(curves, lags) == np.take_along_axis(curves, lags, axis=1).sum(axis=0)).all()
