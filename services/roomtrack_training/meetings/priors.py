"""Fit the priors by which utterances are gathered into people."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from roomtrack.meeting.diarisation import meeting_of, speech_of
from roomtrack.meeting.first_guess import first_guess, lone_array
from roomtrack.meeting.models import MeetingModels
from roomtrack.meeting.priors import Priors
from roomtrack.meeting.utterances import Speech
from roomtrack.results.speaker_turns import Turn, read_turns
from roomtrack.room.file import load_room
from roomtrack.room.model import Room
from roomtrack.scoring.diarisation import diarisation_figures

FACTOR = 1.7
MISCOUNT_COST = 0.05  # of a wrong number of people, in diarisation error
LEAST_GAIN = 0.003


class Heard(NamedTuple):
    room: Room
    speech: Speech
    truth: list[Turn]
    models: MeetingModels


def heard(folder: Path, models_folder: str) -> Heard:
    room, models = load_room(folder / "room.toml"), MeetingModels.load(models_folder)
    seen = first_guess(room, "next-lmb", settings={"models": models_folder})
    speech = speech_of(room, seen, lone_array(room), models)
    return Heard(room, speech, read_turns(folder / "truth.rttm"), models)


def cost(given: Heard, priors: Priors) -> float:
    room, speech, truth, models = given
    meeting = meeting_of(room, speech, lone_array(room), None, models._replace(priors=priors))
    figures = diarisation_figures(truth, meeting.turns)
    return figures["der"] + MISCOUNT_COST * (figures["people"] != len(meeting.people))


def fit_priors(best: Priors, cost_of: Callable[[Priors], float]) -> Priors:
    """Scale one number at a time, and keep a change only if it clearly lowers the cost."""
    least = cost_of(best)
    for name in best._fields:
        for scale in (FACTOR, 1 / FACTOR):
            tried = best._replace(**{name: getattr(best, name) * scale})
            if (found := cost_of(tried)) < least - LEAST_GAIN:
                best, least = tried, found
                break
    return best
