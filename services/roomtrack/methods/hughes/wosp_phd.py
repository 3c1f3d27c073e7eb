"""Waves of Swarm Particles into a GM-PHD filter."""

from functools import partial

from roomtrack.dsp.curves import CurveFrontEnd
from roomtrack.methods.base import Method
from roomtrack.methods.hughes.several_talkers import PhdEstimator, SeveralTalkersSettings
from roomtrack.search.curve_estimator import HUGHES
from roomtrack.search.waves import WaveSettings, search_by_waves


class WospSettings(WaveSettings, SeveralTalkersSettings):
    """The search's settings and defaults come before the shared ones."""


METHOD = Method(
    summary="Several talkers: Waves of Swarm Particles, then a GM-PHD filter.",
    source=f"{HUGHES}, §6.1.2 and ch. 7",
    settings=WospSettings,
    step_samples=WospSettings.step_samples,
    front_end=CurveFrontEnd,
    estimator=partial(PhdEstimator, search_by_waves),
)
