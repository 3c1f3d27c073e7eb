import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from roomtrack.methods.janssen.aliasing import Aliasing
from roomtrack.methods.janssen.madhu_mixture import MadhuMixtureSettings, fit_frame
from roomtrack.methods.janssen.mixture import JanssenSettings, WrappedMixture
from roomtrack.methods.janssen.spread import VoteSpread
from roomtrack.methods.janssen.votes import Bands, Votes, VoteSettings
from roomtrack.methods.janssen.wrapped import Talker, wrapped_normal
from roomtrack.room.view import view_of, wrapped
from tests.methods.janssen.waves import C, apart, room_of

STEP = 0.016
PAIR = room_of(np.array([[-0.05, 0, 0], [0.05, 0, 0]]))
PAIR_BANDS = Bands.of(PAIR, PAIR.arrays[0], VoteSettings(band_bins=1))
BAND = 144  # 5 kHz
LOBE = np.degrees(np.arccos(C / 5000 / 0.1))  # of a talker at 90°: one cycle more of delay


def votes(azimuths, confidences=1.0, band=0):
    azimuths = np.array(azimuths, float) % 360
    return Votes(np.full(len(azimuths), band), azimuths, 0 * azimuths, 0 * azimuths + confidences)


@given(st.floats(0, 360), st.floats(0, 360), st.floats(1, 30))
def test_wrapped_normal_equals_the_infinite_sum(azimuth, mean, sigma):
    terms = np.exp(-0.5 * ((azimuth - mean + 360 * np.arange(-5, 6)) / sigma) ** 2)
    expected = terms.sum() / (sigma * np.sqrt(2 * np.pi))
    assert wrapped_normal(wrapped(azimuth - mean), sigma) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("birth_at", ["mean", "peak"])
def test_a_birth_and_a_map_step_across_zero(birth_at):
    settings = JanssenSettings(birth_at=birth_at, floor=1e-9, inertia=10)
    mixture = WrappedMixture(settings, STEP, None)
    assert not mixture.update(votes([357, 1] * 3))
    (talker,) = mixture.update(votes([357, 1] * 5))
    assert talker.azimuth == pytest.approx(359)
    mixture.update(votes([5] * 10, confidences=0.5))
    assert talker.azimuth == pytest.approx((10 * -1 + 5 * 5) / (10 + 5))  # eq. 3.26


def test_the_floor_class_takes_far_votes_and_silence_ends_a_class():
    mixture = WrappedMixture(JanssenSettings(first_life=0.1, life_gain=2), STEP, None)
    (talker,) = mixture.update(votes([100] * 10 + [190, 250, 300]))
    assert talker.azimuth == pytest.approx(100)
    alive = [len(mixture.update(votes([]))) for _ in range(20)]
    assert sum(alive) == int(0.1 / STEP + 2)
    assert talker.weight == JanssenSettings().min_weight


@pytest.mark.parametrize(("overlap", "frozen"), [(40, True), (20, False)])
def test_the_less_active_of_two_near_classes_is_frozen(overlap, frozen):
    settings = JanssenSettings(overlap_deg=overlap)
    mixture = WrappedMixture(settings, STEP, None)
    mixture.update(votes([100] * 30))
    for azimuth in range(150, 129, -1):
        loud, quiet = mixture.update(votes([100] * 30 + [azimuth] * 10))
    assert loud.weight > 0.5
    assert (quiet.weight == settings.min_weight) == frozen


def test_aliasing_correction_moves_only_votes_at_a_grating_lobe():
    aliasing, talkers = Aliasing(PAIR_BANDS, 5), [Talker(90, 0.5, 1)]
    cast = [LOBE, 180 - LOBE, 70, 92]
    assert aliasing.corrected(votes(cast, band=BAND), talkers).azimuths_deg.tolist() == [
        90,
        90,
        70,
        92,
    ]
    assert aliasing.corrected(votes(cast, band=0), talkers).azimuths_deg.tolist() == cast


def test_a_vote_supports_its_grating_lobes_equally():
    (ratios,) = VoteSpread(PAIR_BANDS, view_of(PAIR, PAIR.arrays[0])).ratios(votes([90], band=BAND))
    own, lobe, between = (ratios[round(azimuth / 360 * 256)] for azimuth in (90, LOBE, 70))
    assert ratios.mean() == pytest.approx(1)
    assert lobe == pytest.approx(own, rel=0.05)
    assert between < own / 20


def test_madhu_shrinks_five_classes_to_the_two_that_exist():
    rng = np.random.default_rng(0)
    cast = np.r_[rng.normal(0, 5, 100), rng.normal(140, 8, 70), rng.uniform(0, 360, 40)] % 360
    means, sigmas, weights = fit_frame(cast, MadhuMixtureSettings()).T
    order = np.argsort(-weights)
    assert (apart(means[order], [0, 140]) < 3).all()
    np.testing.assert_allclose(sigmas[order], [5, 8], atol=2)
    np.testing.assert_allclose(weights[order], [100 / 210, 70 / 210], atol=0.05)
