"""Giving rows their zone, and dropping those from ignored zones, whatever the method."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from roomtrack.core.messages import Row, Track
from roomtrack.room.zones import Zone

log = logging.getLogger(__name__)

# How far a talker may stray from a zone and keep it, and for how long.
MARGIN, MARGIN_DEG, LINGER = 0.15, 4.0, 2.0  # m, degrees, s
# A source that has mostly sounded from an ignored zone is still nobody this many margins from it.
IGNORED_MARGINS = 3.5
HABIT = 20.0  # s of sound over which "mostly" is judged
FORGET = 600.0  # s without a row


@dataclass
class _Stay:
    time: float  # of the last row
    zone: Zone | None = None
    inside_at: float = -math.inf  # when the talker was last truly in it
    ignored_lead: float = 0.0  # recent seconds of sound from ignored zones, less those from outside


class Zoning:
    def __init__(self, zones: Sequence[Zone]) -> None:
        ranked = sorted(zones, key=lambda zone: zone.precedence)
        self._ignored = [zone for zone in ranked if zone.ignore]
        self._named = [zone for zone in ranked if not zone.ignore]
        self._polygons = [zone.name for zone in zones if zone.corners]
        self._stays: dict[tuple[str, int], _Stay] = {}

    def apply(self, rows: Sequence[Row]) -> Sequence[Row]:
        """Take one step's rows."""
        if not self._ignored and not self._named:
            return rows
        kept = []
        for row in rows:
            stay = self._stay(row)
            if self._is_nobody(row, stay):
                stay.zone = None
            else:
                self._move(row, stay)
                kept.append(replace(row, zone=stay.zone.name) if stay.zone else row)
            stay.time = row.time
        return kept

    def _stay(self, row: Row) -> _Stay:
        key = ("" if isinstance(row, Track) else row.array, row.id)
        if key not in self._stays:
            if self._polygons and not isinstance(row, Track):
                log.warning(
                    "a direction has no range, so lies in no polygon such as zone %r. Give such "
                    "zones as sectors: `azimuth = [from, to]`.",
                    self._polygons[0],
                )
                self._polygons = []
            self._stays = {k: s for k, s in self._stays.items() if row.time - s.time < FORGET}
            self._stays[key] = _Stay(row.time)
        return self._stays[key]

    def _is_nobody(self, row: Row, stay: _Stay) -> bool:
        margins = min((_margins_from(zone, row) for zone in self._ignored), default=math.inf)
        inside = margins < 1e-6
        if row.active:
            elapsed = min(max(row.time - stay.time, 0.01), 0.1)
            stay.ignored_lead += elapsed * ((1 if inside else -1) - stay.ignored_lead / HABIT)
        return inside or (margins < IGNORED_MARGINS and stay.ignored_lead > 0)

    def _move(self, row: Row, stay: _Stay) -> None:
        zone = next((each for each in self._named if _margins_from(each, row) < 1e-6), None)
        held = stay.zone
        if held is not None and held is not zone:
            margins = _margins_from(held, row)
            if 1e-6 <= margins < 1 and abs(row.time - stay.inside_at) < LINGER:
                return
        stay.zone, stay.inside_at = zone, row.time


def _margins_from(zone: Zone, row: Row) -> float:
    if isinstance(row, Track):
        return zone.outside_by(row.position.tolist()) / MARGIN
    return zone.outside_by_deg(row.array, row.azimuth_deg) / MARGIN_DEG
