"""Locust Swarms into a GM-PHD filter."""

from roomtrack.dsp.curves import CurveFrontEnd
from roomtrack.methods.base import Method
from roomtrack.methods.hughes.several_talkers import PhdEstimator, SeveralTalkersSettings
from roomtrack.search.curve_estimator import HUGHES
from roomtrack.search.locust import LocustSwarms


class LocustSettings(LocustSwarms, SeveralTalkersSettings):
    """The search's settings and defaults come before the shared ones."""


METHOD = Method(
    summary="Several talkers: Locust Swarms, then a GM-PHD filter.",
    source=f"{HUGHES}, §6.1.3 and ch. 7",
    settings=LocustSettings,
    step_samples=LocustSettings.step_samples,
    front_end=CurveFrontEnd,
    estimator=PhdEstimator,
)
