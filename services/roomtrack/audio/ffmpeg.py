"""Compressed audio and the sound of videos, through an installed ffmpeg."""

import json
import logging
import shutil
import subprocess
import tempfile
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from roomtrack.audio.wav import save_the_rest
from roomtrack.core.errors import InputError

log = logging.getLogger(__name__)

LOSSLESS = ("pcm_", "flac", "alac", "wavpack", "tta", "ape", "tak", "truehd", "mlp", "wmalossless")
LEAST_PROBE_SCORE = 26  # of 100; raw PCM can pass for MP3 with less
MISSING_SECONDS = 0.5  # more than any codec's padding
_READ_AT_ONCE = 1 << 22  # bytes
_LOCAL_ONLY = ("-protocol_whitelist", "file")  # a playlist could otherwise name a server


def is_installed() -> bool:
    return bool(shutil.which("ffmpeg") and shutil.which("ffprobe"))


def open_tracks(path: Path) -> list["DecodedTrack"]:
    """Each audio track of a file; none where ffmpeg does not know it."""
    status = path.stat()
    return [DecodedTrack(path, *each) for each in _probe(path, status.st_mtime_ns, status.st_size)]


class DecodedTrack:
    """Decodes as it is read. Seeking back starts over, since ffmpeg's seeks are not exact."""

    def __init__(self, path: Path, stream: dict[str, Any], stated_seconds: float) -> None:
        self.path, self._index, self._stated_seconds = path, stream["index"], stated_seconds
        self.rate, self.channels = int(stream["sample_rate"]), int(stream["channels"])
        codec = stream.get("codec_name", "unknown")
        self.lossy_codec = "" if codec.startswith(LOSSLESS) else codec
        self._process: subprocess.Popen[bytes] | None = None
        self._decoded = self._position = 0

    @property
    def frames(self) -> int:
        """Counted by decoding once, since many files state no length or a guess."""
        status = self.path.stat()
        version = status.st_mtime_ns, status.st_size
        frames = _count_bytes(self.path, self._command(), *version) // (4 * self.channels)
        if frames / self.rate < self._stated_seconds - MISSING_SECONDS:
            raise InputError(
                f"{self.path} is truncated: it holds {frames / self.rate:.1f} of the "
                f"{self._stated_seconds:.1f} s that it states. {save_the_rest(self.path)}"
            )
        return frames

    def read(self, frames: int) -> np.ndarray:
        if self._process is None or self._position < self._decoded:
            self.close()
            self._process = subprocess.Popen(
                self._command(), stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
            )
        assert self._process.stdout
        unwanted = 4 * self.channels * (self._position - self._decoded)
        while unwanted and (passed := self._process.stdout.read(min(unwanted, _READ_AT_ONCE))):
            unwanted -= len(passed)
        block = np.empty((frames, self.channels), "<f4")
        got = self._process.stdout.readinto(block)  # type: ignore[attr-defined]
        self._decoded = self._position = self._position + frames
        return block[: got // (4 * self.channels)]

    def seek(self, frame: int) -> None:
        self._position = frame

    def close(self) -> None:
        if self._process:
            with self._process:
                self._process.kill()
        self._process, self._decoded = None, 0

    def _command(self) -> tuple[str, ...]:
        source = (*_LOCAL_ONLY, "-i", f"file:{self.path.absolute()}", "-map", f"0:{self._index}")
        output = ("-ar", str(self.rate), "-f", "f32le", "-")
        return ("ffmpeg", "-nostdin", "-v", "error", "-threads", "1", *source, *output)


@lru_cache(maxsize=1024)
def _probe(path: Path, *_version: int) -> list[tuple[dict[str, Any], float]]:
    options = ["-v", "warning", "-of", "json", "-show_format", "-show_streams", *_LOCAL_ONLY]
    command = ["ffprobe", *options, "-select_streams", "a", f"file:{path.absolute()}"]
    done = subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL, check=False)
    found = {} if done.returncode else json.loads(done.stdout.decode(errors="replace"))
    container = found.get("format", {})
    if container.get("probe_score", 0) < LEAST_PROBE_SCORE:
        return []
    streams = [s for s in found["streams"] if s.get("channels") and int(s.get("sample_rate", 0))]
    if not found["streams"]:
        raise InputError(f"{path} has no sound track. Name the file that holds the audio.")
    # Other containers give the last time stamp, or a guess from the bit rate.
    exact = container["format_name"].startswith(("mov", "mp3")) and b"Estimating" not in done.stderr
    return [(each, float(each.get("duration", 0)) if exact else 0.0) for each in streams]


@lru_cache(maxsize=1024)
def _count_bytes(path: Path, command: tuple[str, ...], *_version: int) -> int:
    with tempfile.TemporaryFile() as complaints:
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=complaints) as process:
            output = process.stdout
            assert output
            count = sum(map(len, iter(lambda: output.read(_READ_AT_ONCE), b"")))
        complaints.seek(0)
        complaint = complaints.readline(300).decode(errors="replace").rpartition("] ")[2].strip()
    if process.returncode or (complaint and not count):
        raise InputError(f"{path} cannot be decoded (ffmpeg: {complaint}). Copy or save it again.")
    if complaint:
        log.warning(
            "%s is damaged (ffmpeg: %s), so some of its audio may be lost.", path, complaint
        )
    return count
