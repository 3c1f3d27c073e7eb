"""The Ingest service: one conversation with each edge, and positions from cameras."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import suppress

import grpc
from grpc import StatusCode

from roomtrack.roles import TakesPeople
from roomtrack.v1 import ingest_pb2, ingest_pb2_grpc
from roomtrack.v1.hearing import MOST_SECONDS
from roomtrack_fusion import admission
from roomtrack_fusion.alignment import LiveAligner, ReplayAligner
from roomtrack_fusion.arrays import LATE_SHARE, ArraySeat, bursts_warning
from roomtrack_fusion.core import Fusion
from roomtrack_fusion.listening import Outbox
from roomtrack_serving.lifecycle import Throttle, first_of
from roomtrack_serving.rpc import Context, Refusal

log = logging.getLogger(__name__)

HANDSHAKE = 10.0  # s
FIRST_PINGS = 5
PING_INTERVAL, RESTING_PING_INTERVAL = 0.5, 2.0  # s
RESTING_BUNDLE = 0.25  # s; about what it takes to be sure of a new talker anyway
MAX_AHEAD = 1.0  # s
LATE_FOR = 5.0  # s of late observations before a warning; adapting to bursts takes less


class Ingest(ingest_pb2_grpc.IngestServicer):
    def __init__(self, fusion: Fusion) -> None:
        self._fusion, self._is_listening = fusion, False

    async def Publish(self, _: AsyncIterator[ingest_pb2.EdgeMessage], context: Context) -> None:
        fusion = self._fusion
        with suppress(_Gone):
            hello = (await _read_soon(context)).hello
            fusion.refuse_if_closed()
            seat = admission.find_seat(hello, fusion.recipe, fusion.seats)
            seat.take(hello.shares_audio)
            log.info("array %r joined from %s", seat.array.name, context.peer())
            try:
                if isinstance(fusion.aligner, LiveAligner):
                    conversation = _Live(fusion, fusion.aligner, seat, context).run(hello)
                else:
                    conversation = _replay(fusion, fusion.aligner, seat, context)
                await first_of(conversation, fusion.refuse_when_closed())
            finally:
                seat.leave()
                if seat.finished:
                    log.info("the audio of array %r has ended", seat.array.name)
                elif not fusion.stopping:
                    log.warning("array %r left", seat.array.name)

    async def TellPeople(
        self, request: ingest_pb2.TellPeopleRequest, _: Context
    ) -> ingest_pb2.TellPeopleResponse:
        fusion = self._fusion
        if not isinstance(estimator := fusion.tracker.estimator, TakesPeople):
            raise Refusal(
                StatusCode.FAILED_PRECONDITION,
                f"method {fusion.recipe.name!r} takes no positions. Use 'he-src'.",
            )
        heads = admission.checked_heads(request, fusion.recipe.room)
        await fusion.between_steps(estimator.tell_people, heads)
        return ingest_pb2.TellPeopleResponse()

    async def Listen(
        self, request: ingest_pb2.ListenRequest, _: Context
    ) -> AsyncIterator[ingest_pb2.Heard]:
        if not 1 <= request.seconds <= MOST_SECONDS:
            raise admission.invalid(f"seconds must be from 1 to {MOST_SECONDS}.")
        if self._fusion.options.replay:
            reason = "a replay cannot be listened to. Check its recordings without --fusion."
            raise Refusal(StatusCode.FAILED_PRECONDITION, reason)
        if self._fusion.paused:
            raise Refusal(StatusCode.FAILED_PRECONDITION, "the room is paused. Resume it first.")
        if self._is_listening:
            raise Refusal(StatusCode.RESOURCE_EXHAUSTED, "someone else is listening. Try later.")
        self._is_listening = True
        try:
            async for heard in self._fusion.listeners.ask(request.seconds, thorough=True):
                yield heard
        finally:
            self._is_listening = False


class _Gone(Exception):
    """The edge has hung up."""


class _Live:
    def __init__(
        self, fusion: Fusion, aligner: LiveAligner, seat: ArraySeat, context: Context
    ) -> None:
        self._fusion, self._aligner, self._seat, self._context = fusion, aligner, seat, context
        self._now = fusion.clock.now
        self._began = self._now()
        self._throttle = Throttle(60)
        self._late_since: float | None = None
        self._bursty = False
        self._outbox, self._setup = Outbox(), fusion.setup

    async def run(self, hello: ingest_pb2.Hello) -> None:
        fusion, seat, context, setup = self._fusion, self._seat, self._context, self._setup
        for _ in range(FIRST_PINGS):
            await _write(context, ping=self._new_ping())
            message = await _read_soon(context)
            if not message.HasField("pong"):
                raise admission.invalid("until Welcome, an edge sends only a Pong for each Ping.")
            self._take_pong(message.pong)
        offset = seat.clock.offset_at(self._now())
        log.info("the clock of array %r is %+.4f s from fusion's", seat.array.name, offset)
        if hello.recording:
            playing = hello.HasField("playback_start")
            since = seat.clock.to_fusion(hello.playback_start) if playing else None
            self._fusion.playback.join(seat, self._now(), since)
        await _write(context, welcome=ingest_pb2.Welcome())
        fusion.listeners.join(seat, self._outbox)
        if fusion.setup is not setup:  # reloaded while it joined
            self._outbox.put_nowait(ingest_pb2.FusionMessage(setup=fusion.setup))
        try:
            await first_of(self._listen(), self._ping())
        finally:
            self._fusion.listeners.leave(seat)
            self._aligner.leave(seat.index)

    async def _listen(self) -> None:
        async for message in _messages(self._context, self._seat):
            if message.HasField("pong"):
                self._take_pong(message.pong)
                self._fusion.listeners.note_levels(self._seat)
            elif message.HasField("heard"):
                self._fusion.listeners.take(self._seat, message.heard)
            for observation in message.batch.observations:
                self._take_observation(observation)
        self._seat.finished = True

    async def _ping(self) -> None:
        """And pass on whatever else there is for the edge, since only one task may write."""
        fusion, seat, step_end = self._fusion, self._seat, self._aligner.step_end
        steps = max(round(RESTING_BUNDLE / fusion.recipe.time_after(1)), 1)
        bundle = fusion.recipe.time_after(steps)
        while True:
            now = self._now()
            start = fusion.playback.start(now) if seat.plays_recording else None
            awaits_cue = seat.plays_recording and start is None
            if resting := fusion.listeners.is_room_silent and not awaits_cue:
                self._aligner.rest(steps)
            ping = self._new_ping()
            ping.step_end = seat.clock.to_edge(round(now / bundle) * bundle)
            ping.track_offset = fusion.track_time(now) - seat.clock.to_edge(now)
            ping.resting_steps = steps * resting
            if start is not None:
                ping.playback_start = seat.clock.to_edge(step_end(start))
            await _write(self._context, ping=ping)
            with suppress(TimeoutError):
                patience = RESTING_PING_INTERVAL if resting else PING_INTERVAL
                if message := await asyncio.wait_for(self._outbox.get(), patience):
                    await self._context.write(message)

    def _new_ping(self) -> ingest_pb2.Ping:
        return ingest_pb2.Ping(fusion_time=self._now(), paused=self._fusion.paused)

    def _take_pong(self, pong: ingest_pb2.Pong) -> None:
        admission.check_time(pong.edge_time)
        now = self._now()
        if not self._began <= pong.fusion_time <= now:
            raise admission.invalid("a Pong must repeat the fusion_time of its Ping.")
        self._seat.clock.add(pong.fusion_time, pong.edge_time, now)

    def _take_observation(self, message: ingest_pb2.Observation) -> None:
        seat, now = self._seat, self._now()
        observation = admission.decode(seat, message)
        time = seat.clock.to_fusion(message.capture_time)
        if time > now + MAX_AHEAD:
            raise Refusal(
                StatusCode.OUT_OF_RANGE,
                f"array {seat.array.name!r} stamped an observation {time - now:.1f} s in the "
                "future. Use one clock for capture_time and for Pongs.",
            )
        late = not self._aligner.add(seat.index, time, observation)
        seat.count(now, now - time, late)
        pace = self._aligner.paces[seat.index]
        if pace.extra and not self._bursty and self._throttle.allows("bursts"):
            log.warning("array %r: %s", seat.array.name, bursts_warning(pace))
        self._bursty = bool(pace.extra)
        if not late and not self._late_since:
            return
        self._late_since = (self._late_since or now) if seat.late_share > LATE_SHARE else None
        if late and now - (self._late_since or now) > LATE_FOR and self._throttle.allows():
            log.warning(
                "array %r is left out, since it arrives %.0f ms after capture. Shorten its "
                "recorder's period, or raise --deadline.",
                *(seat.array.name, seat.delay * 1e3),
            )


async def _replay(
    fusion: Fusion, aligner: ReplayAligner, seat: ArraySeat, context: Context
) -> None:
    name, index = seat.array.name, seat.index
    await _write(context, welcome=ingest_pb2.Welcome(next_step=aligner.received[index]))
    async for message in _messages(context, seat):
        for each in message.batch.observations:
            observation = admission.decode(seat, each)
            if aligner.ended[index]:
                reason = f"array {name!r} has been replayed already. Start fusion afresh."
                raise Refusal(StatusCode.FAILED_PRECONDITION, reason)
            if each.step != aligner.received[index]:
                reason = f"array {name!r} sent step {each.step}, not {aligner.received[index]}."
                raise Refusal(StatusCode.OUT_OF_RANGE, reason)
            await aligner.add(index, observation)
            seat.observations += 1
    await aligner.end(index)
    seat.finished = True
    if fusion.unstored_frames:
        reason = "some rows are missing from the history. Free some disk space and replay again."
        raise Refusal(StatusCode.DATA_LOSS, reason)


async def _messages(context: Context, seat: ArraySeat) -> AsyncIterator[ingest_pb2.EdgeMessage]:
    """Batches and Pongs, until End."""
    while not (message := await _read(context)).HasField("end"):
        seat.received_bytes += message.ByteSize()
        if message.HasField("hello"):
            raise admission.invalid("Hello may come only once.")
        if not message.HasField("report"):
            yield message
            continue
        known = seat.report.warnings
        seat.take_report(admission.checked_report(message.report, seat))
        for warning in seat.report.warnings:
            if warning not in known:
                log.warning("from the edge of %r: %s", seat.array.name, warning)


async def _read(context: Context) -> ingest_pb2.EdgeMessage:
    if (message := await context.read()) is grpc.aio.EOF:
        raise _Gone
    return message


async def _read_soon(context: Context) -> ingest_pb2.EdgeMessage:
    try:
        async with asyncio.timeout(HANDSHAKE):
            return await _read(context)
    except TimeoutError:
        reason = f"the edge sent nothing for {HANDSHAKE:.0f} s while joining."
        raise Refusal(StatusCode.DEADLINE_EXCEEDED, reason) from None


async def _write(context: Context, **kind: ingest_pb2.Ping | ingest_pb2.Welcome) -> None:
    await context.write(ingest_pb2.FusionMessage(**kind))  # type: ignore[arg-type]
