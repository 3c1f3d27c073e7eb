"""What `cell-lmb` and `cell-phd` share: everything but the filter."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from pydantic import Field, model_validator

from roomtrack.core.settings import Settings
from roomtrack.methods.base import Method
from roomtrack.methods.cells.edge.clusters import STEP_SAMPLES
from roomtrack.methods.cells.edge.front_end import CellFrontEnd
from roomtrack.methods.cells.fusion.localiser import CellLocaliser
from roomtrack.roles import Estimator
from roomtrack.room.model import Room

if TYPE_CHECKING:
    from roomtrack.methods.cells.fusion.heat import HeatMap


class CellSettings(Settings):
    threshold: float = Field(
        8.0,
        gt=0,
        le=1000,
        description="Nats of evidence that start a track. Lower finds fainter talkers.",
    )
    lowest_mouth: float = Field(0.9, ge=0, le=60, description="Height where the search starts, m.")
    highest_mouth: float = Field(2.0, gt=0, le=60, description="Height where the search ends, m.")
    memory: float = Field(
        120.0, ge=1, le=86_400, description="Seconds for which a silent talker is remembered."
    )

    @model_validator(mode="after")
    def _heights_in_order(self) -> Self:
        if self.lowest_mouth >= self.highest_mouth:
            raise ValueError("lowest_mouth must be below highest_mouth")
        return self


class CellEstimator:
    def __init__(self, room: Room, settings: CellSettings) -> None:
        self._size = room.extent
        high = np.array([*self._size[:2], min(settings.highest_mouth, self._size[2])])
        low = np.array([0, 0, min(settings.lowest_mouth, 0.9 * high[2])])
        self.usual_height = float(low[2] + high[2]) / 2
        self.localiser = CellLocaliser(room, low, high, settings.threshold)

    @cached_property
    def _heat(self) -> "HeatMap":
        from roomtrack.methods.cells.fusion.heat import HeatMap  # scipy.spatial is slow to import

        return HeatMap(self.localiser.evidence, self._size)

    def heat_map(self) -> np.ndarray:
        return self._heat.draw()


def cell_method(
    summary: str, source: str, estimator: Callable[[Room, CellSettings], Estimator]
) -> Method[CellSettings]:
    return Method(
        summary=summary,
        source=source,
        settings=CellSettings,
        step_samples=lambda _: STEP_SAMPLES,
        front_end=lambda room, array, _: CellFrontEnd(array, room.speed_of_sound),
        estimator=lambda room, settings, _: estimator(room, settings),
    )
