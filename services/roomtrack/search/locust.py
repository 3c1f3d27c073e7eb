"""Locust Swarms: swarm after swarm, each repelled by the peaks so far (Hughes §6.1.3, §6.2)."""

from functools import partial

import numpy as np
from pydantic import Field

from roomtrack.search.base import (
    Budget,
    Peaks,
    Request,
    floor_distances,
    is_flat,
)
from roomtrack.search.flight import (
    Iterations,
    Particles,
    Patience,
    Repulsion,
    arena_of,
    random_velocities,
)
from roomtrack.search.objective import Objective
from roomtrack.search.pso import InertiaSettings, converge, rules_of
from roomtrack.search.several import (
    SeveralPeaksSettings,
    explained,
    several_peaks,
    start_near_known,
)

NEAR_KNOWN = 20  # scouts around each known talker
RIM = 1.1  # a best this close to the edge of another peak's space lies on that peak's flank


class LocustSettings(SeveralPeaksSettings, InertiaSettings):
    budget: Budget = 60_000
    particles: Particles = 15
    iterations: Iterations = 150
    patience: Patience = 20
    scouts: int = Field(
        500, ge=2, le=100_000, description="R: points tried, of which the best start a swarm."
    )
    scout_gap: float = Field(
        0.01, ge=0, le=1, description="g: least offset of a scout, as a share of the room."
    )
    scout_spread: float = Field(
        0.3, ge=0, le=2, description="s: deviation of a scout's offset, as a share of the room."
    )
    launch_speed: float = Field(
        0.1, ge=0, le=5, description="v: first velocity, as a share of the offset (eq. 6.11)."
    )
    repulsion: Repulsion = 0.025


def _candidates(
    settings: LocustSettings, objective: Objective, request: Request, rng: np.random.Generator
) -> Peaks:
    arena, rules, space = (
        arena_of(settings, request),
        rules_of(settings),
        float(settings.personal_space),
    )
    end = objective.evaluations + request.budget
    found, heights = np.zeros((0, 3)), []
    while len(found) < request.count and objective.evaluations + 2 <= end:
        count = min(settings.scouts, (end - objective.evaluations) // 2)
        scouts, velocities = _scouts(settings, request, found, count, rng)
        start_near_known(scouts, request, NEAR_KNOWN, rng)
        powers = objective.at(scouts)
        if is_flat(powers):
            break
        powers[(floor_distances(scouts, found) <= space).any(axis=1)] = -np.inf
        best = np.argsort(-powers)[: settings.particles]
        swarm = scouts[best], velocities[best], powers[best]
        place, power = converge(
            objective, arena, rules, swarm, found, float(settings.repulsion), space, end, rng
        )
        on_flank = (floor_distances(place[None], found) < RIM * space).any()
        found = np.vstack([found, place])
        heights.append(-np.inf if on_flank else power)
        objective = explained(settings, objective, place)
    return Peaks(found, np.array(heights))


def _scouts(
    settings: LocustSettings,
    request: Request,
    found: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Positions and velocities: uniform at first, then leaving the last peak (eq. 6.10)."""
    if not len(found):
        return request.uniform(count, rng), random_velocities(settings, count, rng)
    extent = request.high - request.low
    normal = rng.standard_normal((count, 3))
    offsets = extent * (np.copysign(settings.scout_gap, normal) + settings.scout_spread * normal)
    wrapped = (found[-1] + offsets - request.low) % np.where(extent > 0, extent, 1)
    jitter = 0.05 * extent / 2 * rng.uniform(-1, 1, (count, 3))
    return request.low + wrapped, settings.launch_speed * offsets + jitter


search_by_locusts = partial(several_peaks, _candidates)
