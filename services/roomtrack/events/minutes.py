"""Turning each step's rows into events and turns."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from roomtrack.events.floor import Floor
from roomtrack.events.kinds import Event, Sighting, Talker, Turn

LONGEST_GAP = 1.0  # s between steps, beyond which nothing is taken to have gone on


@dataclass
class News:
    events: list[Event] = field(default_factory=list)
    turns: list[Turn] = field(default_factory=list)  # those that have ended
    parts: list[Turn] = field(default_factory=list)  # of turns: one for each zone passed through


class Minutes:
    """A turn runs from the first step in which a talker is active to the first in which not."""

    def __init__(self) -> None:
        self.time = -math.inf
        self.floor = Floor()
        self._seen: dict[Talker, Sighting] = {}
        self._speeches: dict[Talker, _Speech] = {}

    def step(self, time: float, sightings: Iterable[Sighting]) -> News:
        news = News() if 0 < time - self.time <= LONGEST_GAP else self.close()
        before, self._seen = self._seen, {(each.id, each.array): each for each in sightings}
        for talker, old in before.items():
            self._part(time, old, self._seen.get(talker), news)
        for talker, new in self._seen.items():
            if new.zone and not (talker in before and before[talker].zone == new.zone):
                news.events.append(_event(time, "entered", new))
            if new.active:
                if talker not in self._speeches:
                    self._speeches[talker] = _Speech(time)
                    news.events.append(_event(time, "started", new))
                self._speeches[talker].add(new)
        if self.floor.step(time, {talker: s.start for talker, s in self._speeches.items()}):
            holder = self.floor.holder
            passed = _event(time, "floor", self._seen[holder]) if holder else Event(time, "floor")
            news.events.append(passed)
        self.time = time
        return news

    def ending(self) -> News:
        """What `close` would return."""
        news = News()
        for talker, last in self._seen.items():
            if speech := self._speeches.get(talker):
                speech.report(self.time, last, news)
            if last.zone:
                news.events.append(_event(self.time, "left", last))
        if self.floor.holder:
            news.events.append(Event(self.time, "floor"))
        return news

    def close(self) -> News:
        """End all that is going on, at the last step."""
        news = self.ending()
        self.floor, self._seen, self._speeches = Floor(), {}, {}
        return news

    def _part(self, time: float, old: Sighting, new: Sighting | None, news: News) -> None:
        talker, moved = (old.id, old.array), new is None or new.zone != old.zone
        if old.active and not (new and new.active):
            self._speeches.pop(talker).report(time, old, news)
        elif old.active and moved:
            news.parts.append(self._speeches[talker].cut(time, old))
        if moved and old.zone:
            news.events.append(_event(time, "left", (new or old)._replace(zone=old.zone)))


class _Speech:
    def __init__(self, start: float) -> None:
        self.start = self._part_start = start
        self._steps_in: dict[str | None, int] = defaultdict(int)
        self._sum = (0.0, 0.0, 0.0)  # of positions, or of directions as unit vectors

    def add(self, seen: Sighting) -> None:
        self._steps_in[seen.zone] += 1
        angle = math.radians(seen.azimuth_deg or 0)
        x, y, z = seen.position or (math.cos(angle), math.sin(angle), 0.0)
        self._sum = self._sum[0] + x, self._sum[1] + y, self._sum[2] + z

    def cut(self, time: float, last: Sighting) -> Turn:
        start, self._part_start = self._part_start, time
        return Turn(start, time, last.id, last.zone, array=last.array)

    def report(self, time: float, last: Sighting, news: News) -> None:
        """Add to `news` what an end at `time` means."""
        x, y, z = (total / sum(self._steps_in.values()) for total in self._sum)
        zone = max(self._steps_in, key=self._steps_in.__getitem__)
        azimuth = None if last.position else math.degrees(math.atan2(y, x))
        mean = Sighting(last.id, True, zone, last.position and (x, y, z), last.array, azimuth)
        news.events.append(_event(time, "stopped", last))
        news.turns.append(Turn(self.start, time, *_rounded(mean)))
        news.parts.append(Turn(self._part_start, time, last.id, last.zone, array=last.array))


def _event(time: float, kind: Any, seen: Sighting) -> Event:
    return Event(time, kind, *_rounded(seen))


def _rounded(seen: Sighting) -> tuple[Any, ...]:
    position = seen.position and tuple(round(value, 3) + 0.0 for value in seen.position)
    azimuth = None if seen.azimuth_deg is None else round(seen.azimuth_deg % 360, 1) % 360
    return seen.id, seen.zone, position, seen.array, azimuth
