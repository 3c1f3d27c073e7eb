"""The voices service, put together. It keeps the last seconds of audio in memory, and no more."""

import asyncio
import logging
from collections.abc import AsyncIterator

import grpc
import numpy as np
from grpc import StatusCode
from prometheus_client import Gauge

from roomtrack.core.errors import InputError, suggest
from roomtrack.meeting.live import rehearse
from roomtrack.room.model import Room
from roomtrack.v1 import tracks_pb2, tracks_pb2_grpc, voices_pb2, voices_pb2_grpc
from roomtrack.v1.connection import Address, Credentials
from roomtrack.v1.voices import SHARED_SAMPLE
from roomtrack_serving.access import Access
from roomtrack_serving.asking import RETRY_PAUSE, ask_for_setup, persistently
from roomtrack_serving.lifecycle import first_of, settle
from roomtrack_serving.ports import Port
from roomtrack_serving.rpc import Context, Refusal, Service, grpc_server
from roomtrack_serving.web import new_registry, web_server
from roomtrack_voices.listeners import Listener
from roomtrack_voices.separator import Audio, Separator

log = logging.getLogger(__name__)


class Voices(voices_pb2_grpc.VoicesServicer):
    def __init__(self, separator: Separator, zones: list[str]) -> None:
        self._separator, self._zones = separator, zones

    async def Share(
        self, messages: AsyncIterator[voices_pb2.ArrayAudio], _: Context
    ) -> voices_pb2.Shared:
        mics = {array.name: len(array.mics) for array in self._separator.room.arrays}
        async for message in messages:
            if (name := message.array) not in mics:
                reason = f"the room has no array {name[:100]!r}. {suggest(name[:100], mics)}"
                raise Refusal(StatusCode.NOT_FOUND, reason)
            if len(message.data) % (mics[name] * SHARED_SAMPLE.itemsize):
                reason = f"array {name!r} has {mics[name]} microphones here. Use one room file."
                raise Refusal(StatusCode.INVALID_ARGUMENT, reason)
            samples = np.frombuffer(message.data, SHARED_SAMPLE).astype(np.float32)
            if not (np.isfinite(samples).all() and abs(message.time) < 1e12):
                raise Refusal(StatusCode.INVALID_ARGUMENT, "the audio holds NaN or infinity.")
            audio = Audio(name, samples.reshape(-1, mics[name]), message.time, message.far_end)
            self._separator.add_audio(audio)
        return voices_pb2.Shared()

    async def Hear(self, request: voices_pb2.HearRequest, context: Context) -> None:
        if request.zone and (zone := request.zone[:100]) not in self._zones:
            reason = f"the room has no zone {zone!r}. {suggest(zone, self._zones)}"
            raise Refusal(StatusCode.NOT_FOUND, reason)
        log.info("%s is listening", context.peer())
        self._separator.listeners.add(listener := Listener(request))
        try:
            async for step in listener.steps():
                await context.write(step)
        finally:
            self._separator.listeners.discard(listener)


async def serve(
    room: Room, fusion: Address, credentials: Credentials, listen: Port, http: Port, access: Access
) -> None:
    """The ports open once fusion has answered and the kernels are compiled."""
    setup = await ask_for_setup(fusion, credentials)
    if setup.replay:
        raise InputError("fusion is replaying recordings. For those, use `roomtrack separate`.")
    theirs, ours = ([array.name for array in each.arrays] for each in (setup.room, room))
    if set(theirs) != set(ours):
        raise InputError(f"{room.source} has the arrays {ours}, and fusion {theirs}. Use its file.")
    await asyncio.to_thread(rehearse, room)
    settle()
    separator, registry = Separator(room), new_registry()
    listening = Gauge("roomtrack_voices_listeners", "Clients that listen", registry=registry)
    listening.set_function(lambda: len(separator.listeners))
    zones = [zone.name for zone in setup.room.zones]
    add, servicer = voices_pb2_grpc.add_VoicesServicer_to_server, Voices(separator, zones)
    service = Service("roomtrack.v1.Voices", add, servicer, listener_calls=["Hear"])
    async with (
        web_server(http, access, registry, room=lambda: setup.label),
        grpc_server(listen, access, registry, [service]),
    ):
        await first_of(separator.run(), _follow(fusion, credentials, separator))


async def _follow(fusion: Address, credentials: Credentials, separator: Separator) -> None:
    async def watch(channel: grpc.aio.Channel) -> None:
        call = tracks_pb2_grpc.TracksStub(channel).Watch
        async for frame in call(tracks_pb2.WatchRequest(), metadata=credentials.metadata):
            separator.add_frame(frame)

    while True:  # a fusion that is stopped ends the stream without an error
        await persistently("fusion", fusion, credentials, watch)
        await asyncio.sleep(RETRY_PAUSE)
