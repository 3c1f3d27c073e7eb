"""Hughes's joint audio-visual tracker (2015, §4.4.1 and Fig. 4.11).

Heads seen by a camera give HE-SRC its heights (arrow 1), its peak and the heads are fused
(arrow 2), and the fused positions give the next frame's heights (arrow 3). The thesis does not
describe the fusion. Here each person has a Kalman filter that both sensors update.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

import numpy as np
from pydantic import Field
from scipy.optimize import linear_sum_assignment

from roomtrack.core.messages import PAUSE, Observation, Track
from roomtrack.dsp.curves import CurveFrontEnd
from roomtrack.filters import kalman
from roomtrack.filters.motion import linear_motion
from roomtrack.filters.motion_settings import LinearOnly, MotionSettings
from roomtrack.filters.single import LONGEST_PREDICTION, WALKING
from roomtrack.methods.base import Method
from roomtrack.methods.hughes import published
from roomtrack.methods.published import Publishable
from roomtrack.roles import Context
from roomtrack.room.model import Room
from roomtrack.search.base import floor_distances
from roomtrack.search.contraction import HeadRegionSettings, contract_around_heads
from roomtrack.search.curve_estimator import (
    HUGHES,
    MaxHeight,
    MinHeight,
    SearchingEstimator,
    SearchSettings,
)


class AudioVisualSettings(Publishable, HeadRegionSettings, MotionSettings, SearchSettings):
    PUBLISHED = published.HEARING | {"min_power": -1}

    min_height: MinHeight = 0.0
    max_height: MaxHeight = 100.0
    motion: LinearOnly = "constant-velocity"
    min_power: float = Field(0.02, ge=-1, le=1, description="Least SRP of a detection.")
    position_sigma: float = Field(0.3, ge=0.001, le=10, description="Error of a peak, in metres.")
    camera_sigma: float = Field(0.1, ge=0.001, le=10, description="Error of a head, in metres.")
    reach: float = Field(
        0.7, gt=0, le=10, description="Metres from a person within which a peak or head is theirs."
    )
    confirm_after: int = Field(
        3, ge=1, le=100, description="Peaks or heads in one place that make a person."
    )
    memory: float = Field(
        10.0, ge=0, le=3600, description="Seconds for which someone unseen and unheard is kept."
    )


@dataclass(eq=False)
class _Person:
    belief: kalman.Gaussian
    id: int = 0  # until confirmed
    readings: int = 0
    unheard: float = inf  # s
    unsensed: float = 0.0  # s since a peak or a head


class AudioVisualEstimator(SearchingEstimator):
    def __init__(self, room: Room, settings: AudioVisualSettings, context: Context) -> None:
        super().__init__(contract_around_heads, room, settings, context)
        self._settings, self._step = settings, settings.step_seconds()
        changes = settings.motion_changes()
        self._motion = linear_motion(settings.motion, self._step, settings.vertical, **changes)
        self._people: list[_Person] = []
        self._heads = np.zeros((0, 3))
        self._last_id = 0

    def tell_people(self, heads: np.ndarray) -> None:
        """One camera frame, which the next step uses once."""
        self._heads = np.clip(heads, *self._box)

    def step(self, time: float, observations: Sequence[Observation | None]) -> list[Track]:
        settings = self._settings
        for person in self._people:
            person.unheard += self._step
            person.unsensed += self._step
            if person.unsensed <= LONGEST_PREDICTION:
                person.belief = kalman.predict(person.belief, self._motion)
        self._fuse(self._heads, settings.camera_sigma)
        self._heads = np.zeros((0, 3))
        peaks, powers = self._detect(observations, self._places([p for p in self._people if p.id]))
        for person in self._fuse(peaks[powers >= settings.min_power], settings.position_sigma):
            person.unheard = 0.0
        self._people = [person for person in self._people if self._is_kept(person)]
        return [self._row(time, person) for person in self._people if person.id]

    def _fuse(self, readings: np.ndarray, sigma: float) -> list[_Person]:
        """Give each reading to its person, or to a new one, and return them."""
        reach, people = self._settings.reach, list(self._people)
        distances = np.minimum(floor_distances(readings, self._places(people)), reach)
        pairs = dict(zip(*linear_sum_assignment(distances), strict=True))
        sensed = []
        for row, reading in enumerate(readings):
            if row in pairs and distances[row, pairs[row]] < reach:
                person = people[pairs[row]]
                person.belief = kalman.update(person.belief, reading, sigma, kalman.position_sensor)
            else:
                belief = kalman.Gaussian.at(reading, np.full(3, sigma), self._motion, WALKING)
                self._people.append(person := _Person(belief))
            person.readings, person.unsensed = person.readings + 1, 0.0
            if not person.id and person.readings >= self._settings.confirm_after:
                person.id = self._last_id = self._last_id + 1
            sensed.append(person)
        return sensed

    def _is_kept(self, person: _Person) -> bool:
        """Not if it is forgotten, or is a second track of someone with more readings."""
        if person.unsensed > (self._settings.memory if person.id else PAUSE):
            return False
        others = self._places([each for each in self._people if each.readings > person.readings])
        near = floor_distances(self._places([person]), others) < self._settings.reach / 2
        return not (person.unsensed >= PAUSE and near.any())

    def _places(self, people: Sequence[_Person]) -> np.ndarray:
        return np.clip(np.reshape([each.belief.mean[:3] for each in people], (-1, 3)), *self._box)

    def _row(self, time: float, person: _Person) -> Track:
        velocity = person.belief.mean[3:6] * (person.unsensed <= LONGEST_PREDICTION)
        place, covariance = self._places([person])[0], person.belief.covariance[:3, :3]
        return Track(time, person.id, place, velocity, covariance, person.unheard < PAUSE)


METHOD = Method(
    summary="People who speak in turn: HE-SRC fused with the heads that a camera sees.",
    source=f"{HUGHES}, §4.4.1",
    settings=AudioVisualSettings,
    step_samples=AudioVisualSettings.step_samples,
    front_end=CurveFrontEnd,
    estimator=AudioVisualEstimator,
)
