"""A search for the highest SRP peak, followed by a Kalman filter (Hughes 2015, §4.5.2)."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from roomtrack.core.messages import Observation, Track
from roomtrack.filters.kalman import position_sensor
from roomtrack.filters.single import KalmanSettings, KalmanTalker
from roomtrack.methods.hughes import published
from roomtrack.methods.published import Publishable
from roomtrack.roles import Context
from roomtrack.room.model import Room
from roomtrack.search.base import Search
from roomtrack.search.curve_estimator import SearchingEstimator, SearchSettings

NOBODY = np.zeros((0, 3))


class OneTalkerSettings(Publishable, KalmanSettings, SearchSettings):
    PUBLISHED = published.ONE_TALKER

    kalman: bool = Field(True, description="Filter the peaks. Otherwise rows are the raw peaks.")
    min_power: float = Field(
        0.02, ge=-1, le=1, description="Least SRP of a detection; a lone, dry source has 1."
    )
    position_sigma: float = Field(
        0.3, ge=0.001, le=10, description="σ_R: error of a peak's position, in metres."
    )


class PeakEstimator(SearchingEstimator):
    """Each search is told where the talker was, so it must wait for the step before."""

    def __init__(
        self, search: Search, room: Room, settings: OneTalkerSettings, context: Context
    ) -> None:
        super().__init__(search, room, settings, context)
        self._talker = KalmanTalker(settings, settings.step_seconds(), self._box)
        self._settings = settings

    def step(self, time: float, observations: Sequence[Observation | None]) -> list[Track]:
        self._talker.advance()
        positions, powers = self._detect(observations, self._known())
        for position in positions[powers >= self._settings.min_power]:
            self._follow(position)
        return self._talker.rows(time)

    def _known(self) -> np.ndarray:
        belief = self._talker.belief
        return NOBODY if belief is None else belief.mean[None, :3]

    def _follow(self, position: np.ndarray) -> None:
        talker, sigma = self._talker, self._settings.position_sigma
        if not self._settings.kalman:
            talker.start(position, np.full(3, sigma))
        elif talker.inliers(position, sigma, position_sensor)[:2].all():
            talker.accept(position, sigma, position_sensor)
        else:
            talker.reject(lambda: talker.start(position, np.full(3, sigma)))


class IndependentPeakEstimator(PeakEstimator):
    """No search depends on another, so a pool can take many steps at once."""

    def read_ahead(self, steps: Sequence[Sequence[Observation | None]]) -> None:
        frames = enumerate(map(self._voiced_curves, steps), start=self._steps + 1)
        self._searcher.read_ahead({n: curves for n, curves in frames if curves is not None})

    def _known(self) -> np.ndarray:
        return NOBODY
