"""A few words on each talker's direction, gathered row by row."""

import cmath
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from roomtrack.core.messages import Direction
from roomtrack.results.summary import MOST_KEPT, MOST_SHOWN
from roomtrack.results.trajectory import STALE

STEADY = 0.99  # length of the mean direction of a talker who keeps within about 8°


@dataclass
class _Heard:
    first: Direction
    last: Direction
    spoken: float = 0.0
    rows: int = 0
    azimuths: complex = 0j
    mirrors: complex = 0j

    def add(self, row: Direction) -> None:
        if row.time - self.last.time <= STALE:
            self.spoken += row.time - self.last.time
        self.last = row
        self.rows += 1
        self.azimuths += cmath.rect(1, math.radians(row.azimuth_deg))
        if row.mirror_azimuth_deg is not None:
            self.mirrors += cmath.rect(1, math.radians(row.mirror_azimuth_deg))

    def line(self) -> str:
        first, last = self.first, self.last
        where = "at" if abs(self.azimuths) >= STEADY * self.rows else "moving around"
        mirror = f" (or {_degrees(self.mirrors)}, its mirror image)" if self.mirrors else ""
        return (
            f"  talker {first.id} at array {first.array}: spoke {self.spoken:.1f} s from "
            f"{first.time:.1f} to {last.time:.1f} s, {where} {_degrees(self.azimuths)}{mirror}"
        )


class DirectionSummary:
    """Memory does not grow with the number of rows or ids."""

    def __init__(self) -> None:
        self._heard: dict[int, _Heard] = {}
        self._count = 0

    def watch(self, rows: Iterable[Direction]) -> Iterator[Direction]:
        """Note each row and pass it on."""
        for row in rows:
            if row.active:
                if row.id not in self._heard:
                    self._open(row)
                self._heard[row.id].add(row)
            yield row

    def text(self) -> str:
        if not self._count:
            return "No talkers were heard."
        shown = sorted(self._heard.values(), key=lambda each: -each.spoken)[:MOST_SHOWN]
        shown.sort(key=lambda each: (each.first.array, each.first.id))
        lines = [f"{self._count} direction track{'s' * (self._count != 1)}:"]
        lines += [each.line() for each in shown]
        if self._count > len(shown):
            lines.append(f"  and {self._count - len(shown)} that spoke less")
        return "\n".join(lines)

    def _open(self, row: Direction) -> None:
        if len(self._heard) >= MOST_KEPT:
            ended = (each for each in self._heard.values() if row.time - each.last.time > STALE)
            if least := min(ended, key=lambda each: each.spoken, default=None):
                del self._heard[least.first.id]
        self._heard[row.id] = _Heard(row, row)
        self._count += 1


def _degrees(total: complex) -> str:
    return f"{round(math.degrees(cmath.phase(total))) % 360}°"
