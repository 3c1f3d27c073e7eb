"""Block-wise reading of an array's recording."""

from types import TracebackType
from typing import Self

import numpy as np
import soundfile

from roomtrack.errors import InputError
from roomtrack.room.model import MicArray


class Recording:
    """An array's audio, with one channel per microphone."""

    def __init__(self, array: MicArray) -> None:
        try:
            self._file = soundfile.SoundFile(array.audio[0])
        except soundfile.LibsndfileError as error:
            raise InputError(f"{array.audio[0]}: {error.error_string}") from None
        self._channels = array.channels
        self.rate: int = self._file.samplerate
        self.frames: int = self._file.frames

    def read(self, frames: int) -> np.ndarray:
        """The next float32 (frames, mics); fewer only at the end."""
        block: np.ndarray = self._file.read(frames, dtype="float32", always_2d=True)
        return block if self._channels is None else block[:, self._channels]

    def close(self) -> None:
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: type[BaseException] | BaseException | TracebackType | None) -> None:
        self.close()
