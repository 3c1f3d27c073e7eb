"""Fusion's half of the pipeline: aligned steps in, stored frames out."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace

from roomtrack.core.messages import Row
from roomtrack.pipeline.recipe import Recipe
from roomtrack.roles import DrawsHeatMap, ReadsAhead, SearchPool
from roomtrack.v1 import convert, tracks_pb2
from roomtrack_fusion import schema
from roomtrack_fusion.alignment import Step
from roomtrack_fusion.history import History
from roomtrack_serving.lifecycle import Throttle
from roomtrack_serving.recipes import rehearse

log = logging.getLogger(__name__)


class Tracker:
    """Blocks, so it runs on a thread of its own, and on that one only."""

    def __init__(
        self, recipe: Recipe, history: History, seed: int, pool: SearchPool | None
    ) -> None:
        self._recipe, self._history, self._seed, self._pool = recipe, history, seed, pool
        self._throttle = Throttle()
        self.restarts = 0
        self._start()

    def warm_up(self) -> None:
        spare = self._recipe.estimator()
        heard = [rehearse(self._recipe, array) for array in self._recipe.room.arrays]
        nothing = (None,) * len(heard)
        for number, observations in enumerate([nothing, *zip(*heard, strict=True), nothing], 1):
            spare.step(self._recipe.time_after(number), observations)
        if isinstance(spare, DrawsHeatMap):
            spare.heat_map()

    def track_live(self, step: Step) -> tracks_pb2.Frame:
        """Ids go on from those in the history. A room is not left untracked by one bad step."""
        try:
            rows = self.estimator.step(*step)
            if not all(map(_is_finite, rows)):
                raise FloatingPointError("a row holds NaN or infinity")
        except (ArithmeticError, ValueError):  # numpy's LinAlgError included
            if self._throttle.allows():
                log.exception("the method failed, so it starts afresh")
            self.restarts += 1
            self._start()
            rows = []
        rows = [replace(row, id=row.id + self._ids_before) for row in rows]
        return _frame(step.time, rows, self._history.append(rows))

    def track_replay(self, steps: Sequence[Step]) -> list[tracks_pb2.Frame]:
        if isinstance(self.estimator, ReadsAhead):
            self.estimator.read_ahead([step.observations for step in steps])
        tracked = [(step.time, self.estimator.step(*step)) for step in steps]
        new = [row for time, rows in tracked for row in self._history.not_yet_replayed(time, rows)]
        stored = self._history.append(new)
        return [_frame(time, rows, stored) for time, rows in tracked]

    def _start(self) -> None:
        self.estimator = self._recipe.estimator(self._seed, self._pool)
        self._ids_before = self._history.last_id


def _frame(time: float, rows: Sequence[Row], stored: bool) -> tracks_pb2.Frame:
    return convert.with_rows(tracks_pb2.Frame(time=time, stored=stored), rows)


def _is_finite(row: Row) -> bool:
    return all(math.isfinite(v) for v in schema.to_record(row) if isinstance(v, float))
