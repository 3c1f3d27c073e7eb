"""Locust Swarms into a GM-PHD filter."""

from functools import partial

from roomtrack.dsp.curves import CurveFrontEnd
from roomtrack.methods.base import Method
from roomtrack.methods.hughes.several_talkers import PhdEstimator, SeveralTalkersSettings
from roomtrack.search.curve_estimator import HUGHES
from roomtrack.search.locust import LocustSettings, search_by_locusts


class LocustPhdSettings(LocustSettings, SeveralTalkersSettings):
    """The search's settings and defaults come before the shared ones."""

    PUBLISHED = {**SeveralTalkersSettings.PUBLISHED, "personal_space": 0.05}


METHOD = Method(
    summary="Several talkers: Locust Swarms, then a GM-PHD filter.",
    source=f"{HUGHES}, §6.1.3 and ch. 7",
    settings=LocustPhdSettings,
    step_samples=LocustPhdSettings.step_samples,
    front_end=CurveFrontEnd,
    estimator=partial(PhdEstimator, search_by_locusts),
)
