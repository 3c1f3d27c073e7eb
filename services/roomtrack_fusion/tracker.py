"""Fusion's half of the pipeline: aligned steps in, stored frames out."""

import logging
import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace

from roomtrack.core.messages import Row
from roomtrack.pipeline.recipe import Recipe
from roomtrack.roles import Correction, DrawsHeatMap, ReadsAhead, Remembers, SearchPool, TruesUp
from roomtrack.room.zoning import Zoning
from roomtrack_fusion.alignment import Step
from roomtrack_fusion.history import schema
from roomtrack_fusion.history.journal import Moment
from roomtrack_fusion.history.store import History
from roomtrack_serving.lifecycle import Throttle
from roomtrack_serving.recipes import rehearse

log = logging.getLogger(__name__)

REMEMBER_EVERY = 3.0  # s; also whenever somebody new is shown
RELAPSE = 10.0  # s; a method that fails again this soon may have been failed by its memories


class Tracker:
    """Blocks, so it runs on a thread of its own, and on that one only."""

    def __init__(
        self, recipe: Recipe, history: History, seed: int, pool: SearchPool | None, replay: bool
    ) -> None:
        self._recipe, self._seed, self._pool, self._replay = recipe, seed, pool, replay
        self._journal, self._throttle = history.journal, Throttle()
        self._seen_at: float = history.database.note("people_seen", [time.time()])[0]
        self._zoning = Zoning(recipe.room.zones)
        self._steps_between = max(round(REMEMBER_EVERY / recipe.time_after(1)), 1)
        self._steps, self._failed_at = 0, -math.inf
        self.corrections: Mapping[str, Correction] = {}  # any thread may read it
        self._shown: set[int] = set()  # when the memories were last taken
        self.restarts = 0

    def warm_up(self) -> None:
        """Compile the method, and make the estimator."""
        spare = self._recipe.estimator()
        heard = [rehearse(self._recipe, array) for array in self._recipe.room.arrays]
        nothing = (None,) * len(heard)
        for number, observations in enumerate([nothing, *zip(*heard, strict=True), nothing], 1):
            spare.step(self._recipe.time_after(number), observations)
        if isinstance(spare, DrawsHeatMap):
            spare.heat_map()
        self._start(self._journal.people, max(time.time() - self._seen_at, 0))

    def track_live(self, step: Step) -> Moment:
        """Ids go on from those in the history. A room is not left untracked by one bad step."""
        self._steps += 1
        now, people = self._journal.vacant(step.time), None
        try:
            rows = self.estimator.step(now, step.observations)
            if not all(map(_is_finite, rows)):
                raise FloatingPointError("a row holds NaN or infinity")
            if self._ids_before:
                rows = [replace(row, id=row.id + self._ids_before) for row in rows]
            rows = self._zoning.apply(rows)
            ids = {row.id for row in rows}
            if self._steps % self._steps_between == 0 or not ids <= self._shown:
                self._note_corrections()
                people, self._shown = self._memories(), ids
        except (ArithmeticError, ValueError):  # numpy's LinAlgError included
            self._restart()
            rows = []
        return self._journal.append([(now, rows)], people)[0]

    def track_replay(self, steps: Sequence[Step]) -> list[Moment]:
        if isinstance(self.estimator, ReadsAhead):
            self.estimator.read_ahead([step.observations for step in steps])
        tracked = [(step.time, self._zoning.apply(self.estimator.step(*step))) for step in steps]
        self._note_corrections()
        return self._journal.append(tracked)

    def wind_up(self) -> Moment:
        return self._journal.wind_up(self._memories() if self._steps else None)

    def _start(self, people: Mapping[int, str], away: float) -> None:
        self.estimator = self._recipe.estimator(self._seed, self._pool)
        self._ids_before = self._journal.last_id
        self._shown = set()
        if isinstance(self.estimator, Remembers) and not self._replay:
            self.estimator.recall(people, away, self._journal.last_id)
            self._ids_before = 0

    def _restart(self) -> None:
        if self._throttle.allows():
            log.exception("the method failed, so it starts afresh")
        self.restarts += 1
        now = self._recipe.time_after(self._steps)
        self._start(self._journal.people if now - self._failed_at > RELAPSE else {}, 0)
        self._failed_at = now

    def _memories(self) -> Mapping[int, str] | None:
        if not isinstance(self.estimator, Remembers):
            return None
        return {int(talker): memory for talker, memory in self.estimator.memories().items()}

    def _note_corrections(self) -> None:
        if isinstance(self.estimator, TruesUp):
            self.corrections = dict(self.estimator.corrections())


def _is_finite(row: Row) -> bool:
    return all(math.isfinite(v) for v in schema.to_record(row) if isinstance(v, float))
