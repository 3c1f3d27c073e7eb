"""Arrays laid out by rule, for any room: `rings-N` and `pairs-N`."""

import re
from typing import Any

import numpy as np

from roomtrack.room.presets import ring

RING_MICS, RING_RADIUS, RING_HEIGHT = 6, 0.045, 1.1
PAIR_SPACING, PAIR_HEIGHT, PAIR_WALL_GAP = 0.5, 1.6, 0.1
EXAMPLES = ("rings-4", "pairs-4")


def ruled_layout(name: str, size: tuple[float, float, float]) -> list[dict[str, Any]] | None:
    """Array tables spread evenly round the room, or None if no rule has this name."""
    match = re.fullmatch(r"(rings|pairs)-([1-9]\d{0,2})", name)
    if not match:
        return None
    rings, count = match[1] == "rings", int(match[2])
    # Four rings stand in the corners, and four pairs in the middle of the walls.
    stations = 4 * np.arange(count) / count + (0 if rings else 0.5)
    gap = 0.15 * np.array(size[:2]) if rings else np.full(2, PAIR_WALL_GAP)
    corners = gap + np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]) * (size[:2] - 2 * gap)
    tables = []
    for number, station in enumerate(stations % 4, start=1):
        start, end = corners[int(station)], corners[int(station) + 1]
        length = np.linalg.norm(end - start)
        along = (end - start) / length
        if rings:
            points = start + along * length * (station % 1) + ring(RING_MICS, RING_RADIUS)[:, :2]
        else:
            middle = PAIR_SPACING / 2 + (length - PAIR_SPACING) * (station % 1)
            points = start + np.outer(middle + PAIR_SPACING * np.array([-0.5, 0.5]), along)
        height = min(RING_HEIGHT if rings else PAIR_HEIGHT, 0.8 * size[2])
        mics = [(x, y, height) for x, y in points.round(4).tolist()]
        tables.append({"name": f"{match[1][:-1]}{number}", "mics": mics})
    return tables
