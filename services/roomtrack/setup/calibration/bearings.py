"""Snapshots read as directions, and how far those directions are from meeting."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from roomtrack.jit import kernel
from roomtrack.room.geometry import rotation
from roomtrack.setup.calibration.snapshots import Snapshots

HEARD = 1.2  # the least strength of a usable snapshot
CLEAR = 1.8  # and of one that tests an array's own geometry
LEAST_WINDOWS = 6
OUTLIER = 3.0  # standard deviations at which a bearing costs half of the most it can
MOUTH_HEIGHTS = np.arange(0.8, 2.0, 0.16)  # m


@dataclass(frozen=True, eq=False)
class Bearings:
    """One array's direction to each window's talker, in the room's frame.

    A flat array measures only the part of the direction that lies in its plane, and a line only
    the part along it. `whiteners` discard the rest, and scale errors to unit variance.
    """

    centre: np.ndarray  # (3,)
    axes: np.ndarray  # (1 to 3, 3), which span the array
    vectors: np.ndarray  # (windows, 3)
    whiteners: np.ndarray  # (windows, 3, 3); zero where nothing was heard
    heard: np.ndarray  # (windows,)

    def turned(self, yaw_deg: float, mirrored: bool = False) -> Self:
        matrix = turning(yaw_deg, mirrored).T
        return replace(
            self,
            axes=self.axes @ matrix,
            vectors=self.vectors @ matrix,
            whiteners=self.whiteners @ matrix,
        )

    def widened(self, factor: float) -> Self:
        return replace(self, whiteners=self.whiteners / factor)

    def at(self, windows: np.ndarray) -> Self:
        return replace(
            self,
            vectors=self.vectors[windows],
            whiteners=self.whiteners[windows],
            heard=self.heard[windows],
        )

    def costs(self, points: np.ndarray) -> np.ndarray:
        """(windows, points), from 0 to 1, of (3, points) or of (windows, 3, points)."""
        points = np.require(points.reshape(-1, *points.shape[-2:]), np.float32, ["C", "W"])
        targets = self.whiteners @ self.vectors[:, :, None]
        rows = np.concatenate([self.whiteners, targets], axis=2, dtype=np.float32)
        costs = np.empty((len(rows), points.shape[2]), np.float32)
        _costs(points, self.centre.astype(np.float32), rows, costs)
        return costs


@kernel
def _costs(points: np.ndarray, centre: np.ndarray, rows: np.ndarray, costs: np.ndarray) -> None:
    x0, y0, z0 = centre[0], centre[1], centre[2]
    for window in range(len(rows)):
        own, w, output = points[window % len(points)], rows[window], costs[window]
        for point in range(len(output)):
            x, y, z = own[0, point] - x0, own[1, point] - y0, own[2, point] - z0
            scale = np.float32(1) / np.sqrt(x * x + y * y + z * z + np.float32(1e-6))
            square = np.float32(0)
            for k in range(3):
                error = (w[k, 0] * x + w[k, 1] * y + w[k, 2] * z) * scale - w[k, 3]
                square += error * error
            output[point] = square / (square + np.float32(OUTLIER**2))


def turning(yaw_deg: float, mirrored: bool = False) -> np.ndarray:
    """A turn about z, after a reflection of y if asked."""
    return np.asarray(rotation(yaw_deg) * [1, -1 if mirrored else 1, 1])


def plane_waves(mics: np.ndarray, paths: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fit (windows, mics) of path differences in metres: the axes, vectors and misfits.

    A misfit is the root-mean-square residual as a share of the array's radius.
    """
    offsets = mics - mics.mean(axis=0)
    left, spans, axes = np.linalg.svd(offsets, full_matrices=False)
    keep = spans > 0.1 * spans[0]
    paths = paths - paths.mean(axis=1, keepdims=True)
    along = paths @ left[:, keep]
    misfits = np.linalg.norm(paths - along @ left[:, keep].T, axis=1) / np.linalg.norm(offsets)
    return axes[keep], -(along / spans[keep]) @ axes[keep], misfits


def bearings_of(mics: np.ndarray, snapshots: Snapshots, speed_of_sound: float) -> Bearings:
    axes, vectors, misfits = plane_waves(mics, snapshots.arrivals * speed_of_sound)
    heard = snapshots.strength > HEARD
    across = np.hypot(0.025 + 0.05 / np.maximum(snapshots.strength, HEARD), misfits / 2)
    # Echoes shorten a small array's delays, which looks like elevation and spares the azimuth.
    lengths = np.linalg.norm(vectors, axis=1) + 1e-9
    width = np.linalg.norm(np.ptp(mics, axis=0))
    along = np.hypot(across, min(0.03 / width, 0.3) * lengths)
    radial = np.einsum("wi,wj->wij", vectors, vectors) / lengths[:, None, None] ** 2
    whiteners = (axes.T @ axes - radial) / across[:, None, None] + radial / along[:, None, None]
    return Bearings(mics.mean(axis=0), axes, vectors, whiteners * heard[:, None, None], heard)


def shared_windows(arrays: Sequence[Bearings], most: int, least: int = 3) -> np.ndarray:
    """Up to `most` evenly spread windows that enough arrays heard to compare them."""
    hearers = sum(each.heard.astype(int) for each in arrays)
    return spread(np.flatnonzero(hearers >= min(len(arrays), least)), most)


def spread(items: np.ndarray, most: int) -> np.ndarray:
    return items[np.linspace(0, len(items) - 1, min(len(items), most)).round().astype(int)]


def floor_grid(size: np.ndarray, count: int) -> np.ndarray:
    """(2, about `count`) points that cover the floor evenly."""
    step = np.sqrt(size[0] * size[1] / count)
    cells = np.maximum(np.round(size[:2] / step), 1).astype(int)
    axes = [(np.arange(n) + 0.5) * side / n for n, side in zip(cells, size[:2], strict=True)]
    return np.reshape(np.meshgrid(*axes), (2, -1))


def talker_grid(size: np.ndarray) -> np.ndarray:
    """(3, points) where a mouth may be."""
    floor = floor_grid(size, int(np.clip(size[0] * size[1] / 0.12**2, 1000, 6000)))
    layers = [np.vstack([floor, np.full(floor.shape[1], z)]) for z in MOUTH_HEIGHTS]
    return np.hstack(layers).astype(np.float32)


def joint_costs(arrays: Sequence[Bearings], grid: np.ndarray) -> np.ndarray:
    """(windows, points): roughly how many arrays contradict a talker at each point."""
    return np.asarray(sum(each.costs(grid) for each in arrays))
