"""A room's recordings, opened together and mended: what every command that reads files hears."""

import logging
from collections import Counter
from collections.abc import Hashable, Iterator
from contextlib import ExitStack, closing, contextmanager
from copy import copy

import numpy as np

from roomtrack.audio.far_end.recorded import played
from roomtrack.audio.lineup import Lineup
from roomtrack.audio.reader import Recording
from roomtrack.room.model import Room
from roomtrack.setup.raw_channels import miswirings, settle_codec_orders
from roomtrack.setup.slips import mend_slips

log = logging.getLogger(__name__)

MOST_WARNINGS = 5  # of one kind for one array

_latest: dict[Hashable, "Take"] = {}  # a meeting is read four times, and need be examined only once


def is_unplaced(room: Room) -> bool:
    """Whether it is only recordings, with nothing known of where the microphones are."""
    return not any(array.mics.any() for array in room.arrays)


@contextmanager
def open_take(room: Room, as_described: bool = False) -> Iterator["Take"]:
    """`as_described` leaves alone what `check` and `calibrate` measure: drift, and fixed orders."""
    with ExitStack() as stack:
        recordings = [stack.enter_context(Recording(array)) for array in room.arrays]
        if as_described:
            yield Take(room, recordings, as_described)
            return
        files = [file.path.stat() for recording in recordings for file in recording.files]
        versions = tuple((each.st_ino, each.st_size, each.st_ctime_ns) for each in files)
        key = room.arrays, str(room.size), room.speed_of_sound, versions
        take = _latest.get(key) or Take(room, recordings)
        _latest.clear()
        _latest[key] = take
        yield take.over(room, recordings)


class Take:
    """`recordings` are in the room's order of arrays, and on the clock of the first."""

    def __init__(self, room: Room, recordings: list[Recording], as_described: bool = False) -> None:
        self.room, self.lineup = room, Lineup(room, recordings, drift=not as_described)
        self.recordings = self.lineup.recordings
        self.faults = list(self.lineup.faults)
        if not is_unplaced(room):  # the order of the channels then matters
            self.faults += settle_codec_orders(room, self.recordings)
            self.faults += mend_slips(room, self.lineup, not as_described)
            named = {fault.index for fault in self.faults if fault.kind == "slip"}
            self.faults += [f for f in miswirings(room, self.recordings) if f.index not in named]
        self.seconds = max(recording.seconds for recording in self.recordings)
        for recording in self.recordings:
            recording.seek(0)
        self.alone: list[tuple[str, int, int]] = []
        """Of the seconds handed out: the arrays that alone had sound, from when, and until when."""

    def over(self, room: Room, recordings: list[Recording]) -> "Take":
        """The same mending of another opening of the same files."""
        other = copy(self)
        other.room, other.lineup, other.alone = room, copy(self.lineup), []
        other.recordings = [a.over(b) for a, b in zip(self.recordings, recordings, strict=True)]
        other.lineup.recordings = other.recordings
        return other

    def __iter__(self) -> Iterator[dict[str, np.ndarray]]:
        """A second at a time, by array name. An array's last block is shorter, and may be empty."""
        unread = {a.name: each for a, each in zip(self.room.arrays, self.recordings, strict=True)}
        for recording in self.recordings:
            recording.seek(0)
        second, self.alone = 0, []
        while unread:
            blocks = {name: recording.read(recording.rate) for name, recording in unread.items()}
            unread = {name: each for name, each in unread.items() if len(blocks[name]) == each.rate}
            self._note_who_hears(blocks, second)
            second += 1
            yield blocks

    def with_far_end(self) -> Iterator[tuple[dict[str, np.ndarray], tuple[np.ndarray, int] | None]]:
        """As iterating does, with the far end's next block and its rate where there is one."""
        with closing(played(self.room, self.recordings[0])) as far_end:
            block = next(far_end, None)
            for blocks in self:
                yield blocks, block
                block = next(far_end, None)

    def warn(self, only: str | None = None) -> None:
        """Log what was mended and what could not be, in every array or `only` in one."""
        counts: Counter[tuple[int, str]] = Counter()
        for fault in self.faults:
            name = self.room.arrays[fault.index].name
            counts[fault.index, fault.kind] += 1
            if only in (None, name) and counts[fault.index, fault.kind] <= MOST_WARNINGS:
                log.warning("array %r %s", name, fault.text)
            elif only in (None, name) and counts[fault.index, fault.kind] == MOST_WARNINGS + 1:
                log.warning("array %r has more such faults, which are treated alike.", name)
        if text := self.lossy_warning(only):
            log.warning("%s", text)

    def lossy_warning(self, only: str | None = None) -> str:
        pairs = zip(self.room.arrays, self.recordings, strict=True)
        wanted = [each.recording for array, each in pairs if only in (None, array.name)]
        files = [file for recording in wanted for file in recording.files if file.lossy_codec]
        if not files:
            return ""
        others = len({file.path for file in files}) - 1
        subject = f"{files[0].path} and {others} more are" if others else f"{files[0].path} is"
        surround = " As 5.1 or 7.1 it also mutes channel 4 above the bass." * any(
            file.channels in (6, 7, 8) for file in files
        )
        return (
            f"{subject} in a lossy codec ({files[0].lossy_codec}), which may harm the delays "
            f"between microphones.{surround} Record WAV or FLAC where you can."
        )

    def _note_who_hears(self, blocks: dict[str, np.ndarray], second: int) -> None:
        hearing = [name for name, block in blocks.items() if (block[::97] != block[:1]).any()]
        if len(hearing) != 1 or len(self.recordings) == 1:
            return
        first = second
        if self.alone and self.alone[-1][::2] == (hearing[0], second):
            first = self.alone.pop()[1]
        elif self.alone and self.alone[-1][2] - self.alone[-1][1] < 2:
            self.alone.pop()  # recorders are never stopped at quite the same time
        self.alone.append((hearing[0], first, second + 1))
