"""Block-wise reading of an array's recording."""

import logging
import os
from contextlib import ExitStack
from pathlib import Path
from types import TracebackType
from typing import Self

import numpy as np
import soundfile

from roomtrack.audio.wav import RawLayout, unfinished_layout
from roomtrack.core.errors import InputError, suggest
from roomtrack.core.limits import MAX_CHANNELS, MAX_RATE, MIN_RATE
from roomtrack.files.pcm import PcmDecoder
from roomtrack.room.model import STANDARD_INPUT, MicArray

log = logging.getLogger(__name__)

_PIECE = 1 << 21  # samples decoded at once, since a shared file may hold many unused channels
_UNKNOWN_LENGTH = 1 << 62
_RAW_ADVICE = "For raw PCM, give the array a `format`, a `rate` and its `stream_channels`."


class Recording:
    """An array's audio, with one channel per microphone, from `skip` seconds into its files."""

    def __init__(self, array: MicArray) -> None:
        if not array.audio or STANDARD_INPUT in array.audio:
            raise InputError(
                f"array {array.name!r} has no recording. Record it to a file and add "
                '`audio = "FILE"`, or run it live with `roomtrack up`.'
            )
        with ExitStack() as stack:
            self._files: list[_CodedFile | _RawFile] = []
            for path in array.audio:
                self._files.append(_open(path, array))
                stack.callback(self._files[-1].close)
            self.rate: int = self._files[0].rate
            self._width = sum(file.channels for file in self._files)
            many = f"the list of {len(self._files)} audio files"
            source = str(array.audio[0]) if len(self._files) == 1 else many
            self.channels = array.pick_channels(self._width, source)
            self._skipped = round(array.skip * self.rate)
            self.frames: int = self._common_length(array) - self._skipped
            if self.frames <= 0:
                raise InputError(f"{source} ends within array {array.name!r}'s skip. Lower it.")
            self._position = 0
            if self._skipped:
                self.seek(0)
            self._closing = stack.pop_all()

    def read(self, frames: int) -> np.ndarray:
        """The next float32 (frames, mics); fewer only at the end."""
        frames = min(frames, self.frames - self._position)
        self._position += frames
        most = _PIECE // self._width
        pieces = [self._piece(min(most, frames - done)) for done in range(0, frames, most)]
        if len(pieces) == 1:
            return pieces[0]
        return np.concatenate([np.zeros((0, len(self.channels)), np.float32), *pieces])

    def seek(self, frame: int) -> None:
        self._position = min(frame, self.frames)
        if self._position < self.frames:
            for file in self._files:
                file.seek(self._skipped + self._position)

    def close(self) -> None:
        self._closing.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: type[BaseException] | BaseException | TracebackType | None) -> None:
        self.close()

    def _piece(self, frames: int) -> np.ndarray:
        blocks = [file.read(frames) for file in self._files]
        block = blocks[0] if len(blocks) == 1 else np.hstack(blocks)
        if self.channels == list(range(self._width)):
            return block
        return block.take(self.channels, axis=1)

    def _common_length(self, array: MicArray) -> int:
        for file in self._files:
            if file.rate != self.rate:
                raise InputError(
                    f"array {array.name!r}: {file.path} is at {file.rate} Hz and {array.audio[0]} "
                    f"at {self.rate} Hz. An array's files must come from one recorder."
                )
        shortest = min(self._files, key=lambda file: file.frames)
        if max(file.frames for file in self._files) - shortest.frames > 0.1 * self.rate:
            log.warning(
                "array %r ends after %.1f s with %s, which is shorter than its other files.",
                *(array.name, shortest.frames / self.rate, shortest.path),
            )
        return shortest.frames


class _CodedFile:
    """Whatever libsndfile reads."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            # By descriptor, so that neither the name's ending nor its script matters.
            self._file = soundfile.SoundFile(
                os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0))
            )
        except soundfile.LibsndfileError as error:
            raise InputError(
                f"{path} is not WAV or FLAC audio, or is truncated or damaged "
                f"({error.error_string.rstrip('. ')}). {_RAW_ADVICE}"
            ) from None
        self.rate: int = self._file.samplerate
        self.channels: int = self._file.channels
        self.frames: int = self._file.frames

    def check_end(self) -> None:
        """Find a truncated file now, and not after an hour of tracking."""
        if self.frames >= _UNKNOWN_LENGTH:
            raise InputError(
                f"{self.path} is unfinished or truncated: it does not state its length. Save it "
                "again, for instance with `ffmpeg -i OLD NEW.flac`."
            )
        self.seek(self.frames - 1)
        self.read(1)
        self.seek(0)

    def read(self, frames: int) -> np.ndarray:
        try:
            block: np.ndarray = self._file.read(frames, dtype="float32", always_2d=True)
        except soundfile.LibsndfileError:
            raise _cut_short(self.path) from None
        if len(block) < frames:
            raise _cut_short(self.path)
        return block

    def seek(self, frame: int) -> None:
        try:
            self._file.seek(frame)
        except soundfile.LibsndfileError:
            raise _cut_short(self.path) from None

    def close(self) -> None:
        self._file.close()


class _RawFile:
    def __init__(self, path: Path, layout: RawLayout) -> None:
        self.path, self.rate, self.channels = path, layout.rate, layout.channels
        self._offset = layout.offset
        self._decoder = PcmDecoder(layout.pcm_format, layout.channels)
        self.frames = (path.stat().st_size - layout.offset) // self._decoder.frame_bytes
        self._file = path.open("rb")
        self.seek(0)

    def read(self, frames: int) -> np.ndarray:
        block = self._decoder.push(self._file.read(frames * self._decoder.frame_bytes))
        if len(block) < frames:
            raise _cut_short(self.path)
        return block

    def seek(self, frame: int) -> None:
        self._file.seek(self._offset + frame * self._decoder.frame_bytes)

    def close(self) -> None:
        self._file.close()


def _open(path: Path, array: MicArray) -> _CodedFile | _RawFile:
    try:
        _require_file(path, array)
        layout = _stated_layout(path, array) or unfinished_layout(path)
        file = _RawFile(path, layout) if layout else _CodedFile(path)
    except OSError as error:
        raise InputError(f"{path}, the audio of array {array.name!r}: {error.strerror}.") from None
    with ExitStack() as stack:
        stack.callback(file.close)
        if not MIN_RATE <= file.rate <= MAX_RATE or file.channels > MAX_CHANNELS:
            raise InputError(
                f"{path} has {file.channels} channels at {file.rate} Hz. The limits are "
                f"{MAX_CHANNELS} channels and {MIN_RATE} to {MAX_RATE} Hz, so convert it."
            )
        if not file.frames:
            raise InputError(f"{path} is empty or truncated: it holds no audio. Record it again.")
        if isinstance(file, _CodedFile):
            file.check_end()
        stack.pop_all()
    return file


def _require_file(path: Path, array: MicArray) -> None:
    if not path.exists():
        beside = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
        advice = suggest(path.name, beside)
        raise InputError(
            f"{path}, the audio of array {array.name!r}, does not exist: no such file. "
            + (advice if advice.startswith("Did") else "Paths are relative to the room file.")
        )
    if not path.is_file():
        raise InputError(f"{path}, the audio of array {array.name!r}, is not a file. Name one.")
    if not path.stat().st_size:
        raise InputError(f"{path} is empty or truncated: it holds no audio. Record it again.")


def _stated_layout(path: Path, array: MicArray) -> RawLayout | None:
    """The room file's description of raw PCM. A file with a header speaks for itself."""
    if array.pcm_format is None:
        return None
    with path.open("rb") as file:
        if file.read(4) in (b"RIFF", b"RF64", b"BW64", b"fLaC"):
            return None
    if array.rate is None:
        raise InputError(f"array {array.name!r} is raw PCM, so it needs a `rate` in Hz. Add it.")
    channels = array.expected_channels if len(array.audio) == 1 else 1
    return RawLayout(array.pcm_format, array.rate, channels)


def _cut_short(path: Path) -> InputError:
    return InputError(
        f"{path} is truncated or damaged: some of its audio cannot be decoded. Copy it again, or "
        "save what is left as a new file."
    )
