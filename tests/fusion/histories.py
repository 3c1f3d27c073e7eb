"""Small histories, and ways to read them whole."""

from contextlib import closing
from itertools import groupby

import numpy as np

from roomtrack.core.messages import Track
from roomtrack.room.model import MicArray, Room
from roomtrack_fusion.history import speech
from roomtrack_fusion.history.rows import Selection, row_pages
from roomtrack_fusion.history.store import History

STEP, NOW = 0.05, 1.79e9
RING = 0.05 * np.array([[1, 0, 0], [0, 1, 0], [-1, 0, 0]])


def room_of(size=(6, 5, 3), **places):
    places = places or {"a": (1, 1, 1), "b": (5, 1, 1)}
    arrays = tuple(MicArray(name, RING + place) for name, place in places.items())
    return Room(np.array(size, float), arrays)


def opened(path=None, room=None, output="positions", **options):
    return closing(History(path, room or room_of(), output, STEP, **options))


def row(time, talker, position=(1, 2, 2), active=True, zone=None):
    covariance = np.array([[1, 0.1, 0.2], [0.1, 2, 0.3], [0.2, 0.3, 3]])
    return Track(time, talker, np.array(position, float), np.ones(3), covariance, active, zone)


def store(history, rows):
    steps = [(time, list(own)) for time, own in groupby(rows, lambda each: each.time)]
    return history.journal.append(steps)


def talk(seconds, start=NOW):
    """Talker 1 speaks for the first half of every two seconds."""
    steps = range(round(seconds / STEP))
    return [row(round(start + n * STEP, 4), 1, active=n % 40 < 20) for n in steps]


def everything(history, selection=None, output="positions"):
    pages = row_pages(history.database, output, selection or Selection())
    return [each for page in pages for each in page.rows]


def read(pages, history, *period, **conditions):
    found = pages(history.database, history.journal, speech.Period(*period, **conditions))
    return speech.talk_time(found) if pages is speech.talk_pages else [e for p in found for e in p]
