"""Locust Swarms: swarm after swarm, each repelled by the peaks so far (Hughes §6.1.3, §6.2)."""

import numpy as np
from pydantic import Field

from roomtrack.search.base import (
    Budget,
    Peaks,
    Request,
    floor_distances,
    is_flat,
)
from roomtrack.search.flight import Iterations, Particles, Patience, Repulsion
from roomtrack.search.objective import Objective
from roomtrack.search.pso import InertialSwarm, converge
from roomtrack.search.several import SeveralPeaks, start_near_known

NEAR_KNOWN = 20  # scouts around each known talker
RIM = 1.1  # a best this close to the edge of another peak's space lies on that peak's flank


class LocustSwarms(SeveralPeaks, InertialSwarm):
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

    def candidates(self, objective: Objective, request: Request, rng: np.random.Generator) -> Peaks:
        arena, rules, space = self.arena(request), self.rules(), float(self.personal_space)
        end = objective.evaluations + request.budget
        found, heights = np.zeros((0, 3)), []
        while len(found) < request.count and objective.evaluations + 2 <= end:
            count = min(self.scouts, (end - objective.evaluations) // 2)
            scouts, velocities = self._scouts(request, found, count, rng)
            start_near_known(scouts, request, NEAR_KNOWN, rng)
            powers = objective.at(scouts)
            if is_flat(powers):
                break
            powers[(floor_distances(scouts, found) <= space).any(axis=1)] = -np.inf
            best = np.argsort(-powers)[: self.particles]
            swarm = scouts[best], velocities[best], powers[best]
            place, power = converge(
                objective, arena, rules, swarm, found, float(self.repulsion), space, end, rng
            )
            on_flank = (floor_distances(place[None], found) < RIM * space).any()
            found = np.vstack([found, place])
            heights.append(-np.inf if on_flank else power)
            objective = self.explained(objective, place)
        return Peaks(found, np.array(heights))

    def _scouts(
        self, request: Request, found: np.ndarray, count: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Positions and velocities: uniform at first, then leaving the last peak (eq. 6.10)."""
        if not len(found):
            return request.uniform(count, rng), self.random_velocities(count, rng)
        extent = request.high - request.low
        normal = rng.standard_normal((count, 3))
        offsets = extent * (np.copysign(self.scout_gap, normal) + self.scout_spread * normal)
        wrapped = (found[-1] + offsets - request.low) % np.where(extent > 0, extent, 1)
        jitter = 0.05 * extent / 2 * rng.uniform(-1, 1, (count, 3))
        return request.low + wrapped, self.launch_speed * offsets + jitter
