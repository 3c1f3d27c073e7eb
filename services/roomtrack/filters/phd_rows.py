"""From a GM-PHD's estimates, which come and go with every syllable, to steady rows."""

from dataclasses import dataclass

import numpy as np

from roomtrack.core.messages import PAUSE, Track
from roomtrack.filters.gmphd import Estimate


@dataclass
class _Talker:
    estimate: Estimate
    silent_steps: int = 0


class PhdRows:
    """Keeps a talker active through a pause, and remembers them for `memory` seconds.

    A new label within `reach` metres of a talker whom the filter has lost is that talker again.
    """

    def __init__(self, size: np.ndarray, step: float, reach: float, memory: float) -> None:
        self._size, self._step, self._reach, self._memory = size, step, reach, max(memory, PAUSE)
        self._talkers: dict[int, _Talker] = {}
        self._last_id = 0

    def step(self, time: float, estimates: list[Estimate]) -> list[Track]:
        for talker in self._talkers.values():
            talker.silent_steps += 1
        ids = {talker.estimate.label: id_ for id_, talker in self._talkers.items()}
        for estimate in sorted(estimates, key=lambda each: each.label not in ids):
            if id_ := ids.get(estimate.label) or self._id_for(estimate):
                self._talkers[id_] = _Talker(estimate)
        self._talkers = {
            id_: talker
            for id_, talker in self._talkers.items()
            if talker.silent_steps * self._step <= self._memory and not self._displaced(talker)
        }
        return [self._row(time, id_, talker) for id_, talker in self._talkers.items()]

    def _id_for(self, estimate: Estimate) -> int | None:
        """None for a second estimate of someone who already has one in this step."""
        gaps = {id_: _gap(estimate, talker.estimate) for id_, talker in self._talkers.items()}
        near = sorted((id_ for id_ in gaps if gaps[id_] <= self._reach), key=gaps.__getitem__)
        if near:
            return near[0] if self._talkers[near[0]].silent_steps else None
        self._last_id += 1
        return self._last_id

    def _displaced(self, talker: _Talker) -> bool:
        """Whether someone else is now heard right where this silent talker was."""
        return talker.silent_steps * self._step >= PAUSE and any(
            not other.silent_steps and _gap(talker.estimate, other.estimate) <= self._reach / 2
            for other in self._talkers.values()
        )

    def _row(self, time: float, id_: int, talker: _Talker) -> Track:
        _, _, mean, covariance = talker.estimate
        silence = talker.silent_steps * self._step
        position = np.clip(mean[:3] + mean[3:6] * min(silence, PAUSE), 0, self._size)
        active = silence < PAUSE
        velocity = np.where(active, mean[3:6], 0.0)
        return Track(time, id_, position, velocity, covariance[:3, :3].copy(), active)


def _gap(one: Estimate, other: Estimate) -> float:
    return float(np.hypot(*(one.mean[:2] - other.mean[:2])))
