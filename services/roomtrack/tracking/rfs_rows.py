"""Stable ids and the `active` flag for the RFS filter, whose talkers have neither."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from roomtrack.messages import Track
from roomtrack.tracking.rfs import Talker

GATE = 0.7  # m from where a talker was last heard within which it keeps its id
WALKING_SPEED = 0.5  # m/s by which the gate widens in silence, up to twice its size
EVIDENCE_TIME = 0.15  # s
NEW_EVIDENCE = 1.2  # steps' worth of delays from every pair that earn an id
HEARD_EVIDENCE = 0.7  # and that show a known talker to be speaking


@dataclass(eq=False)
class _Known:
    talker: Talker
    id: int = 0  # until confirmed
    evidence: float = 0.0
    unseen: float = 0.0  # seconds since the filter gave it a delay
    unheard: float = 0.0  # seconds since its evidence was enough


class RfsRows:
    """The filter drops a talker within a breath, so its talkers are matched to remembered ones."""

    def __init__(self, pairs: int, step: float, hold: float, memory: float) -> None:
        self._pairs, self._step, self._hold, self._memory = pairs, step, hold, memory
        self._known: list[_Known] = []
        self._last_id = 0

    def step(self, time: float, talkers: Sequence[Talker]) -> list[Track]:
        for known in self._known:
            known.evidence *= np.exp(-self._step / EVIDENCE_TIME)
            known.unseen += self._step
            known.unheard += self._step
        talkers = [talker for talker in talkers if talker.support > 0.5]
        for talker, known in zip(talkers, self._match(talkers), strict=True):
            known.talker, known.unseen = talker, 0.0
            known.evidence += talker.support / self._pairs
            if talker.support > 1.5 and known.evidence >= (
                HEARD_EVIDENCE if known.id else NEW_EVIDENCE
            ):
                known.unheard = 0.0
                if not known.id:
                    known.id = self._last_id = self._last_id + 1
        self._known = [
            known
            for known in self._known
            if (known.unheard <= self._memory if known.id else known.unseen <= EVIDENCE_TIME)
        ]
        return [self._row(time, known) for known in self._known if known.id]

    def _match(self, talkers: Sequence[Talker]) -> list[_Known]:
        """The remembered talker that each of the filter's continues, or else a new one."""
        matches: dict[int, _Known] = {}
        if talkers and self._known:
            here = np.array([talker.mean[:2] for talker in talkers])
            there = np.array([known.talker.mean[:2] for known in self._known])
            apart = np.linalg.norm(here[:, None] - there, axis=2)
            drift = np.array([min(WALKING_SPEED * known.unseen, GATE) for known in self._known])
            # Of two that are as near, the one confirmed and seen lately is the likelier.
            handicap = drift / 2 + [GATE / 2 * (not known.id) for known in self._known]
            within = apart < GATE + drift
            costs = np.where(within, apart + handicap, 4 * GATE)
            for row, column in zip(*linear_sum_assignment(costs), strict=True):
                if within[row, column]:
                    matches[row] = self._known[column]
        for row, talker in enumerate(talkers):
            if row not in matches:
                matches[row] = _Known(talker)
                self._known.append(matches[row])
        return [matches[row] for row in range(len(talkers))]

    def _row(self, time: float, known: _Known) -> Track:
        mean, active = known.talker.mean, known.unheard <= self._hold
        drift = np.square(min(WALKING_SPEED * known.unseen, GATE)) * np.diag([1.0, 1, 0])
        return Track(
            time, known.id, mean[:3], mean[3:] * active, known.talker.covariance + drift, active
        )
