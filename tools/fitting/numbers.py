"""Tune the numbers by which sources are found and followed, and rewrite `tuning.py`.

    python -m tools.fitting.numbers PAIRS FOLDER...

The cost is the OSPA distance, by the present judge and by a perfect one, and a little for each
source that it would have to reject or change to. Each of the PAIRS tracks one room twice.
"""

import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment

from roomtrack.core.errors import InputError
from roomtrack.methods.cells.fusion.bank import SERIAL, VIGOUR
from roomtrack.methods.cells.tuning import OneArray, Tuning
from roomtrack.room.view import view_of
from tools.fitting.recording import CUTOFF, gaps, match, record, see_as_directions
from tools.fitting.rooms import RoomFolder
from tools.fitting.search import rewrite, search

STEPS, ONSET_STEPS = 700, 6
SPARE_COST, GHOST_COST, HEIGHT_COST, HANDOVER_COST = 0.003, 0.01, 0.15, 0.8
CHANCES = (
    "cell_share",
    "nearest_misses",
    "born_walking",
    "clatter_echo",
    "proven_reality",
    "born_standing",
    "novelty_decay",
    "seat_discount",
)
FIXED = ("tape_error", "yaw_error", "patience")  # known, not tuned


@cache
def _room(path, array):
    folder = RoomFolder(Path(path))
    observations = folder.observations()[:STEPS]
    truth = folder.truth(len(observations))
    centre = None if array is None else see_as_directions(folder, array, truth)
    return folder.room, observations, truth, centre


def _judged(truth, at, step, centre):
    """OSPA of the sources that the present judge accepts. Those just silent may be reported."""
    wanted = truth.active[at] & truth.active[at - ONSET_STEPS]
    allowed = truth.active[max(at - 2 * ONSET_STEPS, 0) : at + 1].any(axis=0)
    distances = gaps(truth.places[at, allowed], step.positions[step.speaks], centre).clip(0, CUTOFF)
    rows, columns = linear_sum_assignment(distances)
    paired, counted = distances[rows, columns], wanted[allowed][rows]
    size = max(wanted.sum(), step.speaks.sum() - (~counted & (paired < CUTOFF)).sum())
    return (paired[counted].sum() + CUTOFF * (size - counted.sum())) / size


def cost(tuning, case):
    room, observations, truth, centre = _room(*case)
    steps, errors = record(room, observations, tuning, case[1]), []
    serials, owners = np.zeros(truth.active.shape[1]), {}
    for at in range(ONSET_STEPS, len(steps), 3):
        step, active = steps[at], truth.active[at] & truth.active[at - ONSET_STEPS]
        serials *= active
        if active.any():
            places = truth.places[at, active]
            rows, columns, distances = match(places, step, centre)
            missed = CUTOFF * (len(places) - len(rows)) + distances.clip(0, CUTOFF).sum()
            missed += (
                HEIGHT_COST
                * (centre is None)
                * abs(places[rows, 2] - step.positions[columns, 2]).sum()
            )
            who, now = np.flatnonzero(active)[rows], step.tallies[columns, SERIAL]
            missed += HANDOVER_COST * ((serials[who] != now) & (serials[who] > 0)).sum()
            missed += HANDOVER_COST * sum(
                owners.get(s, w) != w for s, w in zip(now, who, strict=True)
            )
            serials[who] = now
            owners.update(zip(now, who, strict=True))
            vigours = step.tallies[:, VIGOUR]
            spare = 1 - vigours[columns].sum() / (vigours.sum() + 1e-9)
            missed = (missed + _judged(truth, at, step, centre) * len(places)) / 2
            errors.append(missed / len(places) + SPARE_COST * len(vigours) + GHOST_COST * spare)
    return np.mean(errors) if errors else 0.0


def lone_arrays(paths):
    for path in paths:
        room = RoomFolder(Path(path)).room
        for index, array in enumerate(room.arrays):
            with suppress(InputError):  # it yields no directions
                view_of(room, array)
                yield path, index


def main(pairs, *paths):
    rng = np.random.default_rng(0)
    rooms, arrays = [(path, None) for path in paths], list(lone_arrays(paths))
    for start, cases in ((Tuning(), rooms), (OneArray(), arrays)):
        rewrite(search(start, cost, cases, int(pairs), rng, CHANCES, FIXED))


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[2:] else sys.exit(__doc__)
