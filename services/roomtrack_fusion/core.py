"""Fusion's state and its loop: align, track, store, publish."""

import asyncio
import logging
import math
import sqlite3
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any, TypeVar

from grpc import StatusCode
from prometheus_client import CollectorRegistry, Histogram

from roomtrack.core.errors import InputError
from roomtrack.pipeline.recipe import Recipe
from roomtrack.roles import SearchPool
from roomtrack.v1 import convert, ingest_pb2, tracks_pb2
from roomtrack.v1.codec import Codec
from roomtrack.v1.connection import PROTOCOL
from roomtrack_fusion.alignment import LiveAligner, ReplayAligner, Step
from roomtrack_fusion.arrays import ArraySeat, Playback
from roomtrack_fusion.feed import Feed
from roomtrack_fusion.gate import Gate
from roomtrack_fusion.history import rooms, schema
from roomtrack_fusion.history.journal import Moment
from roomtrack_fusion.history.store import DAY, History
from roomtrack_fusion.listening import Listeners
from roomtrack_fusion.reloading import check_reloadable, needs_new_estimator
from roomtrack_fusion.stamps import Stamps
from roomtrack_fusion.tracker import Tracker
from roomtrack_fusion.warnings import RecentWarnings
from roomtrack_serving.clock import Clock
from roomtrack_serving.lifecycle import Changes, Throttle, first_of
from roomtrack_serving.recipes import describe, label_of, models_digest
from roomtrack_serving.rpc import Refusal

log = logging.getLogger(__name__)

Result = TypeVar("Result")

TIDY_EVERY = 3.0  # s
STEPS_AT_ONCE = 16  # of a rest's bundle or a backlog, with no turn for readers between them
BEHIND_FOR = 60.0  # s for which skipped steps count as a fault
_BUCKETS = (0.002, 0.005, 0.01, 0.02, 0.035, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.5, 1.0)


@dataclass(frozen=True)
class Options:
    seed: int = 0
    replay: bool = False
    deadline: float = 0.15  # s
    database: Path | None = None
    retention_days: float = 0.0  # 0 keeps everything
    method_overridden: bool = False
    pool: SearchPool | None = None
    same_room: bool = False  # take the history even if another room seems to have written it


class Fusion:
    """Used from the event loop only. The estimator has a thread, so edges are always heard."""

    def __init__(
        self,
        recipe: Recipe,
        read_again: Callable[[], Recipe],
        options: Options,
        history: History,
        registry: CollectorRegistry,
    ) -> None:
        self.options, self.history, self._read_again = options, history, read_again
        step, journal = recipe.time_after(1), history.journal
        self.clock, self.gate = Clock(), Gate()
        self.feed = Feed(journal.cursors, journal.number, self.gate)
        self._stamps = Stamps(step, journal.last_time)
        front_ends = ((array, recipe.front_end(array)) for array in recipe.room.arrays)
        self.seats = [
            ArraySeat(index, array, Codec(front_end.layout), models_digest(front_end))
            for index, (array, front_end) in enumerate(front_ends)
        ]
        self.listeners = Listeners(recipe.room, self.seats, self.clock)
        self.playback = Playback(self.seats)
        self.tracker = Tracker(recipe, history, options.seed, options.pool, options.replay)
        self.aligner: LiveAligner | ReplayAligner = (
            ReplayAligner(len(self.seats), recipe.time_after)
            if options.replay
            else LiveAligner(len(self.seats), step, options.deadline, self.clock.now)
        )
        self._take_up(recipe)
        self._reloading = asyncio.Lock()
        self.refused_reload: str | None = None
        self._skipped_at = -math.inf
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

    @property
    def paused(self) -> bool:
        return self.history.journal.paused

    def status(self) -> tracks_pb2.Status:
        now, corrections = self.clock.now(), self.tracker.corrections
        paces = self.aligner.paces if isinstance(self.aligner, LiveAligner) else []
        faults = [self.refused_reload] if self.refused_reload else []
        if now - self._skipped_at < BEHIND_FOR:
            faults.append("tracking has fallen behind within the last minute, and skipped steps.")
        return tracks_pb2.Status(
            arrays=[
                seat.status(now, pace, corrections.get(seat.array.name), self.paused)
                for seat, pace in zip_longest(self.seats, paces)
            ],
            warnings=[
                *(*self.history.warnings, *faults),
                *(*self._stamps.warnings, *self._warnings.messages()),
            ],
            faults=[*self.history.database.faults.copy().values(), *faults],
            finished=self.finished,
            paused=self.paused,
        )

    def track_time(self, now: float) -> float:
        """What the frames call this instant of `clock`."""
        return now + self._stamps.lead(now, self.clock.to_unix(now))

    async def between_steps(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """Call something that touches the estimator."""
        return await asyncio.wrap_future(self._thread.submit(function, *arguments))

    async def run(self) -> None:
        """Returns only by an error or by being cancelled, after which open calls are ended."""
        stopping = (StatusCode.UNAVAILABLE, "fusion is stopping.")
        try:
            with self._warnings:
                if isinstance(self.aligner, LiveAligner):
                    await first_of(self._track_live(self.aligner), self.listeners.watch_orders())
                else:
                    await self._track_replay(self.aligner)
                await asyncio.Future()
        except InputError as error:
            stopping = (StatusCode.FAILED_PRECONDITION, str(error))
            raise
        finally:
            self.stopping = stopping
            self._changes.notify()
            self.feed.close()

    async def reload(self) -> None:
        """Take up the room file as it is now. After an InputError the old one is still in use."""
        if self.options.replay:
            raise InputError("a replay keeps its room. Start it afresh.")
        async with self._reloading:
            try:
                recipe = await asyncio.to_thread(self._checked_again)
                estimator = None
                if needs_new_estimator(self.recipe.room, recipe.room):
                    estimator = await asyncio.to_thread(self.tracker.new_estimator, recipe)
            except (InputError, OSError, ArithmeticError, ValueError, sqlite3.Error) as error:
                self.refused_reload = f"the room file was not reloaded: {error}"
                log.error("%s", self.refused_reload)
                raise InputError(str(error)) from None
            await self.between_steps(self.tracker.take_up, recipe, estimator)
            self._take_up(recipe)
            self.listeners.tell_all(ingest_pb2.FusionMessage(setup=self.setup))
            self.refused_reload = None
            log.info("reloaded %s", recipe.room.source)

    def refuse_if_closed(self) -> None:
        """To edges."""
        if self.stopping:
            raise Refusal(*self.stopping)

    async def refuse_when_closed(self) -> None:
        await self._changes.until(lambda: self.stopping)
        self.refuse_if_closed()

    async def tidy_history(self) -> None:
        retention = self.options.retention_days * DAY
        while True:
            more = await asyncio.to_thread(self.history.tidy, retention)
            if retention and not (more or self.options.replay):
                with suppress(sqlite3.Error):  # it is tried again
                    await self.between_steps(self.tracker.expire, retention)
            await asyncio.sleep(0.02 if more else TIDY_EVERY)

    def publish(self, moment: Moment) -> None:
        self.unstored_frames += not moment.stored
        self.feed.publish(moment)
        if any(row.active for row in moment.rows):
            self.listeners.note_speech()

    def close(self) -> None:
        self._thread.shutdown()
        if not self.options.replay:  # an interrupted replay goes on where it was
            self.tracker.wind_up()

    def _checked_again(self) -> Recipe:
        recipe = self._read_again()
        check_reloadable(self.recipe, recipe, self.seats)
        if not self.options.same_room:
            reader = self.history.database.reader
            rooms.check_same_room(reader, recipe.room, recipe.method.output, schema.VERSION)
        return recipe

    def _take_up(self, recipe: Recipe) -> None:
        self.recipe, self.listeners.room = recipe, recipe.room
        for seat, array in zip(self.seats, recipe.room.arrays, strict=True):
            seat.array = array
        self.setup = tracks_pb2.Setup(
            room=convert.to_room(recipe.room),
            method=describe(recipe),
            output=f"OUTPUT_{recipe.method.output.upper()}",
            step=recipe.frame_seconds,
            replay=self.options.replay,
            method_overridden=self.options.method_overridden,
            protocol=PROTOCOL,
            label=label_of(recipe.room),
        )

    async def _track_live(self, aligner: LiveAligner) -> None:
        throttle, skipped = Throttle(), 0
        while True:
            steps = [await aligner.take()]
            rests = aligner.is_resting and self.listeners.is_room_silent
            while aligner.has_step and len(steps) < STEPS_AT_ONCE:
                steps.append(await aligner.take())
            if aligner.skipped > skipped and throttle.allows():
                log.warning("tracking fell behind: %d steps skipped", aligner.skipped - skipped)
                skipped, self._skipped_at = aligner.skipped, self.clock.now()
            stamped = [
                step._replace(time=self._stamps.stamp(step.time, self.clock.to_unix(step.time)))
                for step in steps
            ]
            began = self.clock.now()
            with self.gate.closed():
                for moment in await self.between_steps(self._track_each, stamped):
                    self.publish(moment)
            now = self.clock.now()
            self.gate.is_strained = not rests and now - steps[-1].time > self.options.deadline
            for step in steps:
                self._step_time.observe((now - began) / len(steps))
                if not rests and any(each is not None for each in step.observations):
                    self._latency.observe(now - step.time)

    def _track_each(self, steps: list[Step]) -> list[Moment]:
        return [moment for step in steps for moment in self.tracker.track_live(step)]

    async def _track_replay(self, aligner: ReplayAligner) -> None:
        log.info("waiting for the edges of %s", ", ".join(s.array.name for s in self.seats))
        while steps := await aligner.take():
            for moment in await self.between_steps(self.tracker.track_replay, steps):
                self.publish(moment)
        self.publish(await self.between_steps(self.tracker.wind_up))
        log.info("replayed %.1f s; still answering queries", self.feed.newest.time)
        self.finished = True
        self.feed.close()
