"""Where to look for new talkers, and the few distinct ways a cluster can hear those places."""

from dataclasses import dataclass

import numpy as np

from roomtrack.jit import kernel
from roomtrack.room.view import View, unit_vectors

TILE = 0.8  # m; the spacing is constant within a tile
ANGLE = 0.1  # rad between neighbouring points, seen from the nearest cluster
FINEST_SPACING, FINEST_LAYER = 0.18, 0.4  # m
SPHERE_STEP_DEG = 3.5
MOST_POINTS = 8000  # so the cost stops growing with the floor area
NEAREST_CLUSTERS = 8  # further ones mostly hear other talkers, and echoes

CODE_ANGLE = 0.055  # rad within which places share a steering vector
MOST_CODES = 400
ECHO_SHARE = 0.64  # of sound that comes from any direction alike, however few places lie that way


@dataclass(frozen=True)
class Grid:
    points: np.ndarray  # (points, 3)
    volumes: np.ndarray  # (points,), each one's share of the space
    nearest: np.ndarray  # (points, ≤ NEAREST_CLUSTERS), indices of clusters, ascending
    patches: np.ndarray  # where each run of points with the same `nearest` starts, and the end


def lay_grid(low: np.ndarray, high: np.ndarray, centres: np.ndarray) -> Grid:
    """Fill a box with points that thin out with distance from the clusters' `centres`."""
    span = high - low
    tiles = np.ceil(span[:2] / max(TILE, np.sqrt(span[0] * span[1] / MOST_POINTS * 8)))
    tile = np.append(span[:2] / tiles, span[2])
    corners = low + lattice([*tiles, 1]) * tile
    distance = np.linalg.norm((corners + tile / 2)[:, None] - centres, axis=2).min(axis=1)
    spacing = np.maximum(
        ANGLE * distance[:, None] * [1, 1, 2], [*[FINEST_SPACING] * 2, FINEST_LAYER]
    )
    while (counts := np.maximum(np.round(tile / spacing), 1)).prod(axis=1).sum() > MOST_POINTS:
        spacing *= 1.1
    parts = [c + (lattice(n) + 0.5) / n * tile for c, n in zip(corners, counts, strict=True)]
    volumes = np.concatenate([np.full(len(part), 1 / len(part) / len(parts)) for part in parts])
    points = np.concatenate(parts)
    by_tile = nearest_clusters(corners + tile / 2, centres)
    nearest = np.repeat(by_tile, [len(part) for part in parts], axis=0)
    changes = np.flatnonzero(np.diff(nearest, axis=0).any(axis=1)) + 1
    return Grid(points, volumes, nearest, np.array([0, *changes, len(points)]))


def lay_sphere(
    centre: np.ndarray, radius: float, view: View, planes: np.ndarray, clusters: int
) -> Grid:
    """The directions that an array can tell apart, and that lie inside the `planes`."""
    elevations = [0.0] if view.shape == "line" else np.arange(-87.5, 90, 2 * SPHERE_STEP_DEG)
    rings = [
        unit_vectors(np.linspace(0, 360, int(360 / SPHERE_STEP_DEG * level) + 1)[1:], elevation)
        for elevation, level in zip(elevations, np.cos(np.radians(elevations)), strict=True)
    ]
    units = np.concatenate(rings)
    points = centre + radius * units[view.reports(units)]
    inside = (points @ planes[:, :3].T >= planes[:, 3] - 1e-6).all(axis=1)
    points = points[inside] if inside.any() else points
    nearest = np.tile(np.arange(min(clusters, NEAREST_CLUSTERS)), (len(points), 1))
    return Grid(points, np.full(len(points), 1 / len(points)), nearest, np.array([0, len(points)]))


def nearest_clusters(places: np.ndarray, centres: np.ndarray) -> np.ndarray:
    order = np.linalg.norm(places[:, None] - centres, axis=2).argsort(axis=1)
    return np.sort(order[:, :NEAREST_CLUSTERS], axis=1)


def lattice(counts: np.ndarray | list[float]) -> np.ndarray:
    return np.indices([int(count) for count in counts]).reshape(3, -1).T


@dataclass(frozen=True)
class Codebook:
    points: np.ndarray  # (codes, 3): each code's most typical place
    shares: np.ndarray  # (codes,): of the sound from nowhere in particular
    code_of_point: np.ndarray  # (points,)
    error: float  # RMS difference between a point's paths and its code's


def build_codebook(mics: np.ndarray, grid: Grid) -> Codebook:
    paths = np.linalg.norm(grid.points[:, None] - mics, axis=2)
    paths -= paths.mean(axis=1, keepdims=True)
    radius = CODE_ANGLE * np.sqrt(mics.var(axis=0).sum() / 2) + 1e-6
    while (codes := _group(paths, radius)).max() >= MOST_CODES:
        radius *= 1.25
    sums = np.stack([np.bincount(codes, column) for column in paths.T], axis=1)
    means = sums / np.bincount(codes)[:, None]
    order = np.lexsort((((paths - means[codes]) ** 2).sum(axis=1), codes))
    typical = order[np.searchsorted(codes[order], np.arange(len(means)))]
    error = float(np.sqrt(np.mean((paths - paths[typical][codes]) ** 2)))
    shares = (1 - ECHO_SHARE) * np.bincount(codes, grid.volumes) + ECHO_SHARE / len(means)
    return Codebook(grid.points[typical], shares, codes, error)


@kernel
def _group(paths: np.ndarray, radius: float) -> np.ndarray:
    """Leader clustering: a row joins the nearest leader within an RMS `radius`, or leads."""
    codes, leaders = np.empty(len(paths), np.int64), np.empty(len(paths), np.int64)
    count = 0
    for row in range(len(paths)):
        least, codes[row] = radius * radius * paths.shape[1], count
        for code in range(count):
            square = 0.0
            for m in range(paths.shape[1]):
                square += (paths[row, m] - paths[leaders[code], m]) ** 2
            if square < least:
                least, codes[row] = square, code
        if codes[row] == count:
            leaders[count] = row
            count += 1
    return codes
