"""Telling a WAV file that was cut short from one whose recorder never wrote its length.

libsndfile reads the first without a word, and often finds no audio in the second.
"""

import struct
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from roomtrack.core.errors import InputError

_MAX_CHUNKS = 1000  # before the audio
_EXTENSIBLE = 0xFFFE
_FORMATS = {  # by format tag and bytes per sample
    (1, 1): "u8",
    (1, 2): "s16le",
    (1, 3): "s24le",
    (1, 4): "s32le",
    (3, 4): "f32le",
    (3, 8): "f64le",
}


@dataclass(frozen=True)
class RawLayout:
    """PCM that runs from `offset` to the end of a file."""

    pcm_format: str
    rate: int
    channels: int
    offset: int = 0


def unfinished_layout(path: Path) -> RawLayout | None:
    """Where the audio is in a WAV or RF64 file that holds more than its header says."""
    size = path.stat().st_size
    with path.open("rb") as file:
        riff = file.read(12)
        if riff[:4] not in (b"RIFF", b"RF64", b"BW64") or riff[8:] != b"WAVE":
            return None
        chunks, stated = _chunks_before_audio(file, path)
        offset = file.tell()
        if stated == 0xFFFFFFFF and len(chunks.get(b"ds64", b"")) >= 16:
            (stated,) = struct.unpack_from("<Q", chunks[b"ds64"], 8)
        if offset + stated <= size:
            if _only_tags_follow(file, offset + stated, size):
                return None
        elif not _is_placeholder(stated):
            raise InputError(
                f"{path} is truncated: it holds {size - offset} of the {stated} bytes of audio "
                "that its header promises. Copy it again, or save what is left as a new file."
            )
    description = chunks.get(b"fmt ", b"").ljust(26, b"\0")
    tag, channels, rate, _, frame_bytes = struct.unpack_from("<HHIIH", description)
    if tag == _EXTENSIBLE:
        (tag,) = struct.unpack_from("<H", description, 24)
    pcm_format = _FORMATS.get((tag, frame_bytes // channels)) if channels else None
    return RawLayout(pcm_format, rate, channels, offset) if pcm_format else None


def _chunks_before_audio(file: BinaryIO, path: Path) -> tuple[dict[bytes, bytes], int]:
    """The start of each chunk by name, and the audio's stated length. Stops at the audio."""
    chunks: dict[bytes, bytes] = {}
    for _ in range(_MAX_CHUNKS):
        if len(header := file.read(8)) < 8:
            break
        name, length = struct.unpack("<4sI", header)
        if name == b"data":
            return chunks, length
        end = file.tell() + length + length % 2
        chunks[name] = file.read(min(length, 64))
        file.seek(end)
    raise InputError(
        f"{path} is truncated or damaged: its header leads to no audio. Copy it again."
    )


def _is_placeholder(length: int) -> bool:
    # arecord, SoX and ffmpeg start with the most that 31, 32 or 64 bits hold, or a little less.
    return length >= 2**62 or any(0 <= most - length <= 0x20000 for most in (2**31, 2**32))


def _only_tags_follow(file: BinaryIO, end: int, size: int) -> bool:
    if size - end < 8:
        return True
    for start in {end, end + end % 2}:  # not every writer pads
        file.seek(start)
        name, length = struct.unpack("<4sI", file.read(8).ljust(8, b"\0"))
        is_chunk = all(32 <= octet < 127 for octet in name) and start + length <= size
        if is_chunk or name[:3] == b"ID3" or (name[:3] == b"TAG" and size - start == 128):
            return True
    return False
