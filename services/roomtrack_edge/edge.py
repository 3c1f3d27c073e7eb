"""The edge service: one array's observations to fusion, across any number of connections."""

import asyncio
import logging
import random
from dataclasses import replace

import grpc
from grpc import StatusCode
from prometheus_client import CollectorRegistry

from roomtrack.core.errors import InputError
from roomtrack.pipeline.recipe import Recipe
from roomtrack.room.model import MicArray
from roomtrack.v1 import convert, ingest_pb2, ingest_pb2_grpc, tracks_pb2, tracks_pb2_grpc
from roomtrack.v1.connection import PROTOCOL, Address, Credentials, ServiceError
from roomtrack_edge.agreement import Wishes
from roomtrack_edge.capture import Capture
from roomtrack_edge.far_end import FarEnd, far_end_source
from roomtrack_edge.link import Link
from roomtrack_edge.listener import Listener
from roomtrack_edge.metrics import Metrics
from roomtrack_edge.observer import Observer, warm_up
from roomtrack_edge.sharing import Sharer
from roomtrack_edge.sources import Source
from roomtrack_serving.access import Access
from roomtrack_serving.asking import ask_for_setup
from roomtrack_serving.clock import Clock
from roomtrack_serving.lifecycle import Changes, Throttle, first_of, settle
from roomtrack_serving.ports import Port
from roomtrack_serving.recipes import describe
from roomtrack_serving.web import new_registry, web_server

log = logging.getLogger(__name__)

BACK_OFF = (0.1, 2.0)  # s, first and longest
SEAT_PATIENCE = 8.0  # s; by then fusion has noticed that a predecessor on this array is dead
REPORT_INTERVAL = 0.5  # s
BATCH_BYTES = 1 << 18
_FINAL = {
    StatusCode.DATA_LOSS,
    StatusCode.FAILED_PRECONDITION,
    StatusCode.INVALID_ARGUMENT,
    StatusCode.NOT_FOUND,
    StatusCode.PERMISSION_DENIED,
    StatusCode.RESOURCE_EXHAUSTED,
    StatusCode.UNAUTHENTICATED,
    StatusCode.UNIMPLEMENTED,
}


class Edge:
    def __init__(
        self,
        wishes: Wishes,
        source: Source,
        fusion: Address,
        credentials: Credentials,
        registry: CollectorRegistry,
        sharer: Sharer | None = None,
    ) -> None:
        self._far_source = None if wishes.simulated else far_end_source(wishes.array, wishes.room)
        self._far_end: FarEnd | None = None
        self._wishes, self._source = wishes, source
        self._address, self._credentials = fusion, credentials
        self._clock, self._changes = Clock(), Changes()
        self.setup = tracks_pb2.Setup()  # empty until fusion has answered
        self._agreed: tuple[Recipe, MicArray] | None = None
        self._paused = False
        self._sharer, self._track_offset = sharer, 0.0
        self._observer: Observer | None = None
        self._capture: Capture | None = None
        self._playback_start: float | None = None
        self._welcome: ingest_pb2.Welcome | None = None
        self._listener = Listener(wishes.array)
        self._metrics = Metrics(registry, self._report)
        self._metrics.buffered.set_function(lambda: self._capture.buffered if self._capture else 0)

    async def run(self) -> None:
        """Returns when the audio has ended and fusion has taken it all."""
        try:
            if self._source.kind == "stream":
                self._capture = Capture(self._source, self._clock, replay=None)
                await first_of(self._keep_connecting(), self._capture.raise_when_broken())
            else:
                await self._keep_connecting()
        finally:
            if self._capture:
                self._capture.stop()
            if self._far_end:
                self._far_end.capture.stop()
        log.info("the audio has ended")

    async def _keep_connecting(self) -> None:
        pause, throttle = BACK_OFF[0], Throttle(60)
        ever_welcome, seat_taken_since = False, None
        while True:
            try:
                return await self._connect()
            except grpc.aio.AioRpcError as error:
                problem = ServiceError(f"fusion at {self._address}", error)
            self._metrics.connected.set(0)
            self._metrics.retries.inc()
            if self._welcome:
                pause, throttle, ever_welcome, self._welcome = BACK_OFF[0], Throttle(60), True, None
            if problem.code == StatusCode.ALREADY_EXISTS and not ever_welcome:
                seat_taken_since = seat_taken_since or self._clock.now()
                if self._clock.now() - seat_taken_since > SEAT_PATIENCE:
                    raise problem
            if problem.code in _FINAL and not await self._was_reloaded(problem):
                raise problem
            if throttle.allows(problem.code):
                log.warning("%s Trying again.", problem)
            await asyncio.sleep(pause * random.uniform(0.5, 1))
            pause = min(2 * pause, BACK_OFF[1])

    async def _was_reloaded(self, problem: ServiceError) -> bool:
        """Between the edge's asking for the room and its Hello."""
        if problem.code != StatusCode.FAILED_PRECONDITION or "geometry" not in str(problem):
            return False
        return await ask_for_setup(self._address, self._credentials) != self.setup

    async def _connect(self) -> None:
        metadata = self._credentials.metadata
        async with self._credentials.channel(self._address, grpc.aio) as channel:
            ask = tracks_pb2_grpc.TracksStub(channel).GetSetup
            setup = await ask(tracks_pb2.GetSetupRequest(), metadata=metadata, timeout=10)
            recipe, array, observer = await self._prepare(setup)
            link = Link(ingest_pb2_grpc.IngestStub(channel).Publish(metadata=metadata))
            hello = ingest_pb2.Hello(
                room=convert.to_room(replace(recipe.room, arrays=(array,), zones=())),
                method=describe(recipe),
                layout=observer.codec.entries,
                recording=self._source.kind == "file",
                playback_start=self._playback_start,
                protocol=PROTOCOL,
                models_digest=observer.models_digest,
                shares_audio=array.share_audio,
            )
            await first_of(
                self._listen(link, observer),
                self._speak(link, hello, observer, setup.replay),
                self._keep_reporting(link, observer),
                self._keep_answering(link),
            )

    async def _prepare(self, setup: tracks_pb2.Setup) -> tuple[Recipe, MicArray, Observer]:
        """The front end keeps its state across connections, unless it must start over."""
        if self._agreed and self.setup.replay != setup.replay:
            raise InputError("fusion has switched between live and --replay. Restart this edge.")
        if self._agreed is None or setup != self.setup:
            self._agreed = await asyncio.to_thread(self._wishes.agree, setup)
            await asyncio.to_thread(warm_up, *self._agreed, self._source.rate)
            settle()
            self.setup, self._observer = setup, None
        if setup.replay and self._source.kind != "stream" and self._capture:
            self._capture.stop()
            if self._far_end:
                self._far_end.capture.stop()
            self._capture = self._observer = self._far_end = None
        self._observer = self._observer or Observer(*self._agreed)
        return *self._agreed, self._observer

    async def _listen(self, link: Link, observer: Observer) -> None:
        async for message in link.messages():
            if message.HasField("welcome"):
                self._welcome = message.welcome
                self._metrics.connected.set(1)
                log.info("connected to fusion at %s", self._address)
            elif message.HasField("ping"):
                ping, self._paused = message.ping, message.ping.paused
                self._track_offset = ping.track_offset
                if ping.HasField("step_end"):
                    observer.step_end, observer.resting_steps = ping.step_end, ping.resting_steps
                if ping.HasField("playback_start") and self._playback_start is None:
                    self._playback_start = ping.playback_start
                now = self._clock.now()
                await link.send(pong=ingest_pb2.Pong(fusion_time=ping.fusion_time, edge_time=now))
            elif message.HasField("listening"):
                self._listener.begin(message.listening)
            elif message.HasField("order"):
                self._listener.obey(message.order)
            elif message.HasField("setup"):
                self._agreed = await asyncio.to_thread(self._wishes.agree, message.setup)
                self.setup = message.setup
                observer.take_up(*self._agreed)
            self._changes.notify()

    async def _speak(
        self, link: Link, hello: ingest_pb2.Hello, observer: Observer, replay: bool
    ) -> None:
        await link.send(hello=hello)
        await self._changes.until(lambda: self._welcome)
        wanted = self._welcome.next_step if self._welcome else 0
        if replay and wanted < observer.steps:
            raise InputError("the replay was cut off, and a stream cannot be rewound. Start again.")
        if wanted > observer.steps:
            log.info("fusion already has the first %d steps", wanted)
        capture = await self._capturing(replay)
        while block := await capture.take(observer.wanted):
            if self._paused:
                continue
            block = self._listener.push(block)
            block = await self._far_end.beside(block) if self._far_end else block
            await self._send(link, [o for o in observer.push(block) if o.step >= wanted], replay)
            if self._sharer and self._agreed and not replay:
                self._sharer.push(block, self._agreed[0], self._track_offset)
        await self._send(link, [o for o in observer.finish() if o.step >= wanted], replay)
        await link.send(report=self._report())
        await link.send(end=ingest_pb2.End())
        await asyncio.Future()  # fusion ends the call

    async def _capturing(self, replay: bool) -> Capture:
        if self._capture is None:
            if self._source.kind == "file" and not replay:
                await self._changes.until(lambda: self._playback_start is not None)
            self._capture = Capture(self._source, self._clock, replay, self._playback_start)
        self._capture.decide(replay)
        if self._far_source and not self._far_end:
            start = self._playback_start
            self._far_end = FarEnd(Capture(self._far_source, self._clock, replay, start), replay)
        return self._capture

    async def _send(
        self, link: Link, observations: list[ingest_pb2.Observation], replay: bool
    ) -> None:
        if not observations:
            return
        size = max(BATCH_BYTES // observations[0].ByteSize(), 1)
        for first in range(0, len(observations), size):
            batch = ingest_pb2.Batch(observations=observations[first : first + size])
            self._metrics.sent_bytes.inc(await link.send(batch=batch))
        self._metrics.observations.inc(len(observations))
        if not replay:
            self._metrics.latency.observe(self._clock.now() - observations[-1].capture_time)

    async def _keep_reporting(self, link: Link, observer: Observer) -> None:
        await self._changes.until(lambda: self._welcome)
        while True:
            await asyncio.sleep(REPORT_INTERVAL * (1 + 3 * observer.is_resting))
            await link.send(report=self._report())

    async def _keep_answering(self, link: Link) -> None:
        while True:
            await link.send(heard=await self._listener.next_answer())

    def _report(self) -> ingest_pb2.Report:
        absent = self._source.warnings()
        capture = None if absent or self._paused else self._capture
        return ingest_pb2.Report(
            levels_db=capture.levels_db if capture else [],
            dropped_audio=self._capture.dropped if self._capture else 0,
            warnings=absent or (self._observer.warnings if self._observer else []),
        )


async def serve(
    wishes: Wishes,
    source: Source,
    fusion: Address,
    credentials: Credentials,
    http: Port,
    access: Access,
    sharer: Sharer | None,
) -> None:
    registry = new_registry()
    edge = Edge(wishes, source, fusion, credentials, registry, sharer)
    async with web_server(http, access, registry, room=lambda: edge.setup.label):
        await (first_of(edge.run(), sharer.run()) if sharer else edge.run())
