"""Stable ids and the `active` flag for the RFS filter, whose talkers have neither.

The filter drops a talker within a breath and gives birth to it again, and it believes in an echo
for a step or two. So its talkers are matched to known ones, and must earn their ids.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from roomtrack.core.messages import Track
from roomtrack.methods.zhong.rfs import Talker

GATE = 0.5  # m from where a talker was last seen within which it keeps its id
WALKING_SPEED = 1.0  # m/s by which the gate widens in silence
WIDEST_GATE = 1.2
SEEN = 0.3  # the support that moves a talker's row
HEARD = 0.14  # the support per pair that can show it to be speaking
EVIDENCE_TIME = 0.15  # s over which support per pair is summed, as evidence
NEW_EVIDENCE = 0.4  # earns an id
HEARD_EVIDENCE = 0.2  # keeps a talker active
COAST = 0.9  # of its velocity that an active talker keeps in a step without delays
HOLD_PER_STEP = 0.3  # s; a talker heard in only a few steps is not held for long


@dataclass(eq=False)
class _Known:
    talker: Talker
    id: int = 0  # until earned
    evidence: float = 0.0
    age: float = 0.0
    unseen: float = 0.0  # seconds since the filter gave it a delay
    unheard: float = 0.0  # seconds since its evidence was enough
    hold: float = 0.0

    @property
    def active(self) -> bool:
        return bool(self.id) and self.unheard <= self.hold

    @property
    def gate(self) -> float:
        return min(GATE + WALKING_SPEED * self.unseen, WIDEST_GATE)

    def distance(self, talker: Talker) -> float:
        return float(np.hypot(*(self.talker.mean[:2] - talker.mean[:2])))


class RfsRows:
    def __init__(
        self, size: np.ndarray, pairs: int, step: float, hold: float, memory: float
    ) -> None:
        self._size, self._pairs, self._step = size, pairs, step
        self._hold, self._memory = hold, memory
        self._known: list[_Known] = []
        self._last_id = 0

    def step(self, time: float, talkers: Sequence[Talker]) -> list[Track]:
        for known in self._known:
            self._coast(known)
        talkers = [talker for talker in talkers if talker.support > SEEN]
        matches = self._match(talkers)
        for talker, known in zip(talkers, matches, strict=True):
            known.talker, known.unseen = talker, 0.0
            known.evidence += talker.support / self._pairs
        for known in matches:
            needed = HEARD_EVIDENCE if known.id else NEW_EVIDENCE
            if known.talker.support > HEARD * self._pairs and known.evidence >= needed:
                known.id = known.id or self._id_for(known)
                known.unheard, known.hold = 0.0, min(known.hold + HOLD_PER_STEP, self._hold)
        self._known = [
            known
            for known in self._known
            if (known.unheard <= self._memory if known.id else known.unseen <= EVIDENCE_TIME)
        ]
        return [_row(time, known) for known in self._known if known.id]

    def _coast(self, known: _Known) -> None:
        known.evidence *= np.exp(-self._step / EVIDENCE_TIME)
        known.age += self._step
        known.unseen += self._step
        known.unheard += self._step
        place, velocity = known.talker.mean[:3], known.talker.mean[3:] * known.active * COAST
        place = np.clip(place + velocity * self._step, 0, self._size)
        known.talker = replace(known.talker, mean=np.concatenate([place, velocity]))

    def _match(self, talkers: Sequence[Talker]) -> list[_Known]:
        """The active or unproven talker that each of the filter's continues, or a new one."""
        open_ = [known for known in self._known if known.active or not known.id]
        costs = np.full((len(talkers), len(open_)), 4 * WIDEST_GATE)
        for row, column in np.ndindex(costs.shape):
            known = open_[column]
            if (distance := known.distance(talkers[row])) < known.gate:
                costs[row, column] = distance + GATE * (not known.id)
        matches = [_Known(talker) for talker in talkers]
        for row, column in zip(*linear_sum_assignment(costs), strict=True):
            if costs[row, column] < 4 * WIDEST_GATE:
                matches[row] = open_[column]
        self._known += [known for known in matches if known not in open_]
        return matches

    def _id_for(self, proven: _Known) -> int:
        """That of the nearest talker unheard since this one appeared, or else a new one."""
        absent = [
            known
            for known in self._known
            if known.id
            and known.unheard > proven.age
            and known.distance(proven.talker) < known.gate
        ]
        if not absent:
            self._last_id += 1
            return self._last_id
        returning = min(absent, key=lambda known: known.distance(proven.talker))
        self._known.remove(returning)
        proven.hold = returning.hold
        return returning.id


def _row(time: float, known: _Known) -> Track:
    mean = known.talker.mean
    drift = np.square((known.gate - GATE) / 2) * np.diag([1.0, 1, 0])
    return Track(time, known.id, mean[:3], mean[3:], known.talker.covariance + drift, known.active)
