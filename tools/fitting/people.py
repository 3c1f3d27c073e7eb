"""Fit the voice model and tune the habits by which turns are named; rewrite `tuning.py`.

    python -m tools.fitting.people PAIRS FOLDER...

The voice model is a linear discriminant, fitted on pairs of turns from one room.
"""

import multiprocessing
import sys
from collections import Counter
from itertools import combinations, count
from pathlib import Path

import numpy as np
from scipy.linalg import eigh
from scipy.optimize import linear_sum_assignment, nnls

from roomtrack.methods.cells import fitted
from roomtrack.methods.cells.edge.clusters import BANDS
from roomtrack.methods.cells.parts import CellSettings, room_sources
from roomtrack.methods.cells.people import voice
from roomtrack.methods.cells.people.people import People
from roomtrack.methods.cells.people.sightings import speaking
from roomtrack.methods.cells.people.turns import Turn
from roomtrack.methods.cells.tuning import Habits, Tuning
from tools.fitting.recording import lately
from tools.fitting.rooms import RoomFolder
from tools.fitting.search import rewrite, search

GATE, SPARE_ID_COST = 0.6, 0.15  # m; and the F1 that one more id for each person is worth
LEAST_STEPS, SHRINKAGE = 4.0, 0.15
CHANCES = ("walkers", "seat_loyalty", "sitter_moves", "to_other_seat")


ROOMS = {}


def _sight(path):
    """The floor's area, each step's sightings, and the talker whom each of those is, or −1."""
    folder, settings = RoomFolder(Path(path)), CellSettings()
    sources, observations = room_sources(folder.room, settings, Tuning()), folder.observations()
    truth, steps, owners = folder.truth(len(observations)), [], []
    for heard, places, active in zip(
        observations, truth.places, lately(truth.active, 12), strict=True
    ):
        sources.step(heard)
        steps.append(speaking(sources, settings))
        gaps = [np.hypot(*(places - each.position).T[:2]) + 9 * ~active for each in steps[-1]]
        owners.append([gap.argmin() if gap.min() < GATE else -1 for gap in gaps])
    return sources.space.area, steps, owners


def _turns(path):
    _, steps, owners = ROOMS[path]
    turns = {}
    for at, (sightings, talkers) in enumerate(zip(steps, owners, strict=True)):
        for sighting, talker in zip(sightings, talkers, strict=True):
            if talker >= 0:
                key = talker, sighting.serial
                turns.setdefault(key, Turn(at, sighting, Habits())).add(at, sighting)
    return [(talker, turn.voice) for (talker, _), turn in turns.items()]


def fit_voice(paths):
    pairs = [
        (one == other, a[1] - b[1], 1 / (a[0] + 1e-9) + 1 / (b[0] + 1e-9))
        for path in dict.fromkeys(paths)
        for (one, a), (other, b) in combinations(_turns(path), 2)
    ]
    same, gaps, scarcities = map(np.array, zip(*pairs, strict=True))
    axes, variances = np.zeros((voice.ENTRIES, voice.ENTRIES)), np.zeros((3, voice.ENTRIES))
    for start in voice.PARTS:
        part, scarcity = slice(start, start + BANDS), scarcities[:, start]
        usable = scarcity < 2 / LEAST_STEPS
        within, between = (
            np.atleast_2d(np.cov(gaps[usable & rows, part].T)) for rows in (same, ~same)
        )
        floor = SHRINKAGE * np.median(within.diagonal()) * np.eye(len(within))
        axes[part, part] = eigh(between + floor, within + floor)[1]
        squares, terms = (
            (gaps[:, part] @ axes[part, part]) ** 2,
            np.column_stack([scarcity**0, scarcity, ~same]),
        )
        weights = usable / (1 + 10 * scarcity)
        for entry, column in enumerate(squares.T, start):
            variances[:, entry] = nnls(terms * weights[:, None], column * weights)[0] + [
                0.02,
                0.5,
                0,
            ]
    np.savez(fitted.FOLDER / "voice.npz", np.float16(axes), np.float16(variances))
    fitted.layers.cache_clear()


def identity_figures(habits, path):
    """Identity F1 over the talkers that were sighted, and the ids for each person."""
    area, steps, owners = ROOMS[path]
    people, hits = People(area, 1.0, habits, count(1).__next__, lambda _: False), Counter()
    for sightings, talkers in zip(steps, owners, strict=True):
        talker_of = {
            id(each.position): talker for each, talker in zip(sightings, talkers, strict=True)
        }
        hits.update(
            (talker_of[id(row.position)], row.id) for row in people.step(0, sightings) if row.active
        )
    talkers, ids = {talker for talker, _ in hits if talker >= 0}, {name for _, name in hits}
    if not talkers:
        return 1.0, 1.0
    table = np.array([[hits[talker, name] for name in ids] for talker in talkers])
    wanted = sum(len(set(each) - {-1}) for each in owners)
    kept = table[linear_sum_assignment(table, maximize=True)].sum()
    return 2 * kept / (wanted + hits.total()), len(ids) / len(talkers)


def cost(habits, paths):
    figures = np.array([identity_figures(habits, path) for path in paths])
    return np.mean(1 - figures[:, 0] + SPARE_ID_COST * np.maximum(figures[:, 1] - 1, 0))


def main(pairs, *paths):
    with multiprocessing.get_context("fork").Pool() as pool:
        ROOMS.update(zip(set(paths), pool.map(_sight, set(paths)), strict=True))
    fit_voice(paths)
    rng = np.random.default_rng(0)
    cases = [rng.choice(paths, 4) for _ in range(int(pairs))]
    rewrite(search(Habits(), cost, cases, int(pairs), rng, CHANCES))


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[2:] else sys.exit(__doc__)
