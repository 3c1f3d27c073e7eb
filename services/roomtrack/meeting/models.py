"""The fitted models of `diarise` and `separate`."""

from typing import NamedTuple

from roomtrack.meeting.network import TURNS_MODEL
from roomtrack.meeting.polish import POLISH_MODEL
from roomtrack.meeting.priors import PRIORS_MODEL, Priors
from roomtrack.meeting.voice import VOICES_MODEL
from roomtrack.models.files import Weights, as_floats, load_model


class MeetingModels(NamedTuple):
    turns: Weights
    voices: Weights
    priors: Priors
    polish: Weights

    @classmethod
    def load(cls, folder: str | None = None) -> "MeetingModels":
        wanted = TURNS_MODEL, VOICES_MODEL, PRIORS_MODEL, POLISH_MODEL
        turns, voices, priors, polish = (dict(load_model(each, folder)) for each in wanted)
        return cls(turns, voices, Priors(**as_floats(priors)), polish)
