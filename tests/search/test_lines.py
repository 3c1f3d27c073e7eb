import numpy as np
import pytest

from roomtrack.methods.hughes.lines import bearing, crossing, floor_crossing
from tests.search.fields import PAIRS, SIZE, delays


def test_skew_lines_cross_at_the_middle_of_their_gap():
    origins, directions = np.array([[0.0, 2, 0], [3, 0, 1]]), np.eye(3)[:2]
    assert crossing(origins, directions) == pytest.approx([3, 2, 0.5])


@pytest.mark.parametrize("count", [0, 1, 2])
def test_too_few_or_parallel_lines_do_not_cross(count):
    assert crossing(np.eye(2)[:count], np.ones((2, 2))[:count]) is None


def test_a_lone_pair_looks_into_the_room():
    direction = bearing(np.array([[0.5, 0, 0]]), np.array([-0.25]), np.array([1.0, -2, 0]))
    assert direction == pytest.approx([0.5, -np.sqrt(0.75), 0], abs=1e-3)


def test_bearings_cross_at_the_source_without_the_unusable_pairs():
    source, usable = np.array([2.0, 3.4, 1.6]), np.arange(24) % 6 > 0
    measured = np.where(usable, delays(source), 1.0)
    assert floor_crossing(PAIRS, measured, usable, SIZE / 2) == pytest.approx(source[:2], abs=0.15)
