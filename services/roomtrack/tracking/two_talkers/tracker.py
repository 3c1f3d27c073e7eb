"""Starting, pausing and restarting the two talkers' filters (Antonacci et al. 2007, §3 and §4)."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from roomtrack.messages import Track
from roomtrack.tracking.floor_grid import FloorGrid
from roomtrack.tracking.two_talkers.cues import Cues, agreement, pair_logs
from roomtrack.tracking.two_talkers.followers import Follower

TALKERS = 2  # a 2×2 demixer has no third delay to give
STABLE_TIME = 0.6  # s over which pairs must agree on a place before a filter starts there
STABLE = 0.2  # the agreement that they must reach
HEARD = 0.15  # the agreement in one step that shows a talker to be speaking
DISPLACE = 1.3  # how much more it takes to start a stranger in place of a silent talker
STEP_SPREAD = 0.08  # m that a talker may be from its extrapolation while it is heard
DRIFT = 0.25  # m/s by which that grows while it is not
WIDEST_SPREAD = 0.5
VELOCITY_TIME = 1.5  # s over which the velocity is averaged
COASTING_TIME = 3.0  # s in which it fades during a pause
SAME_TALKER = 0.7  # m, to which a pause adds twice its spread
HEIGHT_SPREAD = 0.25  # m; height is assumed, not estimated


@dataclass(eq=False)
class _Talker:
    id: int
    follower: Follower
    place: np.ndarray  # (2,)
    evidence: float  # agreement, averaged over STABLE_TIME
    velocity: np.ndarray = field(default_factory=lambda: np.zeros(2))
    unheard: float = 0.0  # seconds

    @property
    def spread(self) -> float:
        return min(STEP_SPREAD + DRIFT * self.unheard, WIDEST_SPREAD)


class TwoTalkers:
    def __init__(
        self,
        size: np.ndarray,
        grid: FloorGrid,
        start: Callable[[np.ndarray], Follower],
        step: float,
        hold: float,
        memory: float,
    ) -> None:
        self._floor, self._grid, self._start = size[:2], grid, start
        self._step, self._hold, self._memory = step, hold, memory
        self._talkers: list[_Talker] = []
        self._unexplained = np.zeros(len(grid.points))  # like a talker's evidence, for each point
        self._last_id = 0

    def step(self, time: float, cues: Cues) -> list[Track]:
        claims = [self._claims(talker, cues) for talker in self._talkers]
        for index, talker in enumerate(self._talkers):
            # A delay that suits the other talker better is the other's.
            others = sum(claims[:index] + claims[index + 1 :], np.zeros_like(cues.trust))
            self._follow(talker, cues.without(np.maximum(others - claims[index], 0)))
        self._talkers = [talker for talker in self._talkers if talker.unheard <= self._memory]
        for talker in self._talkers:
            cues = cues.without(self._claims(talker, cues))
        self._look_for_talker(cues)
        return [self._row(time, talker, cues) for talker in self._talkers]

    def _claims(self, talker: _Talker, cues: Cues) -> np.ndarray:
        return cues.matches(talker.place) ** 0.25 * (talker.unheard <= self._hold)

    def _follow(self, talker: _Talker, cues: Cues) -> None:
        offset = talker.velocity * self._step
        expected = np.clip(talker.place + offset, 0, self._floor)
        talker.follower.shift(expected - talker.place)
        found = np.clip(talker.follower.follow(cues, expected, talker.spread), 0, self._floor)
        agreed = float(agreement(pair_logs(cues.matches(found), cues.trust)))
        talker.evidence += (agreed - talker.evidence) * self._step / STABLE_TIME
        pausing = talker.unheard > self._hold
        if agreed > HEARD * (2 if pausing else 1):
            talker.velocity = talker.velocity + (found - expected) / (
                VELOCITY_TIME + talker.unheard
            )
            talker.place, talker.unheard = found, 0.0
        else:
            talker.follower.shift(expected - found)
            talker.velocity = talker.velocity * np.exp(-self._step / COASTING_TIME)
            talker.place, talker.unheard = expected, talker.unheard + self._step

    def _look_for_talker(self, cues: Cues) -> None:
        """Start a filter where the delays that no talker explains have crossed for a while."""
        grid = self._grid
        errors = grid.delays.T[..., None] - cues.delays
        matches = np.exp(-np.minimum(np.square(errors) / (2 * grid.variances.T[..., None]), 50))
        agreed = agreement(pair_logs(matches, cues.trust))
        self._unexplained += (agreed - self._unexplained) * self._step / STABLE_TIME
        best = int(self._unexplained.argmax())
        evidence = float(self._unexplained[best])
        if evidence < STABLE:
            return
        fits = matches[best] * cues.trust
        place = cues.triangulate(grid.points[best, :2], fits.argmax(axis=1), fits.max(axis=1))
        self._settle(np.clip(place, 0, self._floor), evidence)

    def _settle(self, place: np.ndarray, evidence: float) -> None:
        """Give a new crossing to the talker who has lost it, or else to a stranger."""
        weaker = [talker for talker in self._talkers if talker.evidence < evidence / DISPLACE]
        near = [t for t in weaker if np.hypot(*(t.place - place)) < SAME_TALKER + 2 * t.spread]
        if near:
            leaving = min(near, key=lambda talker: np.hypot(*(talker.place - place)))
            self._talkers.remove(leaving)
            number = leaving.id
        else:
            if len(self._talkers) == TALKERS:
                if not weaker or evidence < STABLE * DISPLACE:
                    return
                self._talkers.remove(min(weaker, key=lambda talker: talker.evidence))
            number = self._last_id = self._last_id + 1
        self._talkers.append(_Talker(number, self._start(place), place, evidence))
        self._unexplained *= 0.5

    def _row(self, time: float, talker: _Talker, cues: Cues) -> Track:
        covariance = np.diag(np.square([talker.spread, talker.spread, HEIGHT_SPREAD]))
        velocity, active = np.append(talker.velocity, 0), talker.unheard <= self._hold
        return Track(time, talker.id, cues.raised(talker.place), velocity, covariance, active)
