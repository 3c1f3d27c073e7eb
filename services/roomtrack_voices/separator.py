"""Bringing the edges' audio and fusion's tracks together, and separating on a thread."""

import asyncio
import logging
import math
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from roomtrack.core.voices import VoicePiece
from roomtrack.meeting.live import LOOK_AHEAD, STEP, LiveVoices
from roomtrack.room.model import Room
from roomtrack.v1 import convert, tracks_pb2
from roomtrack_serving.lifecycle import Changes, Throttle
from roomtrack_voices.listeners import Listener

log = logging.getLogger(__name__)

PATIENCE = 0.1  # s for which a step waits for audio that is a little late
ABSENT = 1.0  # s without audio, after which an array is not waited for
MOST_FRAMES, MOST_BLOCKS = 20, 10  # that may wait; the second is for each array


class Audio(NamedTuple):
    array: str
    samples: np.ndarray  # (samples, mics)
    time: float  # at their end
    far_end: bool


class Separator:
    def __init__(self, room: Room) -> None:
        self.room, self._voices = room, LiveVoices(room)
        self.listeners: set[Listener] = set()
        self._audio: deque[Audio] = deque(maxlen=MOST_BLOCKS * len(room.arrays))
        self._frames: deque[tracks_pb2.Frame] = deque(maxlen=MOST_FRAMES)
        self._latest: dict[str, Audio] = {}
        self._changes, self._throttle = Changes(), Throttle(60)
        self._time = -math.inf  # of the last step that was heard

    def add_audio(self, audio: Audio) -> None:
        self._audio.append(audio)
        self._latest[audio.array] = audio._replace(samples=audio.samples[:0].copy())
        self._changes.notify()

    def add_frame(self, frame: tracks_pb2.Frame) -> None:
        self._frames.append(frame)
        self._changes.notify()

    async def run(self) -> None:
        while True:
            await self._changes.until(lambda: self._frames)
            await asyncio.sleep(0.002)  # a step's frames come together
            await self._wait_for_audio(self._frames[-1].time)
            frames, audio, newest = list(self._frames), list(self._audio), self._frames[-1]
            self._frames.clear()
            self._audio.clear()
            unfit = [name for name, last in self._latest.items() if newest.far_end > last.far_end]
            if (pieces := await asyncio.to_thread(self._separate, frames, audio, unfit)) is None:
                continue
            if not self._voices.arrays and self._throttle.allows():
                log.warning("no audio is coming. An edge needs `share_audio = true` and --voices.")
            missed = 0 < newest.time - self._time - ABSENT < math.inf
            self._time = newest.time if self._voices.arrays else self._time
            for listener in self.listeners:
                listener.offer(newest.time, pieces, gap=missed or not self._voices.arrays)

    async def _wait_for_audio(self, time: float) -> None:
        def has_all() -> bool:
            ages = (time - audio.time for audio in self._latest.values())
            return not any(LOOK_AHEAD / 2 < age < ABSENT + STEP for age in ages)

        with suppress(TimeoutError):
            await asyncio.wait_for(self._changes.until(has_all), PATIENCE)

    def _separate(
        self, frames: Sequence[tracks_pb2.Frame], audio: Sequence[Audio], unfit: Sequence[str]
    ) -> list[VoicePiece] | None:
        """None if no step was due."""
        for each in audio:
            self._voices.hear(each.array, each.samples, each.time)
        rows = [row for frame in frames for row in convert.rows_of(frame)]
        return self._voices.take() if self._voices.step(frames[-1].time, rows, unfit) else None
