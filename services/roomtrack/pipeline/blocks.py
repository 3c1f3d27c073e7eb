"""The whole pipeline in one process: blocks of audio in, rows out."""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from roomtrack.core.errors import InputError
from roomtrack.core.limits import MAX_RATE, MIN_RATE
from roomtrack.core.messages import RATE, Observation, Row
from roomtrack.pipeline.recipe import Recipe, choose_recipe
from roomtrack.roles import ReadsAhead, SearchPool, Separates, TakesPeople
from roomtrack.room.model import MicArray, Room
from roomtrack.room.zoning import Zoning


class Pipeline:
    """Tracks talkers in numpy blocks.

    `rates` is the sample rate of all arrays, or of each by name. Blocks may have any length: a
    step is tracked once every unfinished array has reached its end. Where `voices` is a
    `LiveVoices`, each talker's sound can be taken from it after a push.
    """

    def __init__(
        self,
        room: Room,
        rates: int | Mapping[str, int],
        *,
        method: str | None = None,
        settings: Mapping[str, Any] | None = None,
        seed: int = 0,
        pool: SearchPool | None = None,
        voices: Separates | None = None,
    ) -> None:
        recipe = choose_recipe(room, method, settings)
        self._room = room
        self._rates = {array.name: _rate_of(array, rates) for array in room.arrays}
        self._joiner = _Joiner(room, self._rates) if recipe.shared_clock else None
        if self._joiner:
            recipe = replace(recipe, room=replace(room, arrays=(self._joiner.array,)))
            self._rates = {self._joiner.array.name: self._joiner.rate}
        self._recipe: Recipe = recipe
        self._streams = {a.name: recipe.stream(a, self._rates[a.name]) for a in recipe.room.arrays}
        self._waiting: dict[str, deque[Observation]] = {name: deque() for name in self._streams}
        self._steps = 0
        self._zoning = Zoning(room.zones)
        self._voices, self._heard = voices, dict.fromkeys(self._streams, 0)  # samples
        for name, stream in self._streams.items() if voices else ():
            stream.tap = partial(self._pass_on, name)
        self.estimator = recipe.estimator(seed, pool)

    def push(self, blocks: Mapping[str, np.ndarray]) -> list[Row]:
        """Take the next (frames, mics) of some or all arrays, by name; return the new rows."""
        for name in blocks:
            self._room.array(name)
        if self._joiner:
            blocks = self._joiner.push(blocks)
        for name, block in blocks.items():
            if name not in self._streams:
                raise InputError(f"array {name!r} was finished, so it takes no more audio.")
            self._waiting[name].extend(self._streams[name].push(block))
        return self._advance()

    def play(self, block: np.ndarray, rate: int) -> None:
        """Take the next (frames, 1 or 2) of what the loudspeakers play, whose sound is nobody.

        Give it from the start, silences included, and before the arrays' audio of the same time.
        """
        block = np.asarray(block, np.float32)
        if block.shape[1:] not in ((1,), (2,)) or not MIN_RATE <= rate <= MAX_RATE:
            raise InputError(
                f"the far end must have shape (frames, 1 or 2) and a rate of {MIN_RATE} to "
                f"{MAX_RATE} Hz, not {block.shape} and {rate} Hz."
            )
        for stream in self._streams.values():
            stream.play(block, int(rate))

    @property
    def far_end_speaking(self) -> bool:
        return any(each.canceller and each.canceller.speaking for each in self._streams.values())

    def finish(self, array: str | None = None) -> list[Row]:
        """Say that one array, or all, will bring no more audio; return the new rows."""
        everything = array is None or self._joiner
        for name in list(self._streams) if everything else [self._room.array(array or "").name]:
            if stream := self._streams.pop(name, None):
                self._waiting[name].extend(stream.finish())
        rows = self._advance()
        if self._voices and not self._streams:
            self._voices.finish()
        return rows

    def tell_people(self, heads: np.ndarray) -> None:
        """Give head positions, (people, 3), from a camera to a method that can use them."""
        if not isinstance(self.estimator, TakesPeople):
            raise InputError(f"method {self._recipe.name!r} takes no positions. Use 'he-src'.")
        heads = np.asarray(heads, float)
        if heads.size and (heads.shape[1:] != (3,) or not np.isfinite(heads).all()):
            raise InputError("head positions must be finite, with shape (people, 3).")
        self.estimator.tell_people(heads.reshape(-1, 3))

    def _pass_on(self, name: str, audio: np.ndarray) -> None:
        assert self._voices
        self._heard[name] += len(audio)
        for array in self._room.arrays if self._joiner else [self._room.array(name)]:
            own, audio = np.hsplit(audio, [len(array.mics)])
            self._voices.hear(array.name, own, self._heard[name] / RATE)

    def _advance(self) -> list[Row]:
        queues = self._waiting.values()
        ready = min(
            (len(self._waiting[name]) for name in self._streams), default=max(map(len, queues))
        )
        steps = [[queue.popleft() if queue else None for queue in queues] for _ in range(ready)]
        if steps and isinstance(self.estimator, ReadsAhead):
            self.estimator.read_ahead(steps)
        rows: list[Row] = []
        for observations in steps:
            self._steps += 1
            time = self._recipe.time_after(self._steps)
            rows += (new := self._zoning.apply(self.estimator.step(time, observations)))
            if self._voices:
                self._voices.step(time, new)
        return rows


def _rate_of(array: MicArray, rates: int | Mapping[str, int]) -> int:
    rate = rates.get(array.name) if isinstance(rates, Mapping) else rates
    if rate is None or not rate > 0 or rate != int(rate):
        raise InputError(f"array {array.name!r} needs a sample rate in whole Hz, not {rate!r}.")
    return int(rate)


class _Joiner:
    """Presents arrays that share a clock as one array, until the shortest ends."""

    def __init__(self, room: Room, rates: Mapping[str, int]) -> None:
        if len(set(rates.values())) > 1:
            raise InputError(
                f"{room.source}: shared_clock needs one sample rate, but the arrays have "
                f"{sorted(set(rates.values()))} Hz. Turn shared_clock off."
            )
        self.rate = rates[room.arrays[0].name]
        self.array = MicArray("all", np.concatenate([array.mics for array in room.arrays]))
        self._held = {a.name: np.zeros((0, len(a.mics)), np.float32) for a in room.arrays}

    def push(self, blocks: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        for name, block in blocks.items():
            self._held[name] = np.concatenate([self._held[name], block])
        held: Sequence[np.ndarray] = list(self._held.values())
        frames = min(map(len, held))
        self._held = {name: audio[frames:] for name, audio in self._held.items()}
        return {self.array.name: np.hstack([audio[:frames] for audio in held])} if frames else {}
