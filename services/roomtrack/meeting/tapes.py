"""The latest audio of each live array, on one count of samples."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from roomtrack.core.messages import RATE
from roomtrack.meeting.clocks import Clock, Talker
from roomtrack.meeting.windows import Window
from roomtrack.room.model import Room

KEPT = 16 * RATE  # samples, from which the clocks are compared
BREAK, ASTRAY = 0.03, 0.25  # s by which stamps may jump, and differ from the sound's own timing
ABSENT = 2.0  # s without audio, after which an array is forgotten
LISTEN_EVERY = (1.0, 4.0)  # s, at first and at most


@dataclass(eq=False)
class _Tape:
    time: float  # of its end, by the stamps
    end: float = 0.0  # the same on the common count, but for its clock's delay
    blocks: deque[np.ndarray] = field(default_factory=deque)  # (mics, samples)
    held: int = 0


class Tapes:
    """The count is the first array's. Stamps place the others roughly, and their sound exactly."""

    def __init__(self, room: Room) -> None:
        self._room, self._origin = room, 0.0
        self._tapes: dict[int, _Tape] = {}
        self._clocks: dict[int, Clock] = {}
        self._placed = self._due = 0  # samples
        self.epoch = 0
        """Rises whenever an array slips against the others, so that what was learnt is void."""

    def add(self, index: int, audio: np.ndarray, time: float) -> None:
        """(samples, mics), which end at `time`."""
        tape = self._tapes.get(index)
        if tape is None or abs(time - len(audio) / RATE - tape.time) > BREAK:
            tape = self._tapes[index] = _Tape(time)
            self._clocks = {}
        tape.blocks.append(audio.T.copy())
        tape.time, tape.end, tape.held = time, tape.end + len(audio), tape.held + len(audio)

    def sample_at(self, time: float) -> int:
        return round((time - self._origin) * RATE)

    def time_of(self, sample: float) -> float:
        return self._origin + sample / RATE

    def advance(self, time: float, talkers: Sequence[Talker]) -> None:
        """Forget what is old at `time`, and keep the arrays in step. `talkers` count samples."""
        for index, tape in list(self._tapes.items()):
            while tape.held - tape.blocks[0].shape[1] > KEPT + max(tape.time - time, 0) * RATE:
                tape.held -= tape.blocks.popleft().shape[1]
            if tape.time < time - ABSENT:
                del self._tapes[index]
        if not self._tapes:
            return
        if self._clocks.keys() == self._tapes.keys():
            first = next(iter(self._tapes.values()))
            self._origin = first.time - first.end / RATE
        if self._clocks.keys() != self._tapes.keys() or any(
            abs(self.time_of(end) - self._tapes[index].time) > ASTRAY
            for index, end in self.ends().items()
        ):
            self._place(time, talkers)
        now = self.sample_at(time)
        if now >= self._due and any(t.speaking(np.array([now / RATE])).any() for t in talkers):
            start = now - min(KEPT, *(tape.held for tape in self._tapes.values()))
            audio = [self.read(index, start, now) for index in self._tapes]
            for clock in list(self._clocks.values())[1:]:
                self.epoch += bool(clock.listen(Window(start, audio, range(now, now), now)))
            self._due = now + int(np.clip((now - self._placed) / 3 / RATE, *LISTEN_EVERY) * RATE)

    def ends(self) -> dict[int, float]:
        """By array, the sample up to which it has been heard."""
        return {i: t.end - float(self.delays(i, round(t.end))) for i, t in self._tapes.items()}

    def delays(self, index: int, samples: np.ndarray | int) -> np.ndarray:
        return self._clocks[index].delays(samples)

    def read(self, index: int, start: int, end: int) -> np.ndarray:
        """(mics, samples), with silence for what is not held. The caller adds its delay."""
        tape = self._tapes[index]
        audio, at = (
            np.zeros((len(tape.blocks[0]), end - start), np.float32),
            round(tape.end) - start,
        )
        for block in reversed(tape.blocks):
            if at <= 0:
                break
            at -= block.shape[1]
            part = block[:, max(-at, 0) : max(end - start - at, 0)]
            audio[:, max(at, 0) :][:, : part.shape[1]] = part
        return audio

    def _place(self, time: float, talkers: Sequence[Talker]) -> None:
        arrays = tuple(replace(self._room.arrays[index], audio=()) for index in self._tapes)
        room = replace(self._room, arrays=arrays)
        self._clocks = {index: Clock(room, n, talkers) for n, index in enumerate(self._tapes)}
        for tape in self._tapes.values():
            tape.end = self.sample_at(tape.time)
        self._placed = self._due = self.sample_at(time)
        self.epoch += 1
