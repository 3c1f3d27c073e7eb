"""How well a layout can place a talker, from its geometry alone.

A Cramér-Rao bound with one noise figure for all rooms: a guide for placing arrays, not a promise.
"""

from dataclasses import dataclass

import numpy as np

from roomtrack.room.model import Room
from roomtrack.setup.checks.findings import Finding

MOUTH_HEIGHT, MOUTH_HEIGHT_SPREAD = 1.5, 0.3  # m
PATH_ERROR = 0.0007  # m of sound travel at each microphone, with the talker near
BEARING_ERROR = 0.02  # rad; what reflections and the tape measure leave, however large the array
DOUBLING_RANGE = 5.0  # m; errors have doubled here, as the direct sound fades
UNRESOLVED = 0.5  # m
NOTED_SHARE, REFUSED_SHARE = 0.05, 0.3  # of the floor


@dataclass(frozen=True, eq=False)
class Coverage:
    size: np.ndarray
    errors: np.ndarray  # (y, x) from the origin: the expected horizontal error in metres

    @property
    def unresolved_share(self) -> float:
        return float((self.errors > UNRESOLVED).mean())


def map_coverage(room: Room, columns: int, rows: int) -> Coverage:
    size = room.extent
    x, y = np.meshgrid((np.arange(columns) + 0.5) / columns, (np.arange(rows) + 0.5) / rows)
    points = np.stack([x.ravel() * size[0], y.ravel() * size[1], np.full(x.size, MOUTH_HEIGHT)], 1)
    return Coverage(size, expected_errors(room, points).reshape(x.shape))


def expected_errors(room: Room, points: np.ndarray) -> np.ndarray:
    """The root-mean-square horizontal error at each of (points, 3)."""
    size = room.extent
    information = np.tile(np.diag([*size[:2], MOUTH_HEIGHT_SPREAD]) ** 2, (len(points), 1, 1))
    information = np.linalg.inv(information)
    for array in room.arrays:
        rays = points[:, None] - array.mics
        ranges = np.linalg.norm(rays, axis=2, keepdims=True) + 1e-9
        slopes = rays / ranges
        slopes -= slopes.mean(axis=1, keepdims=True)  # the time of speaking is unknown
        extent = min(float(np.linalg.norm(array.mics - array.centre)), 1.0)
        error = np.hypot(PATH_ERROR, BEARING_ERROR * extent / np.sqrt(2))
        slopes /= error * (1 + ranges.mean(axis=1, keepdims=True) / DOUBLING_RANGE)
        information += slopes.swapaxes(1, 2) @ slopes
    covariance = np.linalg.inv(information)
    errors = np.sqrt(covariance[:, 0, 0] + covariance[:, 1, 1])
    return np.asarray(np.maximum(errors, _mirror_errors(room, points)))


def _mirror_errors(room: Room, points: np.ndarray) -> np.ndarray:
    """Microphones in one upright plane cannot tell its two sides apart."""
    flat = np.concatenate([array.mics[:, :2] for array in room.arrays])
    middle = flat.mean(axis=0)
    normal = np.linalg.svd(flat - middle, full_matrices=False)[2][1]
    if np.abs((flat - middle) @ normal).max() > 0.005:
        return np.zeros(len(points))
    sides = (points[:, :2] - middle) @ normal
    images = points[:, :2] - 2 * np.outer(sides, normal)
    return np.where(((images > 0) & (images < room.extent[:2])).all(axis=1), np.abs(sides), 0)


def check_coverage(room: Room, talkers: np.ndarray | None) -> list[Finding]:
    """A large blind area is a problem, unless the (places, 3) of talkers heard are outside it."""
    coverage = map_coverage(room, 40, 40)
    if (share := coverage.unresolved_share) < NOTED_SHARE:
        return []
    row, column = np.unravel_index(coverage.errors.argmax(), coverage.errors.shape)
    x, y = (np.array([column, row]) + 0.5) / 40 * coverage.size[:2]
    fix = "Move the arrays apart and out of line with each other, or add one near there."
    if len(room.arrays) == 1:
        fix = "Add an array a few metres away, or remove room.size if directions are enough."
    text = (
        f"the layout cannot resolve {share:.0%} of the floor: the expected error there is over "
        f"{UNRESOLVED} m, and worst near x = {x:.1f}, y = {y:.1f}. {fix}"
    )
    if talkers is not None and np.median(expected_errors(room, talkers)) < 1.5 * UNRESOLVED:
        text += " Most of the speech heard came from where it can be placed."
        return [Finding(None, text, is_problem=False)]
    return [Finding(None, text, is_problem=share >= REFUSED_SHARE)]
