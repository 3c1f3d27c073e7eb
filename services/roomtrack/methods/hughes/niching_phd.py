"""Niching PSO into a GM-PHD filter."""

from functools import partial

from roomtrack.dsp.curves import CurveFrontEnd
from roomtrack.methods.base import Method
from roomtrack.methods.hughes.several_talkers import PhdEstimator, SeveralTalkersSettings
from roomtrack.search.curve_estimator import HUGHES
from roomtrack.search.niching import NichingSettings, search_by_niches


class NichingPhdSettings(NichingSettings, SeveralTalkersSettings):
    """The search's settings and defaults come before the shared ones."""


METHOD = Method(
    summary="Several talkers: Niching PSO, then a GM-PHD filter.",
    source=f"{HUGHES}, §6.1.1 and ch. 7",
    settings=NichingPhdSettings,
    step_samples=NichingPhdSettings.step_samples,
    front_end=CurveFrontEnd,
    estimator=partial(PhdEstimator, search_by_niches),
)
