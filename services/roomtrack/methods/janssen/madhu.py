"""Madhu's method, the reference that Janssen compares with."""

from typing import Annotated, Any

from pydantic import create_model

from roomtrack.core.messages import RATE
from roomtrack.methods.base import Method
from roomtrack.methods.janssen.madhu_mixture import MadhuMixture, MadhuMixtureSettings
from roomtrack.methods.janssen.rows import DirectionRows
from roomtrack.methods.janssen.votes import PAPER_VOTES, VoteFrontEnd, VoteSettings
from roomtrack.methods.published import Publishable
from roomtrack.roles import Context
from roomtrack.room.model import Room

# Janssen's Tables 4.1 and A.3, with the first time to live in frames of 16 ms.
DEFAULTS = PAPER_VOTES | {
    "beamformer": "delay-and-sum",
    "first_life": 0.032,
    "life_gain": 12,
    "overlap_deg": 40,
}


class MadhuSettings(Publishable, MadhuMixtureSettings, VoteSettings):
    PUBLISHED = {"least_votes": 70}


def _with_defaults() -> type[MadhuSettings]:
    """The same fields, bounds and descriptions as `wgmm` has, with this method's defaults."""
    inherited = MadhuSettings.model_fields
    fields: dict[str, Any] = {
        name: (Annotated[inherited[name].annotation, inherited[name]], value)
        for name, value in DEFAULTS.items()
    }
    return create_model("MadhuSettings", __base__=MadhuSettings, **fields)


def _estimator(room: Room, settings: MadhuSettings, _context: Context) -> DirectionRows:
    step = settings.step_samples() / RATE
    return DirectionRows(room, step, lambda _array: MadhuMixture(settings, step))


METHOD = Method(
    summary="Each frame's votes are clustered afresh by EM, and matched to lasting talkers.",
    source="Madhu and Martin 2008, as adapted in Janssen 2018, §4.1",
    settings=_with_defaults(),
    step_samples=MadhuSettings.step_samples,
    front_end=VoteFrontEnd,
    estimator=_estimator,
    output="directions",
)
