"""SRP-PHAT on a grid, with a Kalman filter."""

from functools import partial

from roomtrack.dsp.curves import CurveFrontEnd
from roomtrack.methods.base import Method
from roomtrack.methods.hughes.one_talker import IndependentPeakEstimator, OneTalkerSettings
from roomtrack.search.curve_estimator import HUGHES
from roomtrack.search.grid import GridSettings, search_grid


class SrpGridSettings(GridSettings, OneTalkerSettings):
    """The search's settings and defaults come before the shared ones."""


METHOD = Method(
    summary="One talker: SRP-PHAT on an exhaustive grid, then a Kalman filter.",
    source=f"{HUGHES}, §2.3.2 and §4.5",
    settings=SrpGridSettings,
    step_samples=SrpGridSettings.step_samples,
    front_end=CurveFrontEnd,
    estimator=partial(IndependentPeakEstimator, search_grid),
)
