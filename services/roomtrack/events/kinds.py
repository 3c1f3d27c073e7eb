"""Events, turns and talk time, and their columns in files and JSON."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Self

from roomtrack.core.messages import Row, Track

Point = tuple[float, float, float]
Talker = tuple[int, str | None]  # the id, and for directions the array

_WHOM = ("id", "zone", "x", "y", "z", "array", "azimuth")
EVENT_COLUMNS = ("time", "kind", *_WHOM, "cursor")
TURN_COLUMNS = ("start", "end", *_WHOM, "ongoing")
SHARE_COLUMNS = ("id", "array", "zone", "seconds")


class Sighting(NamedTuple):
    """The little of a row that events depend on."""

    id: int
    active: bool
    zone: str | None
    position: Point | None
    array: str | None = None
    azimuth_deg: float | None = None

    @classmethod
    def of(cls, row: Row) -> Self:
        if isinstance(row, Track):
            return cls(int(row.id), bool(row.active), row.zone, tuple(row.position.tolist()))
        return cls(int(row.id), bool(row.active), row.zone, None, row.array, float(row.azimuth_deg))


@dataclass(frozen=True)
class Event:
    time: float
    kind: Literal["started", "stopped", "entered", "left", "floor"]
    id: int | None = None  # None where the floor passed to nobody
    zone: str | None = None  # the one entered or left, or else the talker's own
    position: Point | None = None
    array: str | None = None  # for directions, in place of a position
    azimuth_deg: float | None = None
    cursor: str = ""


@dataclass(frozen=True)
class Turn:
    """One talker's speech, at its mean place and in the zone where most of it was spoken."""

    start: float
    end: float
    id: int
    zone: str | None = None
    position: Point | None = None
    array: str | None = None
    azimuth_deg: float | None = None
    ongoing: bool = False


@dataclass(frozen=True)
class Share:
    id: int | None
    array: str | None
    zone: str | None
    seconds: float


@dataclass(frozen=True)
class TalkTime:
    """Each list has the longest first. Two people who speak at once both count."""

    people: Sequence[Share]
    zones: Sequence[Share]  # None is outside every zone
    people_by_zone: Sequence[Share]


def whom(about: Event | Turn) -> tuple[Any, ...]:
    """The columns that events and turns share."""
    return about.id, about.zone, *(about.position or (None,) * 3), about.array, about.azimuth_deg


def from_whom(columns: Sequence[Any]) -> tuple[Any, ...]:
    """Those columns as fields."""
    talker, zone, x, y, z, array, azimuth = columns
    return talker, zone, None if x is None else (x, y, z), array, azimuth


def as_record(about: Event | Turn | Share) -> dict[str, Any]:
    if isinstance(about, Share):
        return dict(vars(about))
    if isinstance(about, Event):
        values = about.time, about.kind, *whom(about), about.cursor
        return dict(zip(EVENT_COLUMNS, values, strict=True))
    values = about.start, about.end, *whom(about), int(about.ongoing)
    return dict(zip(TURN_COLUMNS, values, strict=True))
