import numpy as np
import pytest

from roomtrack.search.base import Request
from roomtrack.search.flight import arena_of, fly, random_velocities, repel
from roomtrack.search.locust import LocustSettings, search_by_locusts
from roomtrack.search.pso import SwarmSettings, converge, rules_of
from tests.search.fields import HIGH, LOW, objective_of

SOURCES = np.array([[2, 1.4, 1.6], [4.4, 3.1, 1.3], [1.6, 3.5, 1.5], [4.6, 1.2, 1.7], [3, 4, 1.2]])
REQUEST = Request(LOW, HIGH, 10_000)


@pytest.mark.parametrize(
    ("walls", "x", "speed", "evaluations"),
    [
        ("absorbing", 6.0, 0.0, 1),
        ("reflecting", 5.7, -0.5, 1),
        ("wraparound", 0.3, 0.5, 1),
        ("invisible", 6.3, 0.5, 0),
    ],
)
def test_boundary_rules_and_speed_limit(walls, x, speed, evaluations):
    objective, arena = objective_of(SOURCES[:1], [1]), arena_of(SwarmSettings(walls=walls), REQUEST)
    positions, velocities = np.array([[5.8, 2, 1.5]]), np.array([[9.0, 0.1, 0]])
    powers = fly(objective, arena, positions, velocities)
    assert positions[0] == pytest.approx([x, 2.1, 1.5])
    assert velocities[0] == pytest.approx([speed, 0.1, 0])
    assert objective.evaluations == np.isfinite(powers).sum() == evaluations


def test_repulsion_is_horizontal_and_inverse_square():
    positions, velocities = np.array([[0.5, 0, 2], [0, -1, 0]]), np.zeros((2, 3))
    repel(positions, velocities, np.array([[0.0, 0, 1]]), 0.025)
    assert velocities == pytest.approx(
        np.array([[0.1, 0, 0], [0, -0.025, 0]]), abs=1e-5
    )  # eq. 6.16


def test_clerc_has_the_usual_constriction():
    rules = rules_of(SwarmSettings(variant="clerc"))
    assert (rules.last_inertia, rules.own_pull) == pytest.approx((0.7298, 1.4962), abs=1e-4)


def test_swarm_follows_eq_5_9_and_5_11():
    search = SwarmSettings(
        vertical_inertia=0.2, iterations=8, inertia_iterations=5, walls="absorbing"
    )
    objective, rng = objective_of(SOURCES[:1], [1]), np.random.default_rng(0)
    x, v = REQUEST.uniform(6, rng), random_velocities(search, 6, rng)
    swarm, nothing = (x.copy(), v.copy(), objective.at(x)), np.zeros((0, 3))
    arena, rules, rng = arena_of(search, REQUEST), rules_of(search), np.random.default_rng(1)
    place, _ = converge(objective, arena, rules, swarm, nothing, 0.0, 0.0, 10_000, rng)

    bests, rng = x.copy(), np.random.default_rng(1)
    for t in range(8):
        inertia = (np.array([0.9, 0.9, 0.2]) - 0.4) * max(5 - t, 0) / 5 + 0.4
        r1, r2 = rng.random((3, 6, 2)).T
        leader = bests[objective.at(bests).argmax()]
        v = np.clip(inertia * v + 2 * r1 * (bests - x) + 2 * r2 * (leader - x), -0.5, 0.5)
        x, v = np.clip(x + v, LOW, HIGH), v * (np.clip(x + v, LOW, HIGH) == x + v)
        bests = np.where((objective.at(x) > objective.at(bests))[:, None], x, bests)
    assert swarm[0] == pytest.approx(x)
    assert place == pytest.approx(bests[objective.at(bests).argmax()])


def test_locust_cost_is_linear_in_talkers():
    costs = np.zeros(5)
    for count in range(1, 6):
        for seed in range(5):
            objective = objective_of(SOURCES[:count], [1 / count] * count)
            request = Request(LOW, HIGH, 60_000, count=count)
            search_by_locusts(LocustSettings(), objective, request, np.random.default_rng(seed))
            costs[count - 1] += objective.evaluations / 5
    assert np.corrcoef(np.arange(5), costs)[0, 1] > 0.99
    assert costs[4] < 6 * costs[0] < 20_000
