"""Diarising and separating a trial's room, only if a figure asks for it."""

import tempfile
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from math import nan
from pathlib import Path

import numpy as np
import soundfile
import soxr

from roomtrack.core.messages import RATE, Row
from roomtrack.meeting.diarisation import from_sightings
from roomtrack.meeting.result import Meeting
from roomtrack.meeting.separation import separate
from roomtrack.meeting.sightings import sightings
from roomtrack.results.speaker_turns import turns_of
from roomtrack.room.file import load_room
from roomtrack.scoring.separation import TITLES, separation_figures
from roomtrack_cluster.rooms import Audio, RecordedSource
from roomtrack_sim import Simulation


@dataclass(frozen=True, eq=False)
class Hearing:
    source: Simulation | RecordedSource
    audio: Audio
    rows: list[Row]  # the method's, which are the first guess
    scratch: ExitStack  # holds the room's files until the trial is scored

    @cached_property
    def meeting(self) -> Meeting:
        if isinstance(self.source, Simulation):
            room = load_room(self.source.save(self._folder()))
        else:
            room = self.scratch.enter_context(self.source.copied(self.audio))
        return from_sightings(room, sightings(room, self.rows))

    def separation_figures(self) -> dict[str, float]:
        source, folder = self.source, self._folder()
        if not isinstance(source, Simulation):
            return dict.fromkeys(TITLES, nan)  # a recording has no dry voices to compare with
        separate(self.meeting, folder)
        separated = [soundfile.read(file, dtype="float32")[0] for file in folder.glob("*.flac")]
        microphones = [
            soxr.resample(np.ascontiguousarray(sound[:, 0]), source.rates[name], RATE)
            for name, sound in source.audio.items()
        ]
        return separation_figures(turns_of(source.truth), source.voices, separated, microphones)

    def _folder(self) -> Path:
        return Path(self.scratch.enter_context(tempfile.TemporaryDirectory()))
