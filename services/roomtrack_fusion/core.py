"""Fusion's state and its loop: align, track, store, publish."""

import asyncio
import logging
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any, TypeVar

from grpc import StatusCode
from prometheus_client import CollectorRegistry, Histogram

from roomtrack.core.errors import InputError
from roomtrack.pipeline.recipe import Recipe
from roomtrack.roles import SearchPool
from roomtrack.v1 import convert, tracks_pb2
from roomtrack.v1.codec import Codec
from roomtrack_fusion.alignment import LiveAligner, ReplayAligner, Step
from roomtrack_fusion.arrays import ArraySeat, Playback
from roomtrack_fusion.feed import Feed
from roomtrack_fusion.history.journal import Moment
from roomtrack_fusion.history.store import History
from roomtrack_fusion.listening import Listeners
from roomtrack_fusion.stamps import Stamps
from roomtrack_fusion.tracker import Tracker
from roomtrack_fusion.warnings import RecentWarnings
from roomtrack_serving.clock import Clock
from roomtrack_serving.lifecycle import Changes, Throttle, first_of
from roomtrack_serving.recipes import describe
from roomtrack_serving.rpc import Refusal

log = logging.getLogger(__name__)

Result = TypeVar("Result")

TIDY_EVERY = 3.0  # s
_BUCKETS = (0.002, 0.005, 0.01, 0.02, 0.035, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.5, 1.0)


@dataclass(frozen=True)
class Options:
    seed: int = 0
    replay: bool = False
    deadline: float = 0.15  # s
    database: Path | None = None
    retention_days: float = 7.0  # 0 keeps everything
    method_overridden: bool = False
    pool: SearchPool | None = None
    same_room: bool = False  # take the history even if another room seems to have written it
    earlier_default: Recipe | None = None  # taken once an edge comes that runs it


class Fusion:
    """Used from the event loop only. The estimator has a thread, so edges are always heard."""

    def __init__(
        self, recipe: Recipe, options: Options, history: History, registry: CollectorRegistry
    ) -> None:
        self.options, self.history = options, history
        arrays, step, journal = recipe.room.arrays, recipe.time_after(1), history.journal
        self.clock, self.feed = Clock(), Feed(journal.cursors, journal.number)
        self._stamps = Stamps(step, journal.last_time)
        self.seats = [ArraySeat(i, a, Codec(recipe.layout(a))) for i, a in enumerate(arrays)]
        self.listeners = Listeners(recipe.room, self.seats, self.clock)
        self.playback = Playback(self.seats)
        self._take_up(recipe, self._tracker_for(recipe))
        self.earlier_default = options.earlier_default  # None once fusion runs it
        self.superseded: str | None = None  # the method that gave way to it
        self._successor: Recipe | None = None
        self._notes: list[str] = []
        self.finished = False
        self.unstored_frames = 0
        self.stopping: tuple[StatusCode, str] | None = None
        self._changes = Changes()
        self._thread = ThreadPoolExecutor(1, "tracker")
        self._warnings = RecentWarnings()
        self._latency, self._step_time = (
            Histogram(f"roomtrack_fusion_{name}_seconds", text, buckets=_BUCKETS, registry=registry)
            for name, text in (
                ("latency", "From the end of a step's audio to its frame, unless the room rests"),
                ("step", "Time taken to track and store one live step"),
            )
        )

    def status(self) -> tracks_pb2.Status:
        now, corrections = self.clock.now(), self.tracker.corrections
        paces = self.aligner.paces if isinstance(self.aligner, LiveAligner) else []
        return tracks_pb2.Status(
            arrays=[
                seat.status(now, pace, corrections.get(seat.array.name))
                for seat, pace in zip_longest(self.seats, paces)
            ],
            warnings=[
                *(*self.history.warnings, *self._stamps.warnings),
                *(*self._notes, *self._warnings.messages()),
            ],
            finished=self.finished,
        )

    async def between_steps(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """Call something that touches the estimator."""
        return await asyncio.wrap_future(self._thread.submit(function, *arguments))

    async def run(self) -> None:
        """Returns only by an error or by being cancelled, after which open calls are ended."""
        stopping = (StatusCode.UNAVAILABLE, "fusion is stopping.")
        try:
            with self._warnings:
                await self._track()
                if self._successor:
                    await self._change_method(self._successor)
                    await self._track()
                await asyncio.Future()
        except InputError as error:
            stopping = (StatusCode.FAILED_PRECONDITION, str(error))
            raise
        finally:
            self.stopping = stopping
            self._changes.notify()
            self.feed.close()

    def fall_back(self, array: str) -> None:
        """Change to the earlier default, for that array's edge. Every edge is sent away for it."""
        assert self.earlier_default
        self._successor, self.superseded = self.earlier_default, self.recipe.name
        self._notes.append(
            f"fusion runs {self._successor.name!r} in place of {self.superseded!r}, because the "
            f"edge of array {array!r} does. Upgrade that edge, then restart fusion."
        )
        log.warning("%s", self._notes[-1])
        self._changes.notify()

    def refuse_if_closed(self) -> None:
        """To edges."""
        if self.stopping:
            raise Refusal(*self.stopping)
        if self._successor:
            raise Refusal(StatusCode.UNAVAILABLE, "fusion is changing its method.")

    async def refuse_when_closed(self) -> None:
        await self._changes.until(lambda: self.stopping or self._successor)
        self.refuse_if_closed()

    async def tidy_history(self) -> None:
        while True:
            more = await asyncio.to_thread(self.history.tidy, self.options.retention_days * 86400)
            await asyncio.sleep(0.02 if more else TIDY_EVERY)

    def close(self) -> None:
        self._thread.shutdown()
        if not self.options.replay:  # an interrupted replay goes on where it was
            self.tracker.wind_up()

    def _tracker_for(self, recipe: Recipe) -> Tracker:
        options = self.options
        return Tracker(recipe, self.history, options.seed, options.pool, options.replay)

    def _take_up(self, recipe: Recipe, tracker: Tracker) -> None:
        options, step = self.options, recipe.time_after(1)
        self.recipe, self.tracker = recipe, tracker
        self._stamps.step = self.history.journal.step = step
        self.aligner: LiveAligner | ReplayAligner = (
            ReplayAligner(len(self.seats), recipe.time_after)
            if options.replay
            else LiveAligner(len(self.seats), step, options.deadline, self.clock.now)
        )
        self.setup = tracks_pb2.Setup(
            room=convert.to_room(recipe.room),
            method=describe(recipe),
            output=f"OUTPUT_{recipe.method.output.upper()}",
            step=step,
            replay=options.replay,
            method_overridden=options.method_overridden,
        )

    async def _change_method(self, recipe: Recipe) -> None:
        """The ports stay open, and readers' streams go on."""
        tracker = self._tracker_for(recipe)
        await self.between_steps(tracker.warm_up)
        for seat in self.seats:
            seat.codec, seat.finished = Codec(recipe.layout(seat.array)), False
        self._take_up(recipe, tracker)
        self._successor = self.earlier_default = None

    async def _track(self) -> None:
        """Until the method is to change, or a replay ends."""
        if isinstance(self.aligner, LiveAligner):
            await first_of(self._track_live(self.aligner), self.listeners.watch_orders())
        else:  # the method changes only before its first step
            changing = self._changes.until(lambda: self._successor)
            await first_of(self._track_replay(self.aligner), changing)

    async def _track_live(self, aligner: LiveAligner) -> None:
        throttle, skipped = Throttle(), 0
        while not self._successor:
            steps = [await aligner.take()]
            rests = aligner.is_resting and self.listeners.is_room_silent
            while rests and aligner.has_step:  # they come in bundles, and a hand-over is dear
                steps.append(await aligner.take())
            if aligner.skipped > skipped and throttle.allows():
                log.warning("tracking fell behind: %d steps skipped", aligner.skipped - skipped)
                skipped = aligner.skipped
            stamped = [
                step._replace(time=self._stamps.stamp(step.time, self.clock.to_unix(step.time)))
                for step in steps
            ]
            began = self.clock.now()
            for moment in await self.between_steps(self._track_each, stamped):
                self._publish(moment)
            now = self.clock.now()
            for step in steps:
                self._step_time.observe((now - began) / len(steps))
                if not rests and any(each is not None for each in step.observations):
                    self._latency.observe(now - step.time)

    def _track_each(self, steps: list[Step]) -> list[Moment]:
        return [self.tracker.track_live(step) for step in steps]

    async def _track_replay(self, aligner: ReplayAligner) -> None:
        log.info("waiting for the edges of %s", ", ".join(s.array.name for s in self.seats))
        while steps := await aligner.take():
            for moment in await self.between_steps(self.tracker.track_replay, steps):
                self._publish(moment)
        self._publish(await self.between_steps(self.tracker.wind_up))
        log.info("replayed %.1f s; still answering queries", self.feed.newest.time)
        self.finished = True
        self.feed.close()

    def _publish(self, moment: Moment) -> None:
        self.unstored_frames += not moment.stored
        self.feed.publish(moment)
        if any(row.active for row in moment.rows):
            self.listeners.note_speech()
