"""Opening one audio file with whichever decoder reads it rightly."""

import os
import re
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, Protocol

import numpy as np

from roomtrack.audio import ffmpeg
from roomtrack.audio.wav import MAGIC, RawLayout, converting, file_layout, save_the_rest
from roomtrack.core.errors import InputError
from roomtrack.core.limits import MAX_CHANNELS, MAX_RATE, MIN_RATE
from roomtrack.files.pcm import PcmDecoder

if TYPE_CHECKING:
    import soundfile

_UNKNOWN_LENGTH = 1 << 62
_PASSED_AT_ONCE = 1 << 16  # frames
_HEADERS = (*MAGIC, b"RIFX", b"riff", b"fLaC", b"OggS", b"FORM", b"caff", b".snd", b"\x1aE\xdf\xa3")
_CODED_ENDINGS = re.compile(
    r"\.(aac|e?ac3|3gp|amr|avi|flac|flv|m2?ts|m4[abv]|mk[av]|mov|mp[234g]|mpeg|mxf|og[agv]|opus|ts"
    r"|webm|wm[av]|wv)"
)
_PLAIN_SUBTYPES = ("PCM_", "FLOAT", "DOUBLE", "ULAW", "ALAW")
_VORBIS_ORDER = {  # where each channel of a WAV file lies in a Vorbis or Opus stream
    3: [0, 2, 1],
    5: [0, 2, 1, 3, 4],
    6: [0, 2, 1, 5, 3, 4],
    7: [0, 2, 1, 6, 5, 3, 4],
    8: [0, 2, 1, 7, 5, 6, 3, 4],
}
_CUT_CHUNK = re.compile(r"^\s*(?:SSND|data|Data Size)\s*: (\d+) \(should be (\d+)\)", re.MULTILINE)


class SoundFile(Protocol):
    """Channels that are decoded together. It holds nothing open until it is read."""

    path: Path
    rate: int
    channels: int
    lossy_codec: str  # empty where the samples are as recorded

    @property
    def frames(self) -> int: ...

    def read(self, frames: int) -> np.ndarray:
        """The next float32 (frames, channels); fewer only where the file is damaged."""

    def seek(self, frame: int) -> None: ...

    def close(self) -> None:
        """It may be read again after a seek."""


def is_header(start: bytes) -> bool:
    return start[:4] in _HEADERS or start[4:8] == b"ftyp"


def has_header(path: Path) -> bool:
    with path.open("rb") as file:
        return is_header(file.read(8)) or bool(_CODED_ENDINGS.fullmatch(path.suffix.lower()))


def open_sound(path: Path) -> Sequence[SoundFile]:
    """The audio tracks of a file with a header. Only a video's or the like has several."""
    tracks: Sequence[SoundFile]
    if layout := file_layout(path):
        tracks = [RawFile([path], layout)]
    elif own := _by_libsndfile(path):
        tracks = [own]
    else:
        tracks = ffmpeg.open_tracks(path) if ffmpeg.is_installed() else []
    if not tracks:
        raise _unreadable(path)
    for track in tracks:
        if not MIN_RATE <= track.rate <= MAX_RATE or track.channels > MAX_CHANNELS:
            raise InputError(
                f"{path} has {track.channels} channels at {track.rate} Hz. The limits are "
                f"{MAX_CHANNELS} channels and {MIN_RATE} to {MAX_RATE} Hz, so convert it."
            )
    return tracks


def cut_short(path: Path) -> InputError:
    return InputError(
        f"{path} is truncated or damaged: some of its audio cannot be decoded. "
        + save_the_rest(path)
    )


class RawFile:
    """PCM in one file, or in several that may be cut anywhere."""

    lossy_codec = ""

    def __init__(self, paths: Sequence[Path], layout: RawLayout) -> None:
        self.path, self.rate, self.channels = paths[0], layout.rate, layout.channels
        self._paths, self._ends = paths, np.cumsum([path.stat().st_size for path in paths])
        self._first = self._at = layout.offset
        self._decoder = PcmDecoder(layout.pcm_format, layout.channels)
        length = int(self._ends[-1]) - layout.offset if layout.length is None else layout.length
        self.frames = length // self._decoder.frame_bytes
        self._open: tuple[int, BinaryIO] | None = None

    def read(self, frames: int) -> np.ndarray:
        data, end = b"", self._at + frames * self._decoder.frame_bytes
        while self._at < end:
            index = int(np.searchsorted(self._ends, self._at, "right"))
            if self._open is None or self._open[0] != index:
                self.close()
                self._open = index, self._paths[index].open("rb")
            self._open[1].seek(self._at - (int(self._ends[index - 1]) if index else 0))
            if not (more := self._open[1].read(min(end, int(self._ends[index])) - self._at)):
                raise cut_short(self._paths[index])
            data, self._at = data + more, self._at + len(more)
        return self._decoder.push(data)

    def seek(self, frame: int) -> None:
        self._at = self._first + frame * self._decoder.frame_bytes

    def close(self) -> None:
        if self._open:
            self._open[1].close()
        self._open = None


class _LibraryFile:
    """What libsndfile reads."""

    def __init__(self, path: Path, file: "soundfile.SoundFile", order: list[int] | None) -> None:
        self.path, self._order = path, order
        self.rate: int = file.samplerate
        self.channels: int = file.channels
        self.frames: int = file.frames
        is_plain = file.subtype.startswith((*_PLAIN_SUBTYPES, "ALAC"))
        self.lossy_codec = "" if is_plain else file.subtype.lower()
        # libsndfile turns whole numbers into floats far more slowly than numpy does.
        self._kind = "int32" if file.subtype.startswith("PCM_") else "float32"
        self._file: soundfile.SoundFile | None = None
        self._wanted = self._position = 0

    def read(self, frames: int) -> np.ndarray:
        try:
            block: np.ndarray = self._at(self._wanted).read(frames, self._kind, always_2d=True)
        except RuntimeError:
            raise cut_short(self.path) from None
        if len(block) < min(frames, self.frames - self._position) and not self.lossy_codec:
            raise cut_short(self.path)
        self._wanted = self._position = self._position + len(block)
        if self._kind == "int32":
            block = np.multiply(block, 2.0**-31, dtype=np.float32)
        return block.take(self._order, axis=1) if self._order else block

    def seek(self, frame: int) -> None:
        self._wanted = frame

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
        self._file = None

    def _at(self, frame: int) -> "soundfile.SoundFile":
        if self._file is not None and frame == self._position:
            return self._file
        if self.lossy_codec and frame < self._position:
            self.close()
        if self._file is None:
            self._file, self._position = _open_with_libsndfile(self.path), 0
        if self.lossy_codec:  # whose seeks miss or fail
            for done in range(self._position, frame, _PASSED_AT_ONCE):
                self._file.read(min(_PASSED_AT_ONCE, frame - done), dtype="int16")
        else:
            self._file.seek(frame)
        self._position = frame
        return self._file


def _open_with_libsndfile(path: Path) -> "soundfile.SoundFile":
    import soundfile

    class Onwards(soundfile.SoundFile):
        def seekable(self) -> bool:
            """Or every read ends with a seek, for which FLAC decodes the same sound again."""
            return False

    # By descriptor, so that neither the name's ending nor its script matters.
    return Onwards(os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0)))


def _by_libsndfile(path: Path) -> _LibraryFile | None:
    """None where it cannot read the file, or ffmpeg is there and does better."""
    with path.open("rb") as stream:
        head = stream.read(10)
        if head[:3] == b"ID3":
            stream.seek(10 + sum(byte << 7 * n for n, byte in enumerate(head[:5:-1])))
            head = b""
        head += stream.read(500)
    # An MP3 without a table of contents is read only as far as a guess at its length.
    is_mpeg = head[:1] == b"\xff" or path.suffix.lower() == ".mp3"
    if is_mpeg and (ffmpeg.is_installed() or not re.search(b"Xing|Info", head)):
        return None
    with ExitStack() as stack:
        try:
            file = stack.enter_context(_open_with_libsndfile(path))
        except RuntimeError:
            return None
        if not 0 < file.frames < _UNKNOWN_LENGTH:
            return None
        for stated, held in _CUT_CHUNK.findall(file.extra_info):
            if int(held) < int(stated) < 2**31 - 0x20000:
                raise cut_short(path)
        is_plain = file.subtype.startswith(_PLAIN_SUBTYPES)
        # libsndfile writes channels as they come, whatever order the codec lays down.
        as_they_lie = is_plain or b"=libsndfile" in head
        is_surround = file.channels > 2 and not as_they_lie
        if (ffmpeg.is_installed() and not as_they_lie) or (is_surround and file.format != "OGG"):
            return None
        opus = head.find(b"OpusHead")
        is_mapped = is_surround and (opus < 0 or head[opus + 18] == 1)
        own = _LibraryFile(path, file, _VORBIS_ORDER.get(file.channels) if is_mapped else None)
        stack.callback(own.close)
        try:  # find a truncated file now, and not after an hour of tracking
            own.seek(own.frames - 1)
            is_whole = len(own.read(1)) == 1
        except InputError:
            is_whole = False
        if is_plain and not is_whole:
            raise cut_short(path)
        own.seek(0)
        return own if is_whole else None


def _unreadable(path: Path) -> InputError:
    if not has_header(path):
        return InputError(
            f"{path} is not WAV or FLAC or other known audio, or is truncated or damaged. For raw "
            "PCM, give the array a `format`, a `rate` and its `stream_channels`."
        )
    if ffmpeg.is_installed():
        return InputError(f"{path} is truncated or damaged: it cannot be opened. Copy it again.")
    return InputError(
        f"{path} cannot be read without ffmpeg, unless it is truncated or damaged. Install ffmpeg "
        f"(`sudo apt install ffmpeg`), or convert it on another machine: {converting(path)}."
    )
