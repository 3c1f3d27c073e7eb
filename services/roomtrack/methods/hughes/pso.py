"""Particle swarm optimisation, with a Kalman filter."""

from roomtrack.dsp.curves import CurveFrontEnd
from roomtrack.methods.base import Method
from roomtrack.methods.hughes.one_talker import (
    IndependentPeakEstimator,
    OneTalkerSettings,
    PeakEstimator,
)
from roomtrack.roles import Context
from roomtrack.room.model import Room
from roomtrack.search.curve_estimator import HUGHES
from roomtrack.search.pso import SwarmSettings, search_by_swarm


class PsoSettings(SwarmSettings, OneTalkerSettings):
    """The search's settings and defaults come before the shared ones."""


def _estimator(room: Room, settings: PsoSettings, context: Context) -> PeakEstimator:
    kind = PeakEstimator if settings.height_bias else IndependentPeakEstimator
    return kind(search_by_swarm, room, settings, context)


METHOD = Method(
    summary="One talker: a particle swarm on the SRP, then a Kalman filter.",
    source=f"{HUGHES}, ch. 5",
    settings=PsoSettings,
    step_samples=PsoSettings.step_samples,
    front_end=CurveFrontEnd,
    estimator=_estimator,
)
