"""The default method: cell-wise joined evidence into a labelled multi-Bernoulli filter."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from roomtrack.frontend.cells.clusters import STEP, STEP_SAMPLES
from roomtrack.frontend.cells.front_end import CellFrontEnd
from roomtrack.messages import Observation, Track
from roomtrack.methods.base import Method
from roomtrack.room.model import Room
from roomtrack.search.cells.localiser import CellLocaliser
from roomtrack.settings import Settings
from roomtrack.tracking.lmb import TalkerFilter


class CellSettings(Settings):
    threshold: float = Field(8.0, gt=0, le=1000, description="Evidence that starts a track.")


class CellLmb:
    def __init__(self, room: Room, settings: CellSettings) -> None:
        size = room.extent
        low, high = np.array([0, 0, min(0.9, size[2] / 2)]), np.minimum(size, [np.inf, np.inf, 2.0])
        self.localiser = CellLocaliser(room, low, high, settings.threshold)
        self.filter = TalkerFilter(STEP, size)

    def step(self, time: float, observations: Sequence[Observation | None]) -> list[Track]:
        self.filter.update(*self.localiser.detect(observations, self.filter.predict()))
        return self.filter.rows(time)


METHOD = Method(
    summary="Any number of talkers; the most accurate and the cheapest.",
    source="roomtrack",
    settings=CellSettings,
    step_samples=lambda _: STEP_SAMPLES,
    front_end=lambda room, array, _: CellFrontEnd(array, room.speed_of_sound),
    estimator=lambda room, settings, _: CellLmb(room, settings),
)
