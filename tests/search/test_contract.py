"""What every search promises, in every variant."""

import numpy as np
import pytest

from roomtrack.search.base import Request
from roomtrack.search.contraction import (
    HeadRegionSettings,
    RegionSettings,
    contract_around_heads,
    contract_region,
)
from roomtrack.search.grid import GridSettings, search_grid
from roomtrack.search.locust import LocustSettings, search_by_locusts
from roomtrack.search.niching import NichingSettings, search_by_niches
from roomtrack.search.objective import Objective
from roomtrack.search.pso import VARIANTS, SwarmSettings, search_by_swarm
from roomtrack.search.waves import WaveSettings, search_by_waves
from tests.search.fields import HIGH, LOW, PAIRS, objective_of

NUMERALS = ("I", "II", "III")
WALLS = ("absorbing", "reflecting", "wraparound", "invisible")
SEVERAL = {"locust": LocustSettings(), "niching": NichingSettings(), "wosp": WaveSettings()}
SEARCHES = {
    "grid": GridSettings(),
    **{f"src-{n}": RegionSettings(variant=n) for n in NUMERALS},
    **{f"he-{n}": HeadRegionSettings(preset=n) for n in NUMERALS},
    **{f"pso-{variant}": SwarmSettings(variant=variant) for variant in VARIANTS},
    **{f"pso-{walls}": SwarmSettings(walls=walls) for walls in WALLS},
    "pso-height": SwarmSettings(height_bias=True, vertical_inertia=0.4),
    "locust-whole-curves": LocustSettings(notch=0),
    **SEVERAL,
}
FUNCTIONS = {
    GridSettings: search_grid,
    RegionSettings: contract_region,
    HeadRegionSettings: contract_around_heads,
    SwarmSettings: search_by_swarm,
    LocustSettings: search_by_locusts,
    NichingSettings: search_by_niches,
    WaveSettings: search_by_waves,
}
SOURCES = np.array([[2.0, 1.4, 1.6], [4.4, 3.1, 1.3], [1.6, 3.5, 1.5]])
every_search = pytest.mark.parametrize("search", SEARCHES.values(), ids=SEARCHES)


def find(search, objective, seed=0, low=LOW, high=HIGH, budget=None, **request):
    request = Request(low, high, budget or search.budget, **request)
    return FUNCTIONS[type(search)](search, objective, request, np.random.default_rng(seed))


@every_search
def test_finds_the_peak_and_reports_its_power(search):
    errors = []
    for seed, source in enumerate(np.tile(SOURCES, (2, 1))):
        objective = objective_of([source], [1])
        positions, powers = find(search, objective, seed)
        assert powers == pytest.approx(objective.at(positions), abs=1e-5)
        errors.append(np.linalg.norm(positions[0] - source))
    assert np.sort(errors)[-2] < 0.15  # a stochastic search may miss once


@every_search
def test_a_seed_fixes_the_result(search):
    one, other = (find(search, objective_of(SOURCES, [0.3] * 3), 7, count=3) for _ in range(2))
    np.testing.assert_array_equal(one.positions, other.positions)


@every_search
@pytest.mark.parametrize("budget", [3, 17, 100, 777, 4000])
def test_keeps_to_its_budget_and_its_box(search, budget):
    objective, low, high = objective_of(SOURCES, [0.3] * 3), np.array([2.2, 0, 1.51]), HIGH.copy()
    high[2] = 1.51
    positions, powers = find(search, objective, 1, low, high, budget, count=4, known=SOURCES)
    assert objective.evaluations <= budget
    assert len(positions) <= 4
    assert ((low <= positions) & (positions <= high)).all()
    assert list(powers) == sorted(powers, reverse=True)
    assert np.isfinite(powers).all()


@every_search
@pytest.mark.parametrize("level", [0, 9000])
def test_a_flat_objective_ends_it_with_no_peak(search, level):
    objective = Objective.of(PAIRS, np.full(len(PAIRS.lags.lags), level, np.int16))
    assert len(find(search, objective, count=3).positions) == 0
    assert objective.evaluations <= (30_000 if isinstance(search, GridSettings) else 3000)


@pytest.mark.parametrize(("name", "least"), [("locust", 1), ("niching", 0.8), ("wosp", 0.5)])
def test_several_peaks_are_found_once_each(name, least):
    found = []
    for seed in range(5):
        peaks = find(SEVERAL[name], objective_of(SOURCES, [0.4, 0.3, 0.3]), seed, count=5)
        near = np.linalg.norm(peaks.positions[:, None, :2] - SOURCES[:, :2], axis=2) < 0.2
        assert near.sum(axis=0).max() <= 1
        found.append(near.any(axis=0))
    assert np.mean(found) >= least
