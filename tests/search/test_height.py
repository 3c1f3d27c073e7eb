import numpy as np
import pytest

from roomtrack.search.base import Request
from roomtrack.search.contraction import RegionSettings, contract_region
from roomtrack.search.height import HeightPrior, head_sampler, head_spread, head_surface
from tests.search.fields import SIZE, objective_of

HEADS = np.array([[1.0, 1, 1.0], [5, 1, 1.8], [2, 4, 1.7]])
REQUEST = Request(np.zeros(3), SIZE, 1000, known=HEADS)
CORNERS = np.array([[0.0, 0, 0], [6, 0, 0], [0, 5, 0]])


def test_surface_is_linear_between_heads():
    surface = head_surface(HeightPrior(), REQUEST)
    assert surface(HEADS) == pytest.approx(HEADS[:, 2])
    assert surface(HEADS.mean(axis=0)[None]) == pytest.approx([1.5])


@pytest.mark.parametrize(("rule", "heights"), [("nearest", [1, 1.8, 1.7]), ("mean", [1.5] * 3)])
def test_corner_rules(rule, heights):
    assert head_surface(HeightPrior(corners=rule), REQUEST)(CORNERS) == pytest.approx(heights)


def test_people_in_one_spot_or_in_a_corner_still_give_a_surface():
    heads = np.array([[0, 0, 1.2], [0, 0, 1.2], [3, 0, 1.2]])
    surface = head_surface(HeightPrior(), Request(np.zeros(3), SIZE, 1000, known=heads))
    assert surface(REQUEST.uniform(50, np.random.default_rng(0))) == pytest.approx([1.2] * 50)


@pytest.mark.parametrize("sigmoid", ["erf", "exponential"])
def test_spread_reaches_99_percent_at_the_radius(sigmoid):
    points = np.array([[1.0, 1, 0], [1, 0, 0]])
    assert head_spread(HeightPrior(sigmoid=sigmoid), points, HEADS) == pytest.approx(
        [0, 0.495], abs=1e-4
    )


def test_heights_follow_the_mixture():
    draw = head_sampler(HeightPrior(head_share=0.8), REQUEST, np.random.default_rng(0))
    heights = draw(np.array([1, 1, 0]), np.array([1, 1, 3]), 20_000)[:, 2]
    at_head = np.isclose(heights, 1.0)
    assert at_head.mean() == pytest.approx(0.8, abs=0.01)
    assert heights[~at_head].std() == pytest.approx(3 / np.sqrt(12), abs=0.03)


@pytest.mark.parametrize(("discard", "peaks"), [(False, 1), (True, 0)])
def test_an_unfinished_contraction_is_discarded_on_request(discard, peaks):
    search, request = (
        RegionSettings(discard_unfinished=discard),
        Request(np.zeros(3), SIZE, 3100),
    )
    found = contract_region(search, objective_of(HEADS[:1], [1]), request, np.random.default_rng(0))
    assert len(found.powers) == peaks
