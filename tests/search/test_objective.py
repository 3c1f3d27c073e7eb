import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from roomtrack.search.objective import Objective
from tests.search.fields import PAIRS, SIZE, curves_of, delays, exact_power, objective_of, pulse

SOURCE = np.array([2.0, 1.4, 1.6])


@given(st.integers(0, 999), st.sampled_from([1, 5, 128, 131]))
def test_matches_the_closed_form_and_counts(seed, count):
    rng = np.random.default_rng(seed)
    source = rng.uniform(0, SIZE)
    points = np.vstack([source, PAIRS.mics[seed % 16], rng.normal(source, 0.5, (count, 3))])[:count]
    objective = objective_of([source], [1])
    expected = [exact_power(point, source) for point in points]
    assert objective.at(points) == pytest.approx(expected, abs=5e-4)
    assert objective.evaluations == count


def test_a_missing_array_does_not_dilute_the_mean():
    parts = np.split(curves_of([SOURCE], [1]), 4)
    curves = PAIRS.gather([{"curves": parts[0]}, None, {"curves": parts[2]}, None])
    assert Objective.of(PAIRS, curves).at(SOURCE[None]) == pytest.approx([1], abs=1e-3)


def test_a_notch_weighs_each_pair_by_its_distance_from_the_peak():
    points = np.array([SOURCE, [2.1, 1.4, 1.6], [4.4, 3.1, 1.3]])
    whole = objective_of([SOURCE, points[2]], [0.5, 0.5])
    at = np.array([delays(point) for point in points])
    kept = 1 - np.exp(-0.5 * (343 * (at - at[0]) / 0.01) ** 2)
    expected = (kept * (pulse(at - at[0]) + pulse(at - at[2])) / 2).mean(axis=1)
    assert whole.without(SOURCE, 0.01).at(points) == pytest.approx(expected, abs=0.005)
    assert whole.at(points[:1]) > 0.4
    assert whole.evaluations == 4
