"""The default method's evidence, into a labelled GM-PHD filter with births at the detections."""

from collections.abc import Sequence

import numpy as np

from roomtrack.core.messages import Observation, Track
from roomtrack.filters.gmphd import Detections, GmPhd, PhdModel
from roomtrack.filters.motion import linear_motion
from roomtrack.filters.phd_rows import PhdRows
from roomtrack.methods.cells.edge.clusters import STEP
from roomtrack.methods.cells.fusion.detection import Expectation
from roomtrack.methods.cells.fusion.rivals import MOST_TALKERS
from roomtrack.methods.cells.parts import CellEstimator, CellSettings, cell_method
from roomtrack.room.model import Room

DETECTION, CLUTTER, BIRTHS = 0.25, 1.0, 3e-6
WEAKEST = 1.0  # nats; a bump below this is no detection
WORTH_TESTING = 1e-3  # weight of a component
APART = 0.4  # m between the places tested
REACH = 0.6  # m within which a new label is a remembered talker
WANDER = 0.6  # m/s


class CellPhd(CellEstimator):
    def __init__(self, room: Room, settings: CellSettings) -> None:
        super().__init__(room, settings)
        model = PhdModel(clutter_density=CLUTTER, detection=DETECTION, birth_density=BIRTHS)
        self._phd = GmPhd(linear_motion("cu-lan", STEP, sigma_v=WANDER, beta_v=0.3), model)
        self._rows = PhdRows(room.extent, STEP, REACH, settings.memory)

    def step(self, time: float, observations: Sequence[Observation | None]) -> list[Track]:
        known, new = self.localiser.detect(observations, self._expected())
        found = [each for each in (*known, *new) if each.strength > WEAKEST]
        detections = Detections(
            np.array([each.position for each in found]),
            np.array([each.covariance for each in found]).reshape(-1, 3, 3),
            np.exp(np.minimum([each.strength for each in found], 50.0)),
        )
        estimates = [
            each._replace(covariance=each.covariance[:3, :3] + self.localiser.bias(each.mean[:3]))
            for each in self._phd.step(detections)
        ]
        return self._rows.step(time, estimates)

    def _expected(self) -> list[Expectation]:
        """The heaviest component of each place."""
        expected: list[Expectation] = []
        weights, means, covariances, labels = self._phd.predicted()
        for k in np.flatnonzero(weights > WORTH_TESTING)[:MOST_TALKERS]:
            if all(np.hypot(*(means[k, :2] - each.position[:2])) > APART for each in expected):
                presence = 1.0 if labels[k] else 0.3
                expected.append(
                    Expectation(
                        means[k, :3].copy(),
                        covariances[k, :3, :3],
                        presence,
                        0.5 if labels[k] else 1.0,
                    )
                )
        return expected


METHOD = cell_method(
    "Any number of talkers. The default's evidence with a GM-PHD filter.",
    "roomtrack; the filter follows Hughes 2015, §3.2.3 and ch. 7",
    CellPhd,
)
