"""What fusion knows of each array and its edge."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from roomtrack.room.model import MicArray
from roomtrack.v1 import ingest_pb2, tracks_pb2
from roomtrack.v1.codec import Codec
from roomtrack_fusion.clocks import EdgeClock

RECENT = 1.0  # s
CURTAIN = 3.0  # s for which the first recording waits for the other arrays
CUE_LEAD = 0.75  # s in which every edge hears when to start


@dataclass(eq=False)
class ArraySeat:
    """An array's place in fusion, which edges take and leave."""

    index: int
    array: MicArray
    codec: Codec
    taken: bool = False
    finished: bool = False
    plays_recording: bool = False
    clock: EdgeClock = field(default_factory=EdgeClock)
    report: ingest_pb2.Report = field(default_factory=ingest_pb2.Report)
    observations: int = 0
    late: int = 0
    received_bytes: int = 0
    connections: int = 0
    delay: float = 0.0
    heard_at: float = -math.inf
    used_at: float = -math.inf

    def take(self) -> None:
        self.taken, self.finished = True, False
        self.clock, self.report = EdgeClock(), ingest_pb2.Report()
        self.connections += 1

    def leave(self) -> None:
        self.taken = self.plays_recording = False
        self.report.ClearField("levels_db")

    def status(self, now: float, replay: bool) -> tracks_pb2.ArrayStatus:
        if self.finished:
            state = tracks_pb2.ARRAY_STATE_FINISHED
        elif not self.taken:
            state = tracks_pb2.ARRAY_STATE_ABSENT
        elif replay or now - self.used_at < RECENT:
            state = tracks_pb2.ARRAY_STATE_STREAMING
        elif now - self.heard_at < RECENT:
            state = tracks_pb2.ARRAY_STATE_LATE
        else:
            state = tracks_pb2.ARRAY_STATE_STALLED
        return tracks_pb2.ArrayStatus(
            name=self.array.name,
            state=state,
            clock_offset=self.clock.offset_at(now),
            clock_drift_ppm=self.clock.drift * 1e6,
            delay=self.delay,
            levels_db=self.report.levels_db,
            observations=self.observations,
            late_observations=self.late,
            dropped_audio=self.report.dropped_audio,
            warnings=self.report.warnings,
        )


class Playback:
    """When edges that play recordings live start them, so that all play the same moment."""

    def __init__(self, seats: Sequence[ArraySeat]) -> None:
        self._seats = seats
        self._start: float | None = None
        self._first_joined = 0.0

    def join(self, seat: ArraySeat, now: float, playing_since: float | None) -> None:
        if not any(other.plays_recording for other in self._seats):
            self._start, self._first_joined = None, now
        if self._start is None:
            self._start = playing_since
        seat.plays_recording = True

    def start(self, now: float) -> float | None:
        everyone = all(seat.taken for seat in self._seats)
        if self._start is None and (everyone or now > self._first_joined + CURTAIN):
            self._start = now + CUE_LEAD
        return self._start
