"""Where talkers are and which way they face."""

import numpy as np

from roomtrack.core.errors import InputError
from roomtrack_sim.scene import Scene
from roomtrack_sim.scene_parts import Talker

SEATED_HEIGHT, STANDING_HEIGHT = 1.2, 1.65
DEFAULT_DIRECTIVITY = 0.3  # 8 dB quieter behind than in front
WALL_GAP = 0.02  # m that jitter leaves
LANGEVIN_STEP = 0.1  # s
TURNING_TIME = 0.5  # s over which a walker's head follows a corner
SEATING_TRIES = 200


def draw_paths(scene: Scene, times: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    """Each talker's positions, (times, 3)."""
    paths = []
    starts = _starts(scene, rng)
    for talker, start, own in zip(scene.talkers, starts, rng.spawn(len(starts)), strict=True):
        if talker.path:
            waypoints = _jittered(scene, talker, np.array(talker.path), own)
            passed = np.array(talker.times or _passing_times(waypoints, talker, scene.seconds))
        elif talker.motion == "walk":
            passed, waypoints = _walk(scene, talker, start, own)
        elif talker.motion == "langevin":
            passed, waypoints = _langevin(scene, talker, start, own)
        else:
            passed, waypoints = np.zeros(1), start[None]
        paths.append(np.stack([np.interp(times, passed, axis) for axis in waypoints.T], axis=1))
    return paths


def patterns(scene: Scene, talker: Talker, times: np.ndarray, path: np.ndarray) -> np.ndarray:
    """The facing direction times the directivity, (times, 3).

    Unless told otherwise, movers face the way they go and others the middle of the room.
    """
    travel = np.diff(path[:, :2], axis=0)
    moving = np.flatnonzero(travel.any(axis=1))
    if talker.facing is not None:
        angles = np.full(len(times), np.radians(talker.facing))
    elif len(moving):
        headings = np.unwrap(np.arctan2(travel[moving, 1], travel[moving, 0]))
        around = times + np.linspace(-0.5, 0.5, 11)[:, None] * TURNING_TIME
        angles = np.interp(around, times[moving], headings).mean(axis=0)
    else:
        x, y, _ = np.array(scene.room.size) / 2 - path[0]
        angles = np.full(len(times), np.arctan2(y, x))
    directivity = talker.directivity
    if directivity is None:
        aimed = talker.facing is not None or talker.glances or scene.room.furnishing
        directivity = DEFAULT_DIRECTIVITY if aimed else 0.0
    return directivity * np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=1)


def _area(scene: Scene) -> np.ndarray:
    """The lowest and highest (x, y) of drawn seats and paths."""
    if scene.area:
        return np.sort(scene.area, axis=0)
    return np.outer([0.22, 0.78], scene.room.size[:2])


def _starts(scene: Scene, rng: np.random.Generator) -> list[np.ndarray]:
    given = {
        index: _jittered(scene, talker, np.array([point]), rng)[0]
        for index, talker in enumerate(scene.talkers)
        if (point := talker.path[0] if talker.path else talker.position)
    }
    low, high = _area(scene)
    for _ in range(SEATING_TRIES):
        starts = dict(given)
        for index, talker in enumerate(scene.talkers):
            if index in given:
                continue
            seats = rng.uniform(low, high, (50, 2))
            for taken in starts.values():
                seats = seats[np.linalg.norm(seats - taken[:2], axis=1) >= scene.apart]
            if not len(seats):
                break
            usual = SEATED_HEIGHT if talker.motion == "still" else STANDING_HEIGHT
            height = min(usual + rng.uniform(-0.08, 0.08), 0.9 * scene.room.size[2])
            starts[index] = np.append(seats[0], talker.height or height)
        else:
            return [starts[index] for index in range(len(starts))]
    raise InputError(
        f"{scene.source}: found no way to place {len(scene.talkers)} talkers {scene.apart:g} m "
        "apart. Lower `apart` or widen `area`."
    )


def _jittered(
    scene: Scene, talker: Talker, points: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    if not talker.jitter:
        return points
    # A point that is given twice, for a stop or a loop, stays one point.
    distinct, index = np.unique(points, axis=0, return_inverse=True)
    moved = distinct + talker.jitter * rng.uniform(-1, 1, distinct.shape) * [1, 1, 0]
    return np.asarray(np.clip(moved, WALL_GAP, np.array(scene.room.size) - WALL_GAP)[index.ravel()])


def _passing_times(waypoints: np.ndarray, talker: Talker, seconds: float) -> list[float]:
    walked = np.cumsum([0, *np.linalg.norm(np.diff(waypoints, axis=0), axis=1)])
    return list(walked / (talker.speed or walked[-1] / seconds or 1))


def _walk(
    scene: Scene, talker: Talker, start: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Straight legs at a steady speed, each to the farthest of three random points."""
    low, high = _area(scene)
    times, points = [0.0], [start]
    while times[-1] < scene.seconds:
        goals = rng.uniform(low, high, (3, 2))
        lengths = np.linalg.norm(goals - points[-1][:2], axis=1)
        points.append(np.append(goals[lengths.argmax()], start[2]))
        times.append(times[-1] + lengths.max() / talker.drawn_speed)
    return np.array(times), np.array(points)


def _langevin(
    scene: Scene, talker: Talker, start: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Velocity is an Ornstein-Uhlenbeck process. The talker bounces off the area's edges."""
    times = np.arange(0, scene.seconds + 2 * LANGEVIN_STEP, LANGEVIN_STEP)
    memory = np.exp(-LANGEVIN_STEP / talker.relaxation)
    velocities = rng.normal(0, talker.drawn_speed / np.sqrt(2), (len(times), 2))
    for step in range(1, len(times)):
        velocities[step] = memory * velocities[step - 1] + np.sqrt(1 - memory**2) * velocities[step]
    free = start[:2] + LANGEVIN_STEP * (np.cumsum(velocities, axis=0) - velocities[0])
    low, high = _area(scene)
    low, high = np.minimum(low, start[:2]), np.maximum(high, start[:2])
    folded = high - np.abs((free - low) % (2 * (high - low)) - (high - low))
    return times, np.column_stack([folded, np.full(len(times), start[2])])
