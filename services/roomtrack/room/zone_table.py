"""The room file's [[zones]]."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from roomtrack.core.errors import InputError, suggest
from roomtrack.core.limits import MAX_ZONE_CORNERS
from roomtrack.core.settings import Settings
from roomtrack.room.fields import Name, Preset, two_numbers
from roomtrack.room.geometry import SMALL_UNITS, Angle, Length
from roomtrack.room.model import MicArray
from roomtrack.room.zones import Corner, Sector, Zone, area, distance_to_side, sides

SLACK = 0.001  # m; points closer than this are the same


_Corner = Annotated[tuple[Length, Length], two_numbers("[x, y]")]


class ZoneTable(Settings):
    name: Name
    corners: list[_Corner] | None = Field(None, max_length=MAX_ZONE_CORNERS)
    azimuth: Annotated[tuple[Angle, Angle], two_numbers("[from, to] in degrees")] | None = None
    array: Name | None = None
    height: Annotated[tuple[Length, Length], two_numbers("[lowest, highest]")] | None = None
    ignore: bool = False
    presets: dict[str, Preset] = {}

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        if (self.corners is None) == (self.azimuth is None):
            raise ValueError(
                f"zone {self.name!r} needs either `corners`, for a polygon, or `azimuth`, for a "
                "sector."
            )
        if self.corners is not None and self.array is not None:
            raise ValueError(f"zone {self.name!r} is a polygon, so has no `array`. Remove it.")
        return self

    def zone(self, size: np.ndarray | None, arrays: Sequence[MicArray], source: str) -> Zone:
        where = f"{source}: zone {self.name!r}"
        if self.height:
            _check_height(self.height, size, where)
        corners = () if self.corners is None else _polygon(self.corners, size, where)
        sector = _sector(self.azimuth, self.array, arrays, where) if self.azimuth else None
        return Zone(self.name, corners, sector, self.height, self.ignore, self.presets)


def _check_height(height: tuple[float, float], size: np.ndarray | None, where: str) -> None:
    low, high = height
    if low >= high:
        raise InputError(f"{where} has height = {list(height)}. Write the lower one first.")
    if size is not None and (low < -SLACK or high > size[2] + SLACK):
        raise InputError(
            f"{where}: height = {list(height)} is outside the room, which is {size[2]:g} m high. "
            "Write metres above the floor."
        )


def _polygon(written: list[Corner], size: np.ndarray | None, where: str) -> tuple[Corner, ...]:
    if size is None:
        raise InputError(
            f"{where} has corners, but room.size is missing. Add it, or give the zone as a "
            "sector: `azimuth = [from, to]`."
        )
    points = np.reshape(written, (-1, 2))
    if (outside := ((points < -SLACK) | (points > size[:2] + SLACK)).any(axis=1)).any():
        fix = "Measure in metres from the same floor corner as the arrays."
        for unit, factor in reversed(SMALL_UNITS):
            if (points > 5 * size[:2]).any() and (points / factor <= size[:2]).all():
                fix = f"Its lengths look like {unit}: divide them by {factor} to get metres."
        index = int(outside.argmax())
        raise InputError(
            f"{where}: corner {index + 1} at {list(written[index])} is outside the room, whose "
            f"floor is {size[:2].tolist()}. {fix}"
        )
    # Drawing programs repeat the first corner at the end.
    corners = tuple(a for a, b in sides(written) if math.dist(a, b) > SLACK) if written else ()
    if len(corners) < 3:
        raise InputError(f"{where} needs three or more different corners. List all, in order.")
    for (i, one), (j, other) in combinations(enumerate(sides(corners)), 2):
        if 1 < j - i < len(corners) - 1 and _meet(one, other):
            raise InputError(
                f"{where} has crossing sides: {list(one[0])} to {list(one[1])}, and "
                f"{list(other[0])} to {list(other[1])}. List the corners in order round the zone."
            )
    if area(corners) < 10 * SLACK**2:
        raise InputError(f"{where} has no area: its corners lie on a line. Move one.")
    return corners


def _meet(one: tuple[Corner, Corner], other: tuple[Corner, Corner]) -> bool:
    def straddles(side: tuple[Corner, Corner], ends: tuple[Corner, Corner]) -> bool:
        (ax, ay), (bx, by) = side
        first, second = ((bx - ax) * (y - ay) - (by - ay) * (x - ax) for x, y in ends)
        return first * second < 0

    both_ways = ((one, other), (other, one))
    return all(straddles(*pair) for pair in both_ways) or any(
        distance_to_side(*end, *side) < SLACK / 2 for side, ends in both_ways for end in ends
    )


def _sector(
    azimuth: tuple[float, float], name: str | None, arrays: Sequence[MicArray], where: str
) -> Sector:
    named = {array.name: array for array in arrays}
    if name is None and len(arrays) > 1:
        raise InputError(f"{where} is a sector, so add the `array` that it is seen from.")
    if name is not None and name not in named:
        raise InputError(f"{where}: there is no array named {name!r}. {suggest(name, named)}")
    array = named[name or arrays[0].name]
    start, end = azimuth
    if start == end:
        raise InputError(f"{where} has no width. Write `azimuth = [from, to]`, anticlockwise.")
    x, y, _ = array.centre.tolist()
    return Sector(array.name, (x, y), start % 360, (end - start) % 360 or 360.0)
