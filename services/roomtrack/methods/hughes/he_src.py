"""Height-estimated stochastic region contraction, with a Kalman filter."""

from functools import partial

import numpy as np

from roomtrack.dsp.curves import CurveFrontEnd
from roomtrack.methods.base import Method
from roomtrack.methods.hughes.one_talker import NOBODY, OneTalkerSettings, PeakEstimator
from roomtrack.search.base import floor_distances
from roomtrack.search.contraction import HeadRegionSettings, contract_around_heads
from roomtrack.search.curve_estimator import HUGHES, MaxHeight, MinHeight

OWN_HEAD = 0.5  # m; a head this near to the tracked talker is theirs


class HeSrcSettings(HeadRegionSettings, OneTalkerSettings):
    # The prior does the narrowing, so the search spans the room's whole height.
    min_height: MinHeight = 0.0
    max_height: MaxHeight = 100.0


class HeSrcEstimator(PeakEstimator):
    """The height surface runs through the heads it is told of, and the talker's own (§4.4.1)."""

    _heads = NOBODY

    def tell_people(self, heads: np.ndarray) -> None:
        self._heads = np.clip(heads, *self._box)

    def _known(self) -> np.ndarray:
        heads, tracked = self._heads, super()._known()
        unseen = (floor_distances(tracked, heads) > OWN_HEAD).all(axis=1)
        return np.vstack([heads, tracked[unseen]])


METHOD = Method(
    summary="One talker: region contraction around head height, then a Kalman filter.",
    source=f"{HUGHES}, §4.3 and §4.5",
    settings=HeSrcSettings,
    step_samples=HeSrcSettings.step_samples,
    front_end=CurveFrontEnd,
    estimator=partial(HeSrcEstimator, contract_around_heads),
)
