"""Where talkers can be: in a room's box, or on a sphere of directions round one array."""

from dataclasses import dataclass

import numpy as np

from roomtrack.filters.lmb import Measurements
from roomtrack.jit import kernel
from roomtrack.methods.bernoulli.fusion.grid import Grid, lay_grid, lay_sphere
from roomtrack.methods.bernoulli.fusion.steering import AXIS, PLACE, STRENGTH, mirrors_of
from roomtrack.room.model import MicArray, Room
from roomtrack.room.view import View

SEATED_MOUTH, STANDING_MOUTH = 1.2, 1.58  # m
WALL = 0.1  # m; no mouth is nearer
BEYOND_MOUTHS = 0.2  # m, for sounds from a desk
RADIUS = 2.0  # m at which directions are laid, so that the room's distances and speeds apply
ON_SPHERE = 0.05  # m
STEEP = 0.6  # the cosine of an elevation
ELEVATION_SPREAD = 0.6  # m, at that radius
KNOWN_ECHO = 0.6  # m from a wall, within which its echo's direction hardly depends on the range


@dataclass(frozen=True, eq=False)
class Space:
    planes: np.ndarray  # (planes, 4): a position p is inside where normal·p ≥ the last column
    heights: tuple[float, float, float]  # usual for the seated, the standing and anyone else
    height_spreads: tuple[float, float]  # that are added for the first two, and for the last
    grid: Grid
    mirrors: np.ndarray  # (clusters, MIRRORS, 3)
    area: float  # m² over which a stranger may appear
    centre: np.ndarray | None = None  # of the sphere; none in a room

    def on_plan(self, states: np.ndarray) -> np.ndarray:
        """(n, 2): where positions lie for comparing them, as heights and elevations are rough.

        Directions are laid on the horizon's circle, unless so steep that azimuth means little.
        """
        if self.centre is None:
            return states[:, :2].copy()
        gaps = states[:, :2] - self.centre[:2]
        lengths = np.maximum(np.hypot(gaps[:, :1], gaps[:, 1:]), STEEP * RADIUS)
        return np.asarray(self.centre[:2] + gaps * (RADIUS / lengths))

    def keep_on_sphere(self, measurements: Measurements, about: np.ndarray) -> None:
        """Measure the range, in the last row."""
        if self.centre is not None:
            gaps = about[:, :3] - self.centre
            outwards = gaps / (np.sqrt(np.square(gaps).sum(axis=1, keepdims=True)) + 1e-9)
            measurements.rows[:, -1, :3] = outwards / ON_SPHERE
            measurements.values[:, -1] = (outwards @ self.centre + RADIUS) / ON_SPHERE

    def confine(self, states: np.ndarray) -> None:
        """Move (..., size) inside the planes, in place, and stop them going out."""
        _confine(states.reshape(-1, states.shape[-1]), self.planes)


@kernel
def _confine(states: np.ndarray, planes: np.ndarray) -> None:
    for t in range(len(states)):
        for p in range(len(planes)):
            outside = planes[p, 3]
            for i in range(3):
                outside -= planes[p, i] * states[t, i]
            if outside > 0:
                leaving = min(planes[p, 0] * states[t, 3] + planes[p, 1] * states[t, 4], 0.0)
                for i in range(3):
                    states[t, i] += outside * planes[p, i]
                for i in range(2):
                    states[t, 3 + i] -= leaving * planes[p, i]


def room_space(size: np.ndarray, mouths: tuple[float, float], centres: np.ndarray) -> Space:
    high = np.array([*size[:2], min(mouths[1], size[2])])
    low = np.array([0, 0, min(mouths[0], 0.9 * high[2])])
    margin = np.array([*np.minimum(WALL, size[:2] / 4), -BEYOND_MOUTHS])
    normals = np.vstack([np.eye(3), -np.eye(3)])
    middle, span = (low[2] + high[2]) / 2, high[2] - low[2]
    is_usual = low[2] < SEATED_MOUTH and high[2] > STANDING_MOUTH
    return Space(
        np.column_stack([normals, np.append(low + margin, margin - high)]),
        (SEATED_MOUTH, STANDING_MOUTH, middle) if is_usual else (middle, middle, middle),
        (0.0 if is_usual else span / 4, span / 3.5),
        lay_grid(low, high, centres),
        np.array([mirrors_of(centre, size) for centre in centres]),
        float(size[0] * size[1]),
    )


def direction_space(room: Room, array: MicArray, view: View, clusters: int) -> Space:
    """Of the echoes, only that of a wall right beside the array is known without the range."""
    mirrors, planes = mirrors_of(array.centre, room.size), []
    axis = int(mirrors[0, AXIS])
    gap = array.centre[axis] - mirrors[0, PLACE]
    mirrors[int(room.size is not None and abs(gap) < KNOWN_ECHO) :, STRENGTH] = 0
    if mirrors[0, STRENGTH]:
        normal = np.eye(3)[axis] * (1 if mirrors[0, PLACE] == 0 else -1)
        planes.append([*normal, normal @ array.centre - 2 * abs(gap) - 0.1])
    if view.shape in ("line", "upright", "level"):
        planes.append([*view.front, view.front @ array.centre])
    if view.shape == "line":  # it hears only the angle from its axis
        planes += [[0, 0, 1, array.centre[2] - 0.05], [0, 0, -1, -array.centre[2] - 0.05]]
    walls = np.array(planes, float).reshape(-1, 4)
    height = array.centre[2] + RADIUS * np.sin(np.radians(view.usual_elevation_deg))
    spread = 0.0 if view.shape == "line" else ELEVATION_SPREAD
    return Space(
        walls,
        (height, height, height),
        (spread, 2 * spread),
        lay_sphere(array.centre, RADIUS, view, walls, clusters),
        np.array([mirrors] * clusters),
        2 * np.pi * RADIUS * ELEVATION_SPREAD,
        array.centre,
    )
