"""Which directions one compact array can tell apart."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from roomtrack.core.errors import InputError
from roomtrack.room.model import MicArray, Room

LEAST_APERTURE, MOST_APERTURE = 0.01, 1.5  # m
THIN = 0.05  # an extent below this share of the longest one tells no side from the other
LEVEL_DEG, UPRIGHT_DEG = 5.0, 60.0  # slopes of a flat array or a line
CEILING_HEIGHT = 2.0  # m; an array above this looks down on talkers
USUAL_ELEVATION_DEG = 15.0


def unit_vectors(azimuth_deg: np.ndarray | float, elevation_deg: np.ndarray | float) -> np.ndarray:
    """(..., 3), broadcast over both angles."""
    azimuth, elevation = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(elevation_deg))
    level = np.cos(elevation)
    return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)], axis=-1)


def angles_deg(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Azimuth, 0 to 360, and elevation of (..., 3)."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))


def wrapped(degrees: np.ndarray | float) -> np.ndarray:
    """The same angle, from −180 to 180."""
    return (np.asarray(degrees) + 180) % 360 - 180


@dataclass(frozen=True, eq=False)
class View:
    """A line or a flat array hears a direction and its image in a mirror plane alike."""

    shape: Literal["line", "upright", "sloping", "level", "solid"]
    front: np.ndarray  # (3,), the mirror plane's normal, towards the side that is reported
    usual_elevation_deg: float

    @property
    def one_sided(self) -> bool:
        """Whether half of the horizon is only the other half's image."""
        return self.shape in ("line", "upright")

    @property
    def elevation_quantile(self) -> float:
        """Which of a talker's votes to believe: echoes bend a level array's off its plane."""
        return 0.5 - 0.25 * float(self.front[2]) if self.shape == "level" else 0.5

    def reports(self, directions: np.ndarray) -> np.ndarray:
        """Whether each of (..., 3) is the likelier of itself and its image."""
        if self.shape == "solid":
            return np.ones(directions.shape[:-1], bool)
        if self.shape == "sloping":
            own, image = (angles_deg(each)[1] for each in (directions, self._image(directions)))
            return np.abs(own - self.usual_elevation_deg) <= np.abs(
                image - self.usual_elevation_deg
            )
        return np.asarray(directions @ self.front >= -1e-9)

    def sides(self, azimuth_deg: float, elevation_deg: float) -> tuple[float, float, float | None]:
        """The azimuth and elevation to report, and the image's azimuth where that is another."""
        if self.shape in ("level", "solid"):
            return azimuth_deg % 360, elevation_deg, None
        direction = unit_vectors(azimuth_deg, elevation_deg)
        if not self.reports(direction):
            direction = self._image(direction)
        azimuths, elevations = angles_deg(np.stack([direction, self._image(direction)]))
        return float(azimuths[0]), float(elevations[0]), float(azimuths[1])

    def _image(self, directions: np.ndarray) -> np.ndarray:
        return np.asarray(directions - 2 * (directions @ self.front)[..., None] * self.front)


def view_of(room: Room, array: MicArray) -> View:
    """Classify an array by its shape and slope, or refuse one that yields no azimuth."""
    where = f"{room.source}: array {array.name!r}"
    if not LEAST_APERTURE <= array.aperture <= MOST_APERTURE:
        raise InputError(
            f"{where} spans {array.aperture:.3g} m, but directions need two or more microphones "
            f"spanning {LEAST_APERTURE} to {MOST_APERTURE} m. Check that `mics` is in metres; "
            "for microphones spread over the room, run `roomtrack track`."
        )
    offsets = array.mics - array.centre
    axes = np.linalg.svd(offsets)[2]
    extents = np.ptp(offsets @ axes.T, axis=0)
    usual = -USUAL_ELEVATION_DEG if array.centre[2] > CEILING_HEIGHT else USUAL_ELEVATION_DEG
    if extents[1] < THIN * extents[0]:
        if abs(angles_deg(axes[0])[1]) > UPRIGHT_DEG:
            raise InputError(
                f"{where} is an upright line, which hears every azimuth alike. Lay it level, "
                "or correct its `mics`, `pitch` or `roll`."
            )
        # A line's front is on the left, looking from its first microphone to its last.
        along = axes[0] if (offsets[-1] - offsets[0]) @ axes[0] >= 0 else -axes[0]
        left = np.cross([0.0, 0.0, 1.0], along)
        return View("line", _facing_room(room, array, left / np.linalg.norm(left)), 0.0)
    normal = axes[2]
    if extents[2] >= THIN * extents[0]:
        return View("solid", normal, usual)
    slope = 90 - abs(angles_deg(normal)[1])
    if slope <= LEVEL_DEG:
        return View("level", np.array([0.0, 0.0, np.sign(usual)]), usual)
    if slope < UPRIGHT_DEG:
        return View("sloping", normal, usual)
    return View("upright", _facing_room(room, array, _face(offsets, normal)), usual)


def _face(offsets: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """The normal on the side from which the channels run anticlockwise, on the whole."""
    turning = np.cross(offsets, np.roll(offsets, -1, axis=0)).sum(axis=0)
    return normal if turning @ normal >= 0 else -normal


def _facing_room(room: Room, array: MicArray, front: np.ndarray) -> np.ndarray:
    """Turn `front` to the middle of the room, where that is known and clearly on one side."""
    if room.size is not None and (room.size / 2 - array.centre)[:2] @ front[:2] < -0.1:
        return -front
    return front
