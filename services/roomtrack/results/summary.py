"""A few words on each talker, gathered row by row."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from math import dist

import numpy as np

from roomtrack.core.messages import Row, Track
from roomtrack.results.trajectory import STALE
from roomtrack.roles import Correction

NOBODY = "No talkers were heard."
MOST_KEPT = 500  # talkers; past it, those who spoke least are only counted
MOST_SHOWN = 20
MOST_STRETCHES = 5
STRIDE = 0.5  # m that count as moving, and not as the track's own wobble


@dataclass
class _Talker:
    first: float
    last: float
    anchor: Sequence[float]  # where the last stride ended
    spoken: float = 0.0
    turns: int = 1
    walked: float = 0.0
    rows: int = 0
    total: np.ndarray = field(default_factory=lambda: np.zeros(3))

    def add(self, row: Track) -> None:
        if row.time - self.last > STALE:
            self.turns += 1
        else:
            self.spoken += row.time - self.last
        if (step := dist(here := row.position[:2].tolist(), self.anchor)) >= STRIDE:
            self.walked, self.anchor = self.walked + step, here
        self.last = row.time
        self.rows += 1
        self.total += row.position

    def line(self, name: int) -> str:
        x, y, z = self.total / self.rows
        place = f"({x:.2f}, {y:.2f}, {z:.2f})"
        where = f"moved {self.walked:.1f} m around" if self.walked >= 2 * STRIDE else "at"
        return (
            f"  talker {name}: spoke {self.spoken:.1f} s in {_counted(self.turns, 'turn')} "
            f"from {self.first:.1f} to {self.last:.1f} s, {where} {place}"
        )


class Summary:
    """Memory does not grow with the number of rows or ids."""

    def __init__(self) -> None:
        self._talkers: dict[int, _Talker] = {}
        self._dropped = 0

    def add(self, row: Row) -> None:
        if not (isinstance(row, Track) and row.active):
            return
        if row.id not in self._talkers:
            if len(self._talkers) >= MOST_KEPT:
                self._drop_one(row.time)
            self._talkers[row.id] = _Talker(row.time, row.time, row.position[:2].tolist())
        self._talkers[row.id].add(row)

    def watch(self, rows: Iterable[Row]) -> Iterator[Row]:
        """Add each row and pass it on."""
        for row in rows:
            self.add(row)
            yield row

    def text(self) -> str:
        count = len(self._talkers) + self._dropped
        if not count:
            return NOBODY
        shown = sorted(self._talkers, key=lambda name: -self._talkers[name].spoken)[:MOST_SHOWN]
        lines = [f"{_counted(count, 'talker')}:"]
        lines += [self._talkers[name].line(name) for name in sorted(shown)]
        if count > len(shown):
            lines.append(f"  and {count - len(shown)} who spoke less")
        return "\n".join(lines)

    def _drop_one(self, now: float) -> None:
        def worth(name: int) -> tuple[bool, float]:
            return now - self._talkers[name].last <= STALE, self._talkers[name].spoken

        del self._talkers[min(self._talkers, key=worth)]
        self._dropped += 1


def corrections_text(corrections: Mapping[str, Correction]) -> list[str]:
    """A line for each array that the method found to be otherwise than described."""
    lines = [
        f"  array {name!r}: turned by {each.turn_deg:+.1f} degrees and moved by "
        f"({each.shift[0]:+.2f}, {each.shift[1]:+.2f}, {each.shift[2]:+.2f}) m"
        for name, each in corrections.items()
    ]
    return ["Poses refined from the speech, against the room file's:", *lines] if lines else []


def alone_text(alone: Sequence[tuple[str, int, int]], seconds: float) -> list[str]:
    """A line for each stretch (array, first second, last) in which no other array had sound."""
    lines = []
    for name, first, last in alone[:MOST_STRETCHES]:
        when = f"From {first} s on" if last >= seconds else f"From {first} to {last} s"
        lines.append(f"{when}, positions rest on array {name!r} alone, which cannot tell range.")
    more = len(alone) - len(lines)
    return [*lines, f"The same goes for {more} later stretches."] if more else lines


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
