"""Named parts of a room: polygons on the floor plan, or sectors round one array."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

Corner = tuple[float, float]
Position = Sequence[float] | np.ndarray


@dataclass(frozen=True)
class Sector:
    """The azimuths from `start_deg` anticlockwise through `width_deg`, seen from one array."""

    array: str
    apex: Corner  # the array's centre
    start_deg: float
    width_deg: float

    def outside_by_deg(self, azimuth_deg: float) -> float:
        past_start = (azimuth_deg - self.start_deg) % 360
        return max(0.0, min(past_start - self.width_deg, 360 - past_start))

    def outside_by(self, x: float, y: float) -> float:
        east, north = x - self.apex[0], y - self.apex[1]
        angle_deg = min(self.outside_by_deg(math.degrees(math.atan2(north, east))), 90)
        return math.hypot(east, north) * math.sin(math.radians(angle_deg))


@dataclass(frozen=True, eq=False)
class Zone:
    """Has either `corners` or a `sector`. Its boundary belongs to it."""

    name: str
    corners: tuple[Corner, ...] = ()
    sector: Sector | None = None
    height: tuple[float, float] | None = None  # None is any
    ignore: bool = False  # sound from here is nobody
    presets: Mapping[str, int] = field(default_factory=dict)  # by the camera's name

    def contains(self, position: Position) -> bool:
        return self.outside_by(position) < 1e-9

    def contains_azimuth(self, array: str, azimuth_deg: float) -> bool:
        """Only a sector of that array can, since a direction has no range."""
        return self.outside_by_deg(array, azimuth_deg) < 1e-9

    def outside_by(self, position: Position) -> float:
        """Metres from (x, y, z) to the zone; 0 inside it."""
        x, y, z = map(float, position)
        low, high = self.height or (z, z)
        level = self.sector.outside_by(x, y) if self.sector else _outside_by(self.corners, x, y)
        return math.hypot(level, max(low - z, z - high, 0.0))

    def outside_by_deg(self, array: str, azimuth_deg: float) -> float:
        if self.sector is None or self.sector.array != array:
            return math.inf
        return self.sector.outside_by_deg(azimuth_deg)

    @cached_property
    def precedence(self) -> tuple[bool, bool, float]:
        """Where zones overlap the least wins: the ignored, then polygons, then the smaller."""
        size = self.sector.width_deg if self.sector else area(self.corners)
        return not self.ignore, self.sector is not None, size


def sides(corners: Sequence[Corner]) -> Iterator[tuple[Corner, Corner]]:
    return zip(corners, (*corners[1:], corners[0]), strict=True)


def area(corners: Sequence[Corner]) -> float:
    return abs(sum(ax * by - bx * ay for (ax, ay), (bx, by) in sides(corners))) / 2


def distance_to_side(x: float, y: float, start: Corner, end: Corner) -> float:
    east, north, x, y = end[0] - start[0], end[1] - start[1], x - start[0], y - start[1]
    along = min(max((x * east + y * north) / (east * east + north * north), 0.0), 1.0)
    return math.hypot(x - along * east, y - along * north)


def _outside_by(corners: Sequence[Corner], x: float, y: float) -> float:
    inside = False  # by the parity of the sides that a ray towards +x crosses
    for (ax, ay), (bx, by) in sides(corners):
        if (ay > y) != (by > y) and x < ax + (y - ay) * (bx - ax) / (by - ay):
            inside = not inside
    return 0.0 if inside else min(distance_to_side(x, y, *side) for side in sides(corners))
