"""Madhu's method, the reference that Janssen compares with."""

from roomtrack.frontend.votes import PAPER_VOTES, VoteFrontEnd, VoteSettings
from roomtrack.messages import RATE
from roomtrack.methods.base import Method
from roomtrack.roles import Context
from roomtrack.room.model import Room
from roomtrack.tracking.directions.madhu import MadhuMixture, MadhuMixtureSettings
from roomtrack.tracking.directions.rows import DirectionRows


class MadhuSettings(MadhuMixtureSettings, VoteSettings):
    """The defaults are those of Janssen's Tables 4.1 and A.3."""


_DEFAULTS = {"beamformer": "delay-and-sum", "first_life": 0.032, "life_gain": 12, "overlap_deg": 40}
for _name, _value in (PAPER_VOTES | _DEFAULTS).items():
    MadhuSettings.model_fields[_name].default = _value


def _estimator(room: Room, settings: MadhuSettings, _context: Context) -> DirectionRows:
    step = settings.step_samples() / RATE
    return DirectionRows(room, step, lambda _array: MadhuMixture(settings, step))


METHOD = Method(
    summary="Each frame's votes are clustered afresh by EM, and matched to lasting talkers.",
    source="Madhu and Martin 2008, as adapted in Janssen 2018, §4.1",
    settings=MadhuSettings,
    step_samples=MadhuSettings.step_samples,
    front_end=VoteFrontEnd,
    estimator=_estimator,
    output="directions",
)
