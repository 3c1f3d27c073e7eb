"""Where talkers can be: in a room's box, or on a sphere of directions round one array."""

from typing import NamedTuple

import numpy as np

from roomtrack.jit import kernel
from roomtrack.methods.cells.fusion.grid import Grid, lay_grid, lay_sphere
from roomtrack.methods.cells.fusion.steering import PLACE, STRENGTH, mirrors_of
from roomtrack.methods.cells.references import by_reference
from roomtrack.room.model import MicArray, Room
from roomtrack.room.view import View

SEATED, STANDING = 0.29, 0.62  # of the way from the lowest mouth to the highest
WALL = 0.1  # m; no mouth is nearer
BEYOND_MOUTHS = 0.25  # m, for sounds from a desk
RADIUS = 2.0  # m at which directions are laid, so that the room's distances and speeds apply
STEEP = 0.6  # the cosine of an elevation
ELEVATION_SPREAD = 0.6  # m, at that radius
KNOWN_ECHO = 0.6  # m from a wall, within which its echo's direction hardly depends on the range


@by_reference
class Bounds(NamedTuple):
    planes: np.ndarray  # (planes, 4): a position p is inside where normal·p ≥ the last column
    heights: np.ndarray  # the usual ones of the seated and of the standing
    extra_height_spread: float
    centre: np.ndarray  # (3,), of the sphere
    radius: float  # 0 in a room


@kernel
def on_plan(bounds: Bounds, position: np.ndarray) -> tuple[float, float]:
    """Where a position lies for comparing it with others, as heights and elevations are rough.

    Directions are laid on the horizon's circle, but for those so steep that azimuth means little.
    """
    x, y = position[0] - bounds.centre[0], position[1] - bounds.centre[1]
    scale = (
        bounds.radius / max(np.sqrt(x * x + y * y), STEEP * bounds.radius) if bounds.radius else 1.0
    )
    return bounds.centre[0] + scale * x, bounds.centre[1] + scale * y


@kernel
def apart(bounds: Bounds, first: np.ndarray, second: np.ndarray) -> float:
    (x, y), (other_x, other_y) = on_plan(bounds, first), on_plan(bounds, second)
    return float(np.sqrt((x - other_x) ** 2 + (y - other_y) ** 2))


class Space(NamedTuple):
    bounds: Bounds
    grid: Grid
    mirrors: np.ndarray  # (clusters, MIRRORS, 3)
    area: float  # m² over which a stranger may appear


def room_space(size: np.ndarray, mouths: tuple[float, float], centres: np.ndarray) -> Space:
    high = np.array([*size[:2], min(mouths[1], size[2])])
    low = np.array([0, 0, min(mouths[0], 0.9 * high[2])])
    margin = np.array([*np.minimum(WALL, size[:2] / 4), -BEYOND_MOUTHS])
    normals = np.vstack([np.eye(3), -np.eye(3)])
    planes = np.column_stack([normals, np.append(low + margin, margin - high)])
    span = high[2] - low[2]
    heights = low[2] + span * np.array([SEATED, STANDING])
    return Space(
        Bounds(planes, heights, 0.25 * max(span - 1.1, 0.0), np.zeros(3), 0.0),
        lay_grid(low, high, centres),
        np.array([mirrors_of(centre, size) for centre in centres]),
        float(size[0] * size[1]),
    )


def direction_space(room: Room, array: MicArray, view: View, clusters: int) -> Space:
    """Of the echoes, only that of a wall right beside the array is known without the range."""
    mirrors, planes = mirrors_of(array.centre, room.size), []
    axis = int(mirrors[0, 0])
    gap = array.centre[axis] - mirrors[0, PLACE]
    mirrors[int(room.size is not None and abs(gap) < KNOWN_ECHO) :, STRENGTH] = 0
    if mirrors[0, STRENGTH]:
        normal = np.eye(3)[axis] * (1 if mirrors[0, PLACE] == 0 else -1)
        planes.append([*normal, normal @ array.centre - 2 * abs(gap) - 0.1])
    if view.shape in ("line", "upright", "level"):
        planes.append([*view.front, view.front @ array.centre])
    if view.shape == "line":  # it hears only the angle from its axis
        planes += [[0, 0, 1, array.centre[2] - 0.05], [0, 0, -1, -array.centre[2] - 0.05]]
    walls = np.reshape(planes, (-1, 4))
    grid = lay_sphere(array.centre, RADIUS, view, walls, clusters)
    height = array.centre[2] + RADIUS * np.sin(np.radians(view.usual_elevation_deg))
    spread = 0.0 if view.shape == "line" else ELEVATION_SPREAD
    bounds = Bounds(walls, np.full(2, height), spread, array.centre, RADIUS)
    return Space(
        bounds, grid, np.array([mirrors] * clusters), 2 * np.pi * RADIUS * ELEVATION_SPREAD
    )
