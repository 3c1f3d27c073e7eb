"""What diarisation finds: people, their turns and their paths."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from roomtrack.core.errors import InputError
from roomtrack.core.messages import Track
from roomtrack.meeting import paths
from roomtrack.meeting.models import MeetingModels
from roomtrack.results.speaker_turns import Turn, write_turns
from roomtrack.room.model import MicArray, Room
from roomtrack.room.zoning import Zoning

REMEMBERED = 10.0  # s before and after a turn for which a silent person has rows


@dataclass(frozen=True, eq=False)
class Person:
    id: int  # from 1, in order of first speaking
    name: str
    turns: Sequence[Turn]
    path: paths.Path
    found_as: Sequence[str] = field(default=(), kw_only=True)  # the names before any renaming

    @property
    def seconds(self) -> float:
        return sum(turn.end - turn.start for turn in self.turns)

    def place_at(self, times: np.ndarray | float) -> np.ndarray:
        return self.path.at(times)

    def speaking(self, times: np.ndarray, reach: float = 0.0) -> np.ndarray:
        starts, ends = np.array([(turn.start, turn.end) for turn in self.turns]).T
        return np.asarray(
            np.searchsorted(starts - reach, times) > np.searchsorted(ends + reach, times)
        )


@dataclass(frozen=True, eq=False)
class Meeting:
    room: Room
    seconds: float
    people: Sequence[Person]
    lone_array: MicArray | None = None  # if set, paths hold only directions from it
    far_end: Sequence[Turn] = ()  # the turns of what the loudspeakers play
    models: MeetingModels = field(default_factory=MeetingModels.load, repr=False)

    @property
    def turns(self) -> list[Turn]:
        return sorted([*self.far_end, *(turn for person in self.people for turn in person.turns)])

    def save(self, path: str | Path | None) -> None:
        """Write the turns as .rttm, .csv or .json."""
        write_turns(self.turns, None if path is None else Path(path), self.recording)

    @property
    def recording(self) -> str:
        """Its name in RTTM: the room file's."""
        return Path(self.room.source).stem

    def tracks(self) -> Iterator[Track]:
        """Smoothed rows in time order, every 0.1 s, with these people's ids and turns."""
        if self.lone_array:
            raise InputError(
                f"{self.room.source}: paths need a room size and arrays a metre or more apart."
            )
        zoning = Zoning([zone for zone in self.room.zones if not zone.ignore])
        times = np.arange(int(self.seconds / paths.STEP + 1e-6) + 1) * paths.STEP
        # A row tells of the step that ends at it.
        known = [person.speaking(times - paths.STEP / 2, REMEMBERED) for person in self.people]
        active = [person.speaking(times - paths.STEP / 2) for person in self.people]
        for step in range(1, len(times)):
            rows = [
                _row(person, step, bool(speaks[step]))
                for person, shown, speaks in zip(self.people, known, active, strict=True)
                if shown[step]
            ]
            yield from (row for row in zoning.apply(rows) if isinstance(row, Track))

    def summary(self) -> str:
        remote = sum(turn.end - turn.start for turn in self.far_end)
        far_end = f" The far end spoke for {clock(remote)}." if remote else ""
        if not self.people:
            return f"Nobody spoke in {clock(self.seconds)}.{far_end}"
        total = sum(person.seconds for person in self.people)
        width = max(len(person.name) for person in self.people)
        count = "1 person" if len(self.people) == 1 else f"{len(self.people)} people"
        lines = [
            f"  {p.name:<{width}}  {clock(p.seconds):>7}  {p.seconds / total:4.0%}  "
            f"{len(p.turns)} turn{'s' * (len(p.turns) != 1)}"
            for p in self.people
        ]
        return "\n".join([f"{count} spoke in {clock(self.seconds)}.{far_end}", *lines])


def clock(seconds: float) -> str:
    minutes, second = divmod(round(seconds), 60)
    return (
        f"{minutes // 60}:{minutes % 60:02}:{second:02}"
        if minutes >= 60
        else f"{minutes}:{second:02}"
    )


def _row(person: Person, step: int, active: bool) -> Track:
    path, time = person.path, step * paths.STEP
    index = min(max(step - path.first, 0), len(path.positions) - 1)
    velocity = (path.at(time + paths.STEP) - path.at(time - paths.STEP)) / (2 * paths.STEP)
    unseen = abs(step - path.first - index) * paths.STEP
    covariance = np.diag(path.variances[index] + unseen * paths.STANDING_DRIFT**2).astype(float)
    return Track(
        time, person.id, path.at(time).astype(float), velocity.astype(float), covariance, active
    )
