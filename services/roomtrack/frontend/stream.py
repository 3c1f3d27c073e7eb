"""One array's half of the pipeline: audio at any rate in, one observation per step out."""

import numpy as np

from roomtrack.audio.resample import Resampler
from roomtrack.errors import InputError
from roomtrack.messages import RATE, Observation
from roomtrack.roles import FrontEnd
from roomtrack.room.model import MicArray


class ArrayStream:
    """Observation k covers audio from k to k + 1 steps after the start, whatever the blocks."""

    def __init__(self, array: MicArray, rate: int, front_end: FrontEnd, step_samples: int) -> None:
        self._array, self._front_end, self._step_samples = array, front_end, step_samples
        self._resampler = None if rate == RATE else Resampler(rate, RATE, len(array.mics))
        self._pending = np.zeros((0, len(array.mics)), np.float32)

    def push(self, block: np.ndarray) -> list[Observation]:
        """Take (frames, mics) of any length; return the observations it completes."""
        block = np.asarray(block, np.float32)
        if block.ndim != 2 or block.shape[1] != len(self._array.mics):
            raise InputError(
                f"array {self._array.name!r} has {len(self._array.mics)} microphones, so its "
                f"audio must have shape (frames, {len(self._array.mics)}), not {block.shape}."
            )
        return self._observe(self._resampler.push(block) if self._resampler else block)

    def finish(self) -> list[Observation]:
        """Observations still held by the resampler. An incomplete last step is dropped."""
        return self._observe(self._resampler.finish()) if self._resampler else []

    def _observe(self, audio: np.ndarray) -> list[Observation]:
        audio = np.concatenate([self._pending, audio])
        whole = len(audio) - len(audio) % self._step_samples
        self._pending = audio[whole:]
        steps = audio[:whole].reshape(-1, self._step_samples, audio.shape[1])
        return [self._front_end.push(step) for step in steps]
