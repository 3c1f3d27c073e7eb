"""The kernels that hear a position, against the equations in plain numpy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from roomtrack.methods.cells.edge.clusters import CELLS, FREQUENCIES, diffuse_whitener
from roomtrack.methods.cells.fusion import births, following, grid, joint, steering, surroundings
from roomtrack.methods.cells.fusion.bank import SERIAL
from roomtrack.methods.cells.fusion.baselines import _sum_pairs
from roomtrack.methods.cells.fusion.bearings import new_aims
from roomtrack.methods.cells.fusion.motion import SUMMARY
from roomtrack.methods.cells.fusion.table import AIM, BASE, PEAK, SHARPNESS
from roomtrack.methods.cells.parts import CellSettings, room_sources
from roomtrack.methods.cells.tuning import Tuning
from roomtrack.methods.cells.wordless import spread
from roomtrack.pipeline.recipe import choose_recipe
from roomtrack.room.presets import ring
from tests.methods.cells.rooms import OTHER_SEAT, SEAT, complex_of, conversation

NEAR, TUNING = np.arange(4), Tuning(aim_sharpness=1.0, echo_leeway=0.0)
TURNS = np.float32(FREQUENCIES / 343)


def white_wave(mics, source):
    plain = np.exp(-2j * np.pi * np.linalg.norm(mics - source, axis=1)[:, None] * TURNS)
    return np.einsum("mnc,nc->mc", diffuse_whitener(mics, np.ones(len(mics)), 343), plain)


def steered(mics, size, position, grade=0):
    centre, rows = mics.mean(axis=0), np.zeros((1, 2, len(mics), 2, CELLS), np.float32)
    cluster = mics - centre, centre, steering.mirrors_of(centre, size)
    whitener = diffuse_whitener(mics, np.ones(len(mics)), 343, grade)
    steering.steer(*cluster, whitener, TURNS, np.array(position, float), np.zeros(3), rows)
    return complex_of(rows[0])


def fit(first, second):
    powers = (abs(first) ** 2).sum(axis=0) * (abs(second) ** 2).sum(axis=0)
    return abs((first.conj() * second).sum(axis=0)) ** 2 / powers


def test_without_walls_the_steering_is_the_direct_sound():
    mics = ring(6, 0.046) + np.array([1, 1, 1])
    rows = steered(mics, None, SEAT)
    assert fit(rows[steering.DIRECT], white_wave(mics, SEAT)).min() > 0.9999
    assert not rows[steering.ECHO].any()


def test_beside_a_wall_the_steering_spans_the_direct_sound_and_its_echo():
    mics, source = ring(4, 0.032) + np.array([0.15, 20, 20]), np.array([1.5, 21.5, 20.2])
    rows = steered(mics, np.full(3, 40.0), source)
    direct, echo = white_wave(mics, source), white_wave(mics, source * [-1, 1, 1])
    for wave in (direct, echo):
        assert (fit(rows[steering.DIRECT], wave) + fit(rows[steering.ECHO], wave)).min() > 0.999
    waves = np.array([direct, np.sqrt(0.75 * steering.ECHOES.wall * steering.SPECULAR) * echo])
    principal = np.linalg.eigh(np.einsum("kmc,knc->cmn", waves, waves.conj()))[1][..., -1].T
    assert fit(rows[steering.DIRECT], principal).mean() > 0.995 > fit(direct, principal).mean()


class Step:
    """The most eventful step of the first talker's solo."""

    def __init__(self):
        simulation = conversation()
        self.room, recipe = simulation.room, choose_recipe(simulation.room)
        heard = [recipe.stream(a, 16_000).push(simulation.audio[a.name]) for a in self.room.arrays]
        steps = [step for sent in zip(*heard, strict=True) for step in spread(sent)][:44]
        self.observations = max(steps, key=lambda step: step[0]["trust"][0, 1].sum())
        self.sources = room_sources(self.room, CellSettings(), TUNING)
        self.evidence, self.rivals = self.sources.evidence, self.sources.rivals
        self.evidence.take(self.observations, np.ones(4))
        self.now = self.evidence.now
        self.shapes = self.evidence.heard.shapes[self.now]
        self.shapes[:, AIM] = 1

    def listen(self, *positions, bias=0.0):
        """The evidence for each, with the others as rivals."""
        bank, slots, evidence = self.sources.bank, np.arange(len(positions)), self.evidence
        bank.near[:], bank.means[slots, SUMMARY, :3], bank.means[0, SUMMARY, 6:9] = (
            NEAR,
            positions,
            bias,
        )
        self.rivals.presence[self.now] = np.arange(len(bank.near)) < len(positions)
        scene = evidence.geometry, evidence.heard, self.now
        bank.tallies[slots, SERIAL], bank.about[slots] = 1, np.inf
        following.listen(bank, following.EVERY, new_aims(2, 4, 6), self.rivals, *scene, 1, TUNING)
        bank.tallies[slots, SERIAL] = 0
        return self.rivals.claims[self.now, slots].copy()

    def ratios(self, index, position):
        packed, shape = self.observations[index]["vectors"], self.shapes[index]
        vectors = packed[:6] + 1j * np.vstack([np.zeros(CELLS), packed[6:]])
        mics, grade = self.room.arrays[index].mics, self.observations[index]["grade"][0]
        rows = steered(mics, self.room.size, position, grade)
        fits = abs((rows.conj() * vectors).sum(axis=1) / np.linalg.norm(vectors, axis=0)) ** 2
        return shape[BASE] + shape[PEAK] * (1 + shape[SHARPNESS] * (1 - fits.sum(axis=0))) ** -4

    def hears(self, position):
        return joint.hearing(np.array(position), self.evidence.geometry, NEAR, TUNING)[:, None]


@pytest.fixture(scope="module")
def step():
    return Step()


def mixture_evidence(ratios):
    share = TUNING.cell_share
    return TUNING.independence * np.log(1 - share + share * ratios).sum(axis=-1)


def test_exact_ratios_and_their_join(step):
    (evidence,) = step.listen(SEAT)
    ratios, hears = np.array([step.ratios(k, SEAT) for k in NEAR]), step.hears(SEAT)
    assert_allclose(step.rivals.ratios[step.now, 0], ratios, rtol=0.01)
    assert evidence == pytest.approx(
        mixture_evidence((hears * ratios + 1 - hears).prod(axis=0)), abs=0.2
    )
    assert evidence > 20
    assert step.listen(OTHER_SEAT)[0] < TUNING.echo_share * evidence  # all that echoes may lend


def test_a_rival_explains_its_own_sound_away(step):
    beside = np.add(SEAT, [0.25, 0.1, 0])
    (alone,), (against, rival) = step.listen(beside), step.listen(beside, SEAT)
    assert against < alone / 5 < rival


def test_ratios_average_one_over_the_room(step):
    book = grid.build_codebook(step.room.arrays[0].mics, step.sources.space.grid)
    assert_allclose(book.shares @ step.evidence.ratios[: len(book.shares)], 1, atol=1e-3)


def test_the_tables_give_the_same_map_and_it_peaks_at_the_talker(step):
    novelty = births.new_novelty(step.sources.space.grid, step.evidence, TUNING)
    step.rivals.presence[:] = step.rivals.claims[:] = 0
    best = births.best_candidate(
        novelty, step.evidence.ratios, step.sources.bank, step.rivals, step.now, 0.0, TUNING
    )
    assert np.hypot(*(novelty.points[best] - SEAT)[:2]) < 0.3
    hears = novelty.hears[..., None]
    by_hand = mixture_evidence(
        (hears * step.evidence.ratios[novelty.rows] + 1 - hears).prod(axis=1)
    )
    assert_allclose(novelty.sums, TUNING.novelty_decay * by_hand.clip(0), atol=0.1)
    exact = [step.listen(point)[0] for point in novelty.points[::20]]
    assert np.corrcoef(by_hand[::20], exact)[0, 1] > 0.98


def test_the_slope_is_that_of_the_evidence(step):
    start = np.array([0.05, -0.06, 0])
    rises = [
        step.listen(SEAT, bias=start + move) - step.listen(SEAT, bias=start - move)
        for move in 0.01 * np.eye(3)
    ]
    step.listen(SEAT, bias=start)
    slope, curvature = step.sources.bank.slopes[0, 0], step.sources.bank.curvatures[0, 0]
    geometry = step.evidence.geometry
    assert steering.paths_at(geometry.centres[0], geometry.mirrors[0]) == 2
    assert_allclose(
        TUNING.independence * slope, np.ravel(rises) / 0.02, atol=0.05 * np.linalg.norm(slope)
    )
    assert np.linalg.eigvalsh(curvature[:2, :2]).min() > 0


def test_the_surroundings_lead_from_a_wrong_place_to_the_talker(step):
    wrong, sources, evidence = np.add(SEAT, [0.45, -0.3, 0]), step.sources, step.evidence
    step.listen(wrong)
    sources.bank.tallies[0, SERIAL] = 1
    around = surroundings.new_surroundings(sources.space.grid, evidence.rows_of_point)
    surroundings.inherit(around, 0, np.zeros(len(around.volumes), np.float32))
    surroundings.survey(around, sources.bank, step.rivals, evidence.ratios, step.now, TUNING)
    sources.bank.tallies[0, SERIAL] = 0
    members, hears = around.members[0, : around.members[0, -1]], step.hears(wrong)
    ratios = evidence.ratios[evidence.rows_of_point[members]]
    by_hand = mixture_evidence((hears * ratios + 1 - hears).prod(axis=1)) / TUNING.independence
    assert_allclose(around.maps[0, members, 0], by_hand.clip(0), atol=0.1)
    assert np.linalg.norm(wrong[:2] + around.peaks[0] - SEAT[:2], axis=1).max() < 0.2


def test_codes_stand_close_to_their_points(step):
    mics, places = step.room.arrays[0].mics, step.sources.space.grid
    book = grid.build_codebook(mics, places)
    own, coded = (
        np.linalg.norm(each[:, None] - mics, axis=2) for each in (places.points, book.points)
    )
    errors = (own - coded[book.code_of_point]).std(axis=1)
    assert errors.max() < 2 * grid.CODE_ANGLE * 0.046 / np.sqrt(2)
    assert len(book.points) < len(places.points) / 5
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
