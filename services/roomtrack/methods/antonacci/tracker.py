"""Starting, pausing and restarting the two talkers' filters (Antonacci et al. 2007, §3 and §4)."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from roomtrack.core.messages import Track
from roomtrack.filters.floor_grid import FloorGrid
from roomtrack.methods.antonacci.cues import Cues
from roomtrack.methods.antonacci.followers import Follower

TALKERS = 2  # a 2×2 demixer separates no more
EVIDENCE_SECONDS = 0.6  # over which consensus on a place is averaged, as evidence
LEADING_TRUST = 0.6  # of the most in its pair; a delay with less may be an echo, and starts nothing
TAKEOVER_RATIO = 1.3  # times a talker's own evidence, to move or replace that talker
STEP_SPREAD = 0.15  # m that a talker may be from its extrapolation while it is heard
DRIFT = 0.25  # m/s by which that grows while it is not
WIDEST_SPREAD = 0.5
VELOCITY_SECONDS = 2.5  # over which the velocity is averaged
MERGING_DISTANCE = 0.3  # m within which two filters would follow one voice
HEIGHT_SPREAD = 0.25  # m; height is assumed, not estimated


@dataclass(frozen=True)
class Rules:
    """The settings of the same names."""

    start_evidence: float
    stranger_evidence: float
    heard_agreement: float
    slowing_seconds: float
    restart: bool
    reach: float
    hold: float
    memory: float


@dataclass(eq=False)
class _Talker:
    id: int
    follower: Follower
    place: np.ndarray  # (2,)
    evidence: float
    velocity: np.ndarray = field(default_factory=lambda: np.zeros(2))
    unheard: float = 0.0  # seconds

    @property
    def spread(self) -> float:
        return min(STEP_SPREAD + DRIFT * self.unheard, WIDEST_SPREAD)

    def distance(self, place: np.ndarray) -> float:
        return float(np.hypot(*(self.place - place)))


class TwoTalkers:
    """`start` makes the filter for a talker who was triangulated at some point."""

    def __init__(
        self,
        size: np.ndarray,
        grid: FloorGrid,
        start: Callable[[np.ndarray], Follower],
        step: float,
        rules: Rules,
    ) -> None:
        self._floor, self._grid, self._start = size[:2], grid, start
        self._step, self._rules, self._hold = step, rules, rules.hold
        self._talkers: list[_Talker] = []
        self._unexplained = np.zeros(len(grid.points))  # like a talker's evidence, for each point
        self._last_id = 0

    def step(self, time: float, cues: Cues) -> list[Track]:
        claims = [self._claims(talker, cues) for talker in self._talkers]
        if (
            len(claims) == TALKERS
            and self._talkers[0].distance(self._talkers[1].place) < MERGING_DISTANCE
        ):
            # Both filters would follow one voice for good, so the weaker coasts until they part.
            claims[int(np.argmin([talker.evidence for talker in self._talkers]))] *= 0
        for talker, own in zip(self._talkers, claims, strict=True):
            # A delay is the other talker's as far as it suits the other better.
            self._follow(talker, cues.without(np.max(claims, axis=0) - own))
        self._talkers = [each for each in self._talkers if each.unheard <= self._rules.memory]
        spare = cues.without(cues.trust < LEADING_TRUST * cues.trust.max(axis=1, keepdims=True))
        for talker in self._talkers:
            spare = spare.without(self._claims(talker, cues))
        if self._rules.restart or len(self._talkers) < TALKERS:
            self._look_for_talker(spare)
        return [self._row(time, talker, cues) for talker in self._talkers]

    def _claims(self, talker: _Talker, cues: Cues) -> np.ndarray:
        """The delays within about twice their error of a talker who is not pausing."""
        return cues.matches(talker.place) ** 0.25 * (talker.unheard <= self._hold)

    def _follow(self, talker: _Talker, cues: Cues) -> None:
        expected = np.clip(talker.place + talker.velocity * self._step, 0, self._floor)
        talker.follower.shift(expected - talker.place)
        found = talker.follower.follow(cues, expected, talker.spread)
        matches = cues.matches(found)
        news = float(cues.consensus(matches)) - talker.evidence
        talker.evidence += news * self._step / EVIDENCE_SECONDS
        needed = self._rules.heard_agreement * (2 if talker.unheard > self._hold else 1)
        if cues.agreement(matches, 1) > needed:
            talker.velocity += (found - expected) / (VELOCITY_SECONDS + talker.unheard)
            talker.place, talker.unheard = np.clip(found, 0, self._floor), 0.0
        else:
            talker.velocity *= np.exp(-self._step / self._rules.slowing_seconds)
            talker.place, talker.unheard = expected, talker.unheard + self._step
        talker.follower.shift(talker.place - found)

    def _look_for_talker(self, cues: Cues) -> None:
        """Triangulate where the delays that no talker explains have crossed for a while."""
        grid = self._grid
        squares = np.square(grid.delays.T[..., None] - cues.delays) / grid.variances.T[..., None]
        matches = np.exp(-0.5 * np.minimum(squares, 100))
        news = cues.consensus(matches) - self._unexplained
        self._unexplained += news * self._step / EVIDENCE_SECONDS
        best = int(self._unexplained.argmax())
        if self._unexplained[best] >= self._rules.start_evidence:
            fits = matches[best] * cues.trust
            place = cues.triangulate(grid.points[best, :2], fits.argmax(axis=1), fits.max(axis=1))
            self._settle(np.clip(place, 0, self._floor), float(self._unexplained[best]))

    def _settle(self, place: np.ndarray, evidence: float) -> None:
        """Give a new crossing to the talker who has lost it, or else to a stranger."""
        weaker = [talker for talker in self._talkers if TAKEOVER_RATIO * talker.evidence < evidence]
        if near := [t for t in weaker if t.distance(place) < self._rules.reach + 2 * t.spread]:
            lost = min(near, key=lambda talker: talker.distance(place))
            self._talkers.remove(lost)
            number = lost.id
        else:
            if len(self._talkers) == TALKERS:
                if not weaker or evidence < self._rules.stranger_evidence:
                    return
                self._talkers.remove(min(weaker, key=lambda talker: talker.evidence))
            number = self._last_id = self._last_id + 1
        self._talkers.append(_Talker(number, self._start(place), place, evidence))
        self._unexplained *= 0.5  # or the same crossing would start the other talker too

    def _row(self, time: float, talker: _Talker, cues: Cues) -> Track:
        covariance = np.diag(np.square([talker.spread, talker.spread, HEIGHT_SPREAD]))
        velocity, active = np.append(talker.velocity, 0), talker.unheard <= self._hold
        return Track(time, talker.id, cues.raised(talker.place), velocity, covariance, active)
