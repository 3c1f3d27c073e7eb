"""Each talker's voice while they speak."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from roomtrack.core.messages import RATE, Direction, Row, Track
from roomtrack.core.voices import VoicePiece
from roomtrack.meeting.seats import HELD_OVER, Seat, take_seats
from roomtrack.meeting.sightings import position_of
from roomtrack.meeting.spells import Channel
from roomtrack.meeting.tapes import Tapes
from roomtrack.meeting.team import BINS, HOP, RECENT, Team
from roomtrack.meeting.unmixing import FRAMING, MOST_CHANNELS
from roomtrack.meeting.windows import working_mics
from roomtrack.room.model import Room

STEP = 0.2  # s between pieces
LOOK_AHEAD = 0.16  # s from the newest frame that is given to the present
LEAD_IN = 0.7  # s before the step that first tells of a talker, from which their voice is given
MOST_ARRAYS, MOST_TEAMS = 4, 3  # in a team; and teams that are kept while unused
JOIN = FRAMING.length // HOP - 1  # frames that a piece shares with the one before


@dataclass
class _Turn:
    frame: int  # the next to give
    id: int | None = None  # of its last piece
    tail: np.ndarray = field(default_factory=lambda: np.zeros((BINS, JOIN), np.complex64))


class LiveVoices:
    """Separates live audio by its tracks. Give it to a Pipeline, and `take` after each push."""

    def __init__(self, room: Room) -> None:
        self._room, self._tapes = room, Tapes(room)
        self._seats: list[Seat] = []
        self._turns: dict[Seat, _Turn] = {}
        self._teams: dict[tuple[Channel, ...], Team] = {}  # the last used last
        self._pieces: list[VoicePiece] = []
        self._time, self._epoch = -np.inf, 0
        self.arrays: list[str] = []
        """Those whose audio had come by the last step."""

    def take(self) -> list[VoicePiece]:
        """The pieces since the last call. Those of one turn follow each other without a seam."""
        pieces, self._pieces = self._pieces, []
        return pieces

    def hear(self, array: str, audio: np.ndarray, time: float) -> None:
        """An array's next (samples, mics) at 16 kHz, which end at `time`."""
        if len(audio):
            self._tapes.add(self._room.arrays.index(self._room.array(array)), audio, time)

    def step(self, time: float, rows: Sequence[Row], unfit: Collection[str] = ()) -> bool:
        """The rows up to `time`, and arrays to leave out. Returns whether pieces were due."""
        self._seat(rows)
        if self._time - STEP < time < self._time + 0.95 * STEP:
            return False
        self._time = time
        self._separate(LOOK_AHEAD, unfit, ending=False)
        return True

    def finish(self) -> None:
        """End the turns in progress, with what was held back of them."""
        if self._turns:
            self._separate(FRAMING.length / RATE, (), ending=True)

    def _seat(self, rows: Sequence[Row]) -> None:
        # Each array's directions have ids of their own, so one array's are followed.
        lone = max(self._room.arrays, key=lambda a: (a.name in self.arrays, len(a.mics))).name
        own = (r for r in rows if r.active and (not isinstance(r, Direction) or r.array == lone))
        for time, same in groupby(sorted(own, key=lambda row: row.time), lambda row: row.time):
            talkers = {row.id: (row, position_of(self._room, row)) for row in same}
            take_seats(self._seats, self._tapes.sample_at(time) / RATE, talkers)

    def _separate(self, look_ahead: float, unfit: Collection[str], ending: bool) -> None:
        tapes, arrays = self._tapes, self._room.arrays
        tapes.advance(self._time, self._seats)
        if self._epoch != tapes.epoch:
            self._epoch, self._teams = tapes.epoch, {}
        now = tapes.sample_at(self._time)
        stop = (now - round(look_ahead * RATE)) // HOP
        ends = {
            i: int(min(e, now) - FRAMING.length / 2) // HOP + 1 for i, e in tapes.ends().items()
        }
        ends = {i: end for i, end in ends.items() if end >= stop and arrays[i].name not in unfit}
        self.arrays = [arrays[index].name for index in ends]
        speaking = [s for s in self._seats if abs(s.heard[-1][0] - now / RATE) < HELD_OVER]
        for seat in speaking:
            start = max((now - round(LEAD_IN * RATE)) // HOP, seat.given_until)
            self._turns.setdefault(seat, _Turn(start))
        audio = {i: tapes.read(i, now - RATE, now) for i in ends} if self._turns else {}
        audio = {index: each for index, each in audio.items() if each.any()}
        used: set[Team] = set()
        for seat, turn in list(self._turns.items()):
            frames, cells = range(0), np.zeros((BINS, 0), np.complex64)
            if channels := self._channels(seat, audio):
                end = min(ends[index] for index, _ in channels)
                team = self._teams.pop(channels, None) or Team(self._room, tapes, channels, end)
                self._teams[channels] = team
                if team not in used:
                    team.hear(end, self._seats)
                    used.add(team)
                if frames := range(max(turn.frame, team.end - RECENT), stop):
                    cells = team.voice(seat, frames)
            self._give(seat, turn, frames, cells, last=ending or seat not in speaking)
        self._teams = dict(list(self._teams.items())[-len(used) - MOST_TEAMS :])

    def _channels(self, seat: Seat, audio: dict[int, np.ndarray]) -> tuple[Channel, ...]:
        """A new team must learn the room, so any that has the nearest array is preferred."""
        arrays = self._room.arrays
        nearest = sorted(audio, key=lambda i: float(np.linalg.norm(arrays[i].centre - seat.place)))
        chosen = set(nearest[:MOST_ARRAYS])
        for known in ({index for index, _ in channels} for channels in self._teams):
            if len(known) == len(chosen) and nearest[0] in known and known <= audio.keys():
                chosen = known
        return tuple(
            (index, mic)
            for index in sorted(chosen)
            for mic in working_mics(arrays[index], audio[index], MOST_CHANNELS // len(chosen))
        )

    def _give(self, seat: Seat, turn: _Turn, frames: range, cells: np.ndarray, last: bool) -> None:
        if last:
            del self._turns[seat]
            seat.reference = None
        if not (frames or (last and turn.id is not None)):
            return
        frames, row = frames or range(turn.frame, turn.frame), seat.row
        gap = frames.start != turn.frame
        cells = np.concatenate([0 * turn.tail if gap else turn.tail, cells], axis=1)
        audio = FRAMING.synthesise(cells)[HOP : -2 * HOP]  # what all its frames have been added to
        time = self._tapes.time_of((frames.start - JOIN + 1) * HOP)
        was = None if turn.id == row.id else turn.id
        self._pieces.append(
            VoicePiece(time, row.id, audio, row.zone, was, turn.id is None, last, gap)
        )
        turn.id, turn.tail = row.id, cells[:, -JOIN:]
        turn.frame = seat.given_until = frames.stop


def rehearse(room: Room) -> None:
    """Load and compile all that live audio will need."""
    voices, rng = LiveVoices(room), np.random.default_rng(0)
    for time in np.arange(1, 12) * STEP:
        for array in room.arrays:
            noise = rng.standard_normal((round(STEP * RATE), len(array.mics)), np.float32)
            voices.hear(array.name, noise, time)
        voices.step(time, [Track(time, 1, room.arrays[0].centre + 1, np.zeros(3), np.eye(3), True)])
