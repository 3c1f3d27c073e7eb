"""Finding in a room's recordings when channels changed their order, from as little as it takes."""

from collections.abc import Sequence

import numpy as np

from roomtrack.audio.faults import find_faults
from roomtrack.audio.lineup import Lineup, TakeFault
from roomtrack.room.model import Room
from roomtrack.setup.calibration.bearings import HEARD
from roomtrack.setup.calibration.snapshots import WINDOW, Snapshots, take_snapshots
from roomtrack.setup.orders import DOUBTFUL, can_slip_show, describe_slip, find_slip

CHUNK = 20  # windows
STRIDE = 24  # chunks, about two minutes. Probes that hear speech and agree are twice as far apart
ENOUGH = 10  # windows with speech in a probe
MOST_CHUNKS = 3  # in a probe
CONFIRMING = 6  # chunks; a slip lasts, and one talker's odd echo does not


def mend_slips(room: Room, lineup: Lineup, from_the_start: bool) -> list[TakeFault]:
    """Reorder the recordings where the sound shows how, and name every slip.

    Unless `from_the_start`, an array that is always out of order is taken to be so described.
    """
    listener, faults = _Listener(room, lineup), []
    last = int(max(each.seconds for each in lineup.recordings) / (CHUNK * WINDOW) - 0.3)
    earlier: list[int] = []
    starts = sorted({*range(0, last, 2 * STRIDE), last}) if listener.arrays and last else []
    done = 0
    while starts:
        start = starts[0]
        probe = listener.probe(range(start, last + 1) if start < last else range(last, -1, -1))
        chunks = sorted({*earlier, *probe})
        is_doubtful = len(chunks) > (start < last) and listener.doubts(chunks)
        if start > done + STRIDE and (is_doubtful or listener.speech(probe) <= DOUBTFUL):
            starts.insert(0, done + STRIDE)
            continue
        done = starts.pop(0)
        while is_doubtful:
            # Listen to all that lies between, and a little further.
            chunks = list(
                range(max(chunks[0], start - STRIDE), min(chunks[-1] + CONFIRMING, last) + 1)
            )
            chunks = sorted({*earlier, *chunks})
            slip = find_slip(room, listener.heard(chunks))
            if slip is None or not (slip.window or from_the_start):
                break
            time = (chunks[slip.window // CHUNK] * CHUNK + slip.window % CHUNK) * WINDOW
            when = f"from about {time:.0f} s" if time else "from the start"
            faults.append(
                TakeFault(slip.index, "slip", describe_slip(room, slip, when, not slip.rivals))
            )
            if slip.rivals or len(faults) > last:
                return faults
            lineup.recordings[slip.index].reorder(time, slip.order)
            listener.forget(slip.index)
            is_doubtful = listener.doubts(chunks)
        if listener.speech(probe) >= ENOUGH or not earlier:
            earlier = probe
        listener.keep(earlier)
    return faults


class _Listener:
    """Snapshots by chunk, of the arrays that are compact enough."""

    def __init__(self, room: Room, lineup: Lineup) -> None:
        self._room, self._lineup = room, lineup
        self.arrays = can_slip_show(room)
        self._chunks: dict[tuple[int, int], Snapshots] = {}

    def probe(self, chunks: Sequence[int]) -> list[int]:
        """The first few of `chunks`, until they hold enough speech."""
        for count in range(1, MOST_CHUNKS):
            if self.speech(chunks[:count]) >= ENOUGH:
                return list(chunks[:count])
        return list(chunks[:MOST_CHUNKS])

    def speech(self, chunks: Sequence[int]) -> int:
        hearers = np.sum([each.strength > HEARD for each in self.heard(chunks).values()], axis=0)
        return int((hearers >= min(len(self.arrays), 2)).sum())

    def doubts(self, chunks: Sequence[int]) -> bool:
        return find_slip(self._room, self.heard(chunks), DOUBTFUL) is not None

    def heard(self, chunks: Sequence[int]) -> dict[int, Snapshots]:
        return {i: Snapshots.joined([self._chunk(i, each) for each in chunks]) for i in self.arrays}

    def forget(self, index: int) -> None:
        self._chunks = {key: each for key, each in self._chunks.items() if key[0] != index}

    def keep(self, chunks: Sequence[int]) -> None:
        self._chunks = {key: each for key, each in self._chunks.items() if key[1] in chunks}

    def _chunk(self, index: int, chunk: int) -> Snapshots:
        if (index, chunk) not in self._chunks:
            array, recording = self._room.arrays[index], self._lineup.recordings[index]
            begin = chunk * CHUNK * WINDOW - self._lineup.leads.get(index, 0.0)
            recording.seek(max(round(begin * recording.rate), 0))
            sample = recording.read(recording.rate // 4)
            taken = take_snapshots(recording, range(len(array.mics)), array.aperture, begin, CHUNK)
            if len(sample) > 2 and any(fault.kind != "clipped" for fault in find_faults(sample)):
                taken.strength[:] = 0  # a faulty channel has a warning of its own
            self._chunks[index, chunk] = taken.without_sound()
        return self._chunks[index, chunk]
