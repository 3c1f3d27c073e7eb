"""Timing the talkers when fusion asks, for `check`, `calibrate` and the order of the channels."""

import asyncio
import logging
from dataclasses import dataclass, field

import numpy as np

from roomtrack.room.model import MicArray
from roomtrack.setup.calibration.listening import EXCERPT_SECONDS, MOST_SAMPLES, hear
from roomtrack.setup.calibration.snapshots import WINDOW
from roomtrack.setup.checks.channels import Examined, examine
from roomtrack.v1 import hearing, ingest_pb2
from roomtrack_edge.capture import Block

log = logging.getLogger(__name__)

MOST_REQUESTS = 3  # at once
MOST_HELD = 1 << 26  # samples for one request; what would follow counts as silence


@dataclass
class _Tape:
    """The audio of one request. It never leaves this process."""

    request: ingest_pb2.Listening
    rate: int = 0
    audio: np.ndarray = field(default_factory=lambda: np.zeros((0, 0), np.float32))
    _position: int = 0

    def write(self, block: Block) -> bool:
        """Whether it is complete."""
        seconds = min(self.request.windows * WINDOW, hearing.MOST_SECONDS) + 0.02
        if block.end <= self.request.start:
            return False
        if not self.rate:
            mics, self.rate = block.audio.shape[1], block.rate
            frames = min(round(seconds * self.rate), MOST_HELD // mics)
            self.audio = np.zeros((frames, mics), np.float32)
        # Blocks follow on unless audio was lost, whatever jitter their stamps have.
        first = round((block.end - block.seconds - self.request.start) * self.rate)
        if self._position > 0 and abs(first - self._position) < 0.02 * self.rate:
            first = self._position
        span = self.audio[max(first, 0) : max(first + len(block.audio), 0)]
        span[:] = block.audio[max(-first, 0) :][: len(span)]
        self._position = first + len(block.audio)
        return self._position >= seconds * self.rate

    def seek(self, frame: int) -> None:
        self._position = frame

    def read(self, frames: int) -> np.ndarray:
        return self.audio[self._position :][:frames]


class Listener:
    def __init__(self, array: MicArray) -> None:
        self._array = array
        self._tapes: list[_Tape] = []
        self._complete: asyncio.Queue[_Tape] = asyncio.Queue()
        self._order: list[int] = []

    def begin(self, request: ingest_pb2.Listening) -> None:
        if request.windows:
            self._tapes = [*self._tapes[1 - MOST_REQUESTS :], _Tape(request)]

    def obey(self, order: ingest_pb2.Order) -> None:
        straight = list(range(len(self._array.mics)))
        if sorted(order.mics) in ([], straight):
            self._order = [] if list(order.mics) == straight else list(order.mics)
            shown = [mic + 1 for mic in order.mics or straight]
            log.warning("the channels have slipped, so they are now read in the order %s", shown)

    def push(self, block: Block) -> Block:
        """Returns it with its channels in order."""
        for tape in list(self._tapes):
            if tape.write(block):
                self._tapes = [each for each in self._tapes if each is not tape]
                self._complete.put_nowait(tape)
        return block._replace(audio=block.audio.take(self._order, axis=1)) if self._order else block

    async def next_answer(self) -> ingest_pb2.Heard:
        tape = await self._complete.get()
        heard = hearing.to_heard(await asyncio.to_thread(self._examine, tape))
        heard.request = tape.request.request
        heard.order.mics.extend(self._order)
        return heard

    def _examine(self, tape: _Tape) -> Examined:
        thorough, windows = tape.request.thorough, tape.request.windows
        frames = min(EXCERPT_SECONDS * tape.rate, MOST_SAMPLES // len(self._array.mics))
        excerpt = tape.audio[: frames if thorough else tape.rate // 4]
        heard = hear(
            self._array, tape, excerpt, 0, min(windows, int(hearing.MOST_SECONDS / WINDOW))
        )
        return examine(heard, excerpt, tape.rate) if thorough else Examined(heard, [], True)
