"""Sending the array's audio to the voices service. No track ever waits for it."""

import asyncio
import logging
from collections import deque
from collections.abc import AsyncIterator
from dataclasses import replace

import grpc
import numpy as np

from roomtrack.core.errors import InputError
from roomtrack.core.messages import Observation, Slot
from roomtrack.pipeline.recipe import Recipe
from roomtrack.room.model import MicArray
from roomtrack.v1 import voices_pb2, voices_pb2_grpc
from roomtrack.v1.connection import Address, Credentials
from roomtrack.v1.voices import SHARED_SAMPLE
from roomtrack_edge.capture import Block
from roomtrack_edge.observer import Observer
from roomtrack_serving.asking import persistently
from roomtrack_serving.lifecycle import Changes

log = logging.getLogger(__name__)

STEP_SAMPLES = 320
MOST_WAITING = 5  # blocks; older audio is of no use


class _Unchanged:
    """A front end that gives the audio itself."""

    def __init__(self, array: MicArray) -> None:
        self.layout = {"audio": Slot(SHARED_SAMPLE.name, (STEP_SAMPLES, len(array.mics)))}

    def push(self, block: np.ndarray) -> Observation:
        return {"audio": block.clip(-1e4, 1e4)}


class Sharer:
    """It has an Observer of its own, since the tracker's leaves out audio to keep in phase."""

    def __init__(self, array: MicArray, voices: Address, credentials: Credentials) -> None:
        if not array.share_audio:
            raise InputError(
                f"--voices would send the audio of array {array.name!r}, which does not share it. "
                "Add `share_audio = true` to the array's table in the edge's own room file."
            )
        if not (voices.is_loopback or credentials.ca or credentials.insecure):
            raise InputError(
                f"the audio would cross the network to {voices} unencrypted. "
                "Give --ca FILE to use TLS, or --insecure."
            )
        self._array, self._address, self._credentials = array, voices, credentials
        self._observer: Observer | None = None
        self._waiting: deque[voices_pb2.ArrayAudio] = deque(maxlen=MOST_WAITING)
        self._changes = Changes()

    def push(self, block: Block, recipe: Recipe, track_offset: float) -> None:
        """`track_offset` leads from the edge's clock to that of the tracks."""
        if self._observer is None:
            method = replace(
                recipe.method,
                step_samples=lambda _: STEP_SAMPLES,
                front_end=lambda _room, array, _settings: _Unchanged(array),
            )
            self._observer = Observer(replace(recipe, method=method), self._array)
        if steps := self._observer.push(block):
            audio = voices_pb2.ArrayAudio(
                array=self._array.name,
                time=steps[-1].capture_time + track_offset,
                data=b"".join(step.data for step in steps),
                far_end=any(step.far_end for step in steps),
            )
            self._waiting.append(audio)
            self._changes.notify()

    async def run(self) -> None:
        """A refusal ends the sharing, and not the edge."""
        log.info("sharing audio with voices at %s", self._address)
        while True:
            try:
                await persistently("voices", self._address, self._credentials, self._share)
            except InputError as refusal:
                log.warning("%s Trying again in a minute.", refusal)
                await asyncio.sleep(60)

    async def _share(self, channel: grpc.aio.Channel) -> None:
        share = voices_pb2_grpc.VoicesStub(channel).Share
        await share(self._audio(), metadata=self._credentials.metadata)

    async def _audio(self) -> AsyncIterator[voices_pb2.ArrayAudio]:
        while True:
            await self._changes.until(lambda: self._waiting)
            yield self._waiting.popleft()
