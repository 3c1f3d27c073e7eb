"""A room's recordings in overlapping windows at 16 kHz, so that memory stays bounded."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import soxr

from roomtrack.audio.conditioning import Conditioner
from roomtrack.core.messages import RATE
from roomtrack.room.model import MicArray, Room
from roomtrack.setup.take import open_take

GRAIN = 1024  # samples; windows start at multiples of it, so that all share one grid of frames
DEAD_POWER = 0.01  # of the array's median; a quieter microphone is left out


@dataclass(frozen=True, eq=False)
class Window:
    """Sample numbers count from the start of the first array's recording."""

    start: int
    audio: list[np.ndarray]  # by array: (mics, samples), silent where its recording has ended
    core: range  # the samples that this window answers for; the rest is context
    total: int  # samples in the longest recording

    @property
    def end(self) -> int:
        return self.start + int(self.audio[0].shape[1])


def windows(room: Room, seconds: float, margin_seconds: float) -> Iterator[Window]:
    """Cores of equal length, at most `seconds`, with a margin on each side."""
    with open_take(room) as take:
        total, blocks = round(take.seconds * RATE), iter(take)
        queues = [
            _Queue(r.rate, len(a.mics)) for a, r in zip(room.arrays, take.recordings, strict=True)
        ]
        count = max(int(np.ceil(take.seconds / seconds)), 1)
        step = max(-(-total // (count * GRAIN)), 1) * GRAIN
        margin, seconds_read = round(margin_seconds * RATE / GRAIN) * GRAIN, 0
        for first in range(0, total, step):
            start, end = max(first - margin, 0), min(first + step + margin, total)
            while (seconds_read - 1) * RATE < end:
                second = next(blocks, {})
                for array, queue in zip(room.arrays, queues, strict=True):
                    queue.push(second.get(array.name))
                seconds_read += 1
            audio = [queue.take(start, end) for queue in queues]
            yield Window(start, audio, range(first, min(first + step, total)), total)


def working_mics(array: MicArray, audio: np.ndarray, most: int) -> list[int]:
    """Up to `most` that are not dead, as far apart as may be. None, if the array is silent."""
    powers = np.einsum("ms,ms->m", audio, audio)
    alive = np.flatnonzero(powers > DEAD_POWER * np.median(powers))
    apart = np.linalg.norm(array.mics[alive, None] - array.mics[alive], axis=2)
    chosen = [0] if len(alive) else []
    while len(chosen) < min(most, len(alive)):
        nearest = apart[chosen].min(axis=0)
        nearest[chosen] = -1
        chosen.append(int(nearest.argmax()))
    return sorted(alive[chosen].tolist())


class _Queue:
    def __init__(self, rate: int, mics: int) -> None:
        self._rate, self._mics = rate, mics
        self._conditioner = Conditioner(rate, mics)
        self._resampler = soxr.ResampleStream(rate, RATE, mics) if rate != RATE else None
        self._blocks: list[np.ndarray] = []
        self._start = 0

    def push(self, second: np.ndarray | None) -> None:
        block = np.zeros((self._rate, self._mics), np.float32)
        if second is not None:
            block[: len(second)] = self._conditioner.push(second)
        self._blocks.append(self._resampler.resample_chunk(block) if self._resampler else block)

    def take(self, start: int, end: int) -> np.ndarray:
        """Forgets what lies before `start`."""
        self._blocks = [np.concatenate(self._blocks)[start - self._start :]]
        self._start = start
        return np.ascontiguousarray(self._blocks[0][: end - start].T)
