"""Stochastic region contraction, with a Kalman filter."""

from functools import partial

from roomtrack.dsp.curves import CurveFrontEnd
from roomtrack.methods.base import Method
from roomtrack.methods.hughes.one_talker import IndependentPeakEstimator, OneTalkerSettings
from roomtrack.search.contraction import RegionSettings, contract_region
from roomtrack.search.curve_estimator import HUGHES


class SrcSettings(RegionSettings, OneTalkerSettings):
    """The search's settings and defaults come before the shared ones."""


METHOD = Method(
    summary="One talker: stochastic region contraction, then a Kalman filter.",
    source=f"{HUGHES}, §4.2 and §4.5",
    settings=SrcSettings,
    step_samples=SrcSettings.step_samples,
    front_end=CurveFrontEnd,
    estimator=partial(IndependentPeakEstimator, contract_region),
)
