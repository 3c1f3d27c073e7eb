"""Live separation of rooms with known truth: python -m benchmarks.live_voices FOLDER...

Folders are as for `benchmarks.meetings`. The pieces of each id are joined into one sound, and each
talker is scored on one of those. `core` is the share of one that it takes, without the tracking.
"""

import sys
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
import soundfile

import roomtrack
from benchmarks.meetings import show
from roomtrack.core.messages import RATE
from roomtrack.meeting.live import rehearse
from roomtrack.results.speaker_turns import read_turns
from roomtrack.scoring.separation import separation_figures


class Timed(roomtrack.LiveVoices):
    def __init__(self, room):
        super().__init__(room)
        self.seconds, self.lags, self.pieces = 0.0, [], []

    def step(self, now, rows):
        began = time.process_time()
        super().step(now, rows)
        self.seconds += time.process_time() - began
        self.pieces += (pieces := self.take())
        self.lags += [now - piece.time for piece in pieces if not piece.first]


def by_id(pieces, samples):
    """A turn whose id changes goes to the last of them."""
    sounds, owners = defaultdict(lambda: np.zeros(samples, np.float32)), {}
    for piece in reversed(pieces):
        owner = piece.id if piece.last else owners.get(piece.id, piece.id)
        owners[piece.was or piece.id] = owner
        first = round(piece.time * RATE)
        span = sounds[owner][max(first, 0) : max(first + len(piece.audio), 0)]
        span += piece.audio[max(-first, 0) :][: len(span)]
    return sounds


def measured(folder):
    room, truth = roomtrack.load_room(folder / "room.toml"), read_turns(folder / "truth.rttm")
    rehearse(room)
    voices = Timed(room)
    seconds = max(row.time for row in roomtrack.track(room, voices=voices))
    dry = {file.stem: soundfile.read(file)[0] for file in (folder / "dry").glob("*.flac")}
    microphones = [soundfile.read(array.audio[0])[0][:, 0] for array in room.arrays]
    separated = list(by_id(voices.pieces + voices.take(), len(microphones[0])).values())
    figures = separation_figures(truth, dry, separated, microphones)
    return figures | {"core": voices.seconds / seconds, "most_lag": max(voices.lags)}


if __name__ == "__main__":
    for each in map(Path, sys.argv[1:] or sys.exit(__doc__)):
        show(each.name, [measured(each)])
