"""Where heads are likely to be, given the people already known (Hughes 2015, §4.3.1 to 4.3.3)."""

from collections.abc import Callable
from math import log
from typing import Literal, TypeAlias

import numpy as np
from pydantic import Field

from roomtrack.core.settings import Settings
from roomtrack.search.base import Request, floor_distances

Sampler: TypeAlias = Callable[[np.ndarray, np.ndarray, int], np.ndarray]
"""Draws (count, 3) points in the box between two corners."""

ERF_99 = 1.8214  # erf reaches 0.99 here


class HeightPrior(Settings):
    head_height: float = Field(1.5, ge=0, le=50, description="Metres, while nobody is known.")
    head_share: float = Field(
        0.95, ge=0, le=1, description="α0: share of points drawn near head height."
    )
    head_spread: float = Field(
        0.5, gt=0, le=5, description="α1: deviation of head height far from anyone, in metres."
    )
    head_radius: float = Field(
        1.0, ge=0.01, le=20, description="Metres from a person at which that deviation is reached."
    )
    sigmoid: Literal["erf", "exponential"] = Field(
        "erf", description="How the deviation grows with distance (eq. 4.4a, 4.4b)."
    )
    corners: Literal["nearest", "mean"] = Field(
        "nearest", description="Whose height a corner of the room takes (eq. 4.1a, 4.1b)."
    )


def head_surface(settings: HeightPrior, request: Request) -> Callable[[np.ndarray], np.ndarray]:
    """Head height under (n, 3) points, linear on the Delaunay triangles of the known people."""
    heads = request.known
    level = float(heads[:, 2].mean()) if len(heads) else settings.head_height
    if len(heads) < 2:
        return lambda points: np.full(len(points), level)
    from scipy.interpolate import LinearNDInterpolator  # slow to load, and seldom needed

    (x0, y0, _), (x1, y1, _) = request.low, request.high
    corners = np.array([[x0, y0, level], [x0, y1, level], [x1, y0, level], [x1, y1, level]])
    if settings.corners == "nearest":
        corners[:, 2] = heads[floor_distances(corners, heads).argmin(axis=1), 2]
    nodes = np.vstack([heads, corners])
    interpolate = LinearNDInterpolator(nodes[:, :2], nodes[:, 2], fill_value=level)
    return lambda points: interpolate(points[:, :2])


def head_spread(settings: HeightPrior, points: np.ndarray, heads: np.ndarray) -> np.ndarray:
    """Eq. 4.4 and 4.5, read as a standard deviation: 0 at a head, `head_spread` far away."""
    from scipy.special import erf  # kept off the start-up path of an edge

    radii = floor_distances(points, heads).min(axis=1, initial=np.inf) / settings.head_radius
    rise = erf(ERF_99 * radii) if settings.sigmoid == "erf" else -np.expm1(log(0.01) * radii)
    return np.asarray(settings.head_spread * rise)


def head_sampler(settings: HeightPrior, request: Request, rng: np.random.Generator) -> Sampler:
    """Uniform on the floor, with heights from the mixture of eq. 4.2.

    A normal draw that misses the box becomes a uniform one, so heights contract with the box.
    """
    surface = head_surface(settings, request)

    def draw(low: np.ndarray, high: np.ndarray, count: int) -> np.ndarray:
        points = low + (high - low) * rng.random((count, 3))
        spread = head_spread(settings, points, request.known)
        heights = surface(points) + spread * rng.standard_normal(count)
        used = (rng.random(count) < settings.head_share) & (low[2] < heights) & (heights < high[2])
        points[used, 2] = heights[used]
        return points

    return draw
