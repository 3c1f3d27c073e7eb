"""The exhaustive search (Hughes 2015, §2.3.2.5)."""

import numpy as np
from pydantic import Field

from roomtrack.search.base import NO_PEAKS, Budget, Budgeted, Peaks, Request, highest, is_flat
from roomtrack.search.objective import Objective


class GridSettings(Budgeted):
    budget: Budget = 100_000
    spacing: float = Field(
        0.1, ge=0.005, le=2, description="Metres between points. Widened to fit the budget."
    )


def search_grid(
    settings: GridSettings, objective: Objective, request: Request, rng: np.random.Generator
) -> Peaks:
    points = grid_points(request.low, request.high, settings.spacing, request.budget)
    powers = objective.at(points)
    return NO_PEAKS if is_flat(powers) else highest(points, powers)


def grid_points(low: np.ndarray, high: np.ndarray, spacing: float, most: int) -> np.ndarray:
    """The centres of at most `most` cells that fill a box, (n, 3), with x varying slowest."""
    while (shape := np.maximum(np.rint((high - low) / spacing), 1)).prod() > max(most, 1):
        spacing *= 1.02
    axes = [
        start + (np.arange(cells) + 0.5) * (end - start) / cells
        for start, end, cells in zip(low, high, shape, strict=True)
    ]
    return np.stack(np.meshgrid(*axes, indexing="ij", copy=False), axis=-1).reshape(-1, 3)
