"""How a list of files makes up one array's audio: side by side, or one after another."""

import logging
import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from roomtrack.audio.offsets import BLOCK_SECONDS, band_powers, offset_between, onsets
from roomtrack.audio.sound_files import RawFile, SoundFile, has_header, open_sound
from roomtrack.audio.wav import RawLayout
from roomtrack.core.errors import InputError, suggest
from roomtrack.files.text import is_pattern, natural_key
from roomtrack.room.model import MicArray

log = logging.getLogger(__name__)

SAME_LENGTH = 0.1  # s
COMPARED_SECONDS = 30

Part = Sequence[SoundFile]
"""Files that were recorded at once, and together hold every channel."""


def open_parts(array: MicArray) -> list[Part]:
    """The array's audio in the order in which it plays."""
    try:
        for path in array.audio:
            _require_file(path, array)
        paths = [path for path in array.audio if path.stat().st_size] or array.audio[:1]
        if array.pcm_format and not any(map(has_header, paths)):
            parts = [_raw(array)]
        else:
            parts = _arranged(array, [_tracks(path, array) for path in paths])
        # A recorder may be stopped just after it has begun a new file.
        empty = [path for path in array.audio if path not in paths]
        empty += [file.path for part in parts for file in part if not file.frames]
    except OSError as error:
        raise InputError(
            f"{error.filename}, the audio of array {array.name!r}: {error.strerror}."
        ) from None
    parts = [part for part in parts if all(file.frames for file in part)]
    if empty and (not parts or empty != [array.audio[-1]]):
        raise _empty(empty[0])
    return parts


def _tracks(path: Path, array: MicArray) -> Part:
    if not path.stat().st_size:
        raise _empty(path)
    tracks = open_sound(path)
    # A video may hold one track for each microphone, or the array's beside a mix.
    whole = [track for track in tracks if _holds_all(array, track.channels)]
    return whole[:1] or tracks


def _arranged(array: MicArray, sources: Sequence[Part]) -> list[Part]:
    files = [file for source in sources for file in source]
    widths = {_width(source) for source in sources}
    if len(sources) == 1 or len(widths) > 1 or _width(files) == array.stream_channels:
        return [files]
    if _holds_all(array, width := min(widths)):
        # `channels` may pick from the first file of a list that several arrays share.
        is_shared = array.channels and _same_length(files) and _are_simultaneous(*files[:2])
        return [files] if is_shared else _in_order(array, sources)
    # One file for each microphone or pair, each of them split. Lengths show how they are listed.
    across, left = divmod(array.stream_channels or len(array.mics), width)
    if across and not left and len(files) % across == 0 and not _same_length(files):
        count = len(files) // across
        by_part: list[Part] = [files[k * across : (k + 1) * across] for k in range(count)]
        by_channel: list[Part] = [files[k::count] for k in range(count)]
        for parts in (by_part, by_channel):
            if all(map(_same_length, parts)):
                return parts
    return [files]


def _raw(array: MicArray) -> Part:
    """A list is a mono file for each channel, unless its count or sizes show that it is not."""
    if array.rate is None:
        raise InputError(f"array {array.name!r} is raw PCM, so it needs a `rate` in Hz. Add it.")
    pcm_format, channels = array.pcm_format or "", array.expected_channels
    monos = [RawFile([path], RawLayout(pcm_format, array.rate, 1)) for path in array.audio]
    may_have_spares = array.channels is not None and array.stream_channels is None
    fits = len(monos) in (channels, len(array.mics)) or (may_have_spares and len(monos) > channels)
    if fits and (_same_length(monos) or _are_simultaneous(*monos[:2])):
        return monos
    paths = [part[0].path for part in _in_order(array, [[each] for each in monos])]
    return [RawFile(paths, RawLayout(pcm_format, array.rate, channels))]


def _holds_all(array: MicArray, width: int) -> bool:
    try:
        array.pick_channels(width, "")
    except InputError:
        return False
    return True


def _width(part: Part) -> int:
    return sum(file.channels for file in part)


def _same_length(files: Part) -> bool:
    seconds = [file.frames / file.rate for file in files]
    return max(seconds) - min(seconds) <= SAME_LENGTH


def _are_simultaneous(first: SoundFile, second: SoundFile) -> bool:
    """Whether two files hold the same sounds at the same times, without being copies."""
    seconds = min(COMPARED_SECONDS, first.frames // first.rate, second.frames // second.rate)
    powers = []
    for file in (first, second):
        blocks = (file.read(BLOCK_SECONDS * file.rate) for _ in range(seconds // BLOCK_SECONDS))
        powers.append([band_powers(block, file.rate) for block in blocks])
        file.close()
        file.seek(0)
    if np.array_equal(powers[0], powers[1]):
        return False
    offset = offset_between(onsets(np.concatenate(powers[0])), onsets(np.concatenate(powers[1])))
    return offset is not None and abs(offset) < SAME_LENGTH


def _in_order(array: MicArray, parts: Sequence[Part]) -> list[Part]:
    """Names that differ only in their numbers play in the order of those. Others play as listed."""
    names = [part[0].path.name for part in parts]
    if len({(part[0].path.parent, re.sub(r"\d+", "0", part[0].path.name)) for part in parts}) > 1:
        return list(parts)
    parts = sorted(parts, key=lambda part: natural_key(part[0].path))
    names.sort(key=lambda name: natural_key(Path(name)))
    numbers = [[int(digits) for digits in re.findall(r"\d+", name)] for name in names]
    counters = [column for column in zip(*numbers, strict=True) if len(set(column)) > 1]
    steps = [b - a for a, b in pairwise(counters[0])] if len(counters) == 1 else []
    if steps and min(steps) <= 2 <= max(steps) and len(set(names)) == len(names):
        gap = steps.index(max(steps))
        log.warning(
            "array %r: a part seems to be missing between %s and %s. Add it to `audio`.",
            *(array.name, names[gap], names[gap + 1]),
        )
    return parts


def _require_file(path: Path, array: MicArray) -> None:
    if not path.exists():
        beside = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
        advice = suggest(path.name, beside)
        what = "matches no file" if is_pattern(path.name) else "does not exist: no such file"
        raise InputError(
            f"{path}, the audio of array {array.name!r}, {what}. "
            + (advice if advice.startswith("Did") else "Paths are relative to the room file.")
        )
    if not path.is_file():
        raise InputError(
            f"{path}, the audio of array {array.name!r}, is not a file. Name one, or a pattern "
            f"such as {path.name}/*.wav."
        )


def _empty(path: Path) -> InputError:
    return InputError(f"{path} is empty or truncated: it holds no audio. Record it again.")
