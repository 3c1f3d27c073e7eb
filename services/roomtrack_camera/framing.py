"""From places in the room to a camera's pan, tilt and field of view."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from roomtrack.room.cameras import Camera
from roomtrack.room.geometry import rotation

ASPECT = 16 / 9


@dataclass(frozen=True)
class Pose:
    pan_deg: float  # to the camera's right
    tilt_deg: float  # up
    view_deg: float  # across the picture


Framing = Pose | int  # or a preset's number


def bearing(camera: Camera, point: np.ndarray) -> tuple[float, float, float]:
    """The pan and tilt that centre `point`, and its distance."""
    x, y, z = (point - camera.position) @ rotation(camera.yaw, camera.pitch, camera.roll)
    level = math.hypot(x, y)
    return -math.degrees(math.atan2(y, x)), math.degrees(math.atan2(z, level)), math.hypot(level, z)


def reaches(camera: Camera, point: np.ndarray) -> bool:
    pan, tilt, _ = bearing(camera, point)
    return _within_limits(camera, pan, tilt, camera.view[0]) == Pose(pan, tilt, camera.view[0])


def close_up(camera: Camera, point: np.ndarray, width: float) -> Pose:
    pan, tilt, distance = bearing(camera, point)
    return _within_limits(camera, pan, tilt, 2 * math.degrees(math.atan2(width / 2, distance)))


def wide(camera: Camera, points: Sequence[np.ndarray]) -> Framing:
    """The widest view, centred on all the points."""
    if camera.wide_preset is not None:
        return camera.wide_preset
    angles = np.array([bearing(camera, point)[:2] for point in points] or [(0, 0)])
    pan, tilt = (angles.min(axis=0) + angles.max(axis=0)) / 2
    return _within_limits(camera, pan, tilt, camera.view[0])


def off_centre(camera: Camera, pose: Pose, point: np.ndarray) -> float:
    """0 in the middle of the picture, and 1 at its nearest edge."""
    pan, tilt, _ = bearing(camera, point)
    across = (pan - pose.pan_deg) * math.cos(math.radians(tilt))
    return max(abs(across), abs(tilt - pose.tilt_deg) * ASPECT) / (pose.view_deg / 2)


def zoom_share(camera: Camera, view_deg: float) -> float:
    """From 0 at the widest to 1. Equal steps of a zoom lens magnify about equally."""
    half_widths = np.tan(np.radians([*camera.view, view_deg]) / 2)
    *known, wanted = -np.log(half_widths)
    return float(np.interp(wanted, known, np.linspace(0, 1, len(known))))


def travel_time(camera: Camera, start: Framing | None, goal: Framing) -> float:
    """Of pan and tilt at full speed. A preset may be anywhere."""
    if not (isinstance(start, Pose) and isinstance(goal, Pose)):
        return 90 / camera.speed
    angle = max(abs(goal.pan_deg - start.pan_deg), abs(goal.tilt_deg - start.tilt_deg))
    return angle / camera.speed


def _within_limits(camera: Camera, pan: float, tilt: float, view: float) -> Pose:
    bounds = camera.pan_limits, camera.tilt_limits, (camera.view[-1], camera.view[0])
    pairs = zip((pan, tilt, view), bounds, strict=True)
    return Pose(*(float(min(max(value, least), most)) for value, (least, most) in pairs))
