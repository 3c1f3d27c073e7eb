"""Tune the numbers by which sources are found and followed, and rewrite `tuning.py`.

    python -m tools.fitting.numbers PAIRS FOLDER...

The cost is the OSPA distance, by the present judge and by a perfect one, and a little for each
source that it would have to reject or change to. Each of the PAIRS tracks one room twice.
"""

import sys
from functools import cache
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment

from roomtrack.methods.cells.fusion.bank import SERIAL, VIGOUR
from roomtrack.methods.cells.tuning import Tuning
from tools.fitting.recording import CUTOFF, gaps, match, record
from tools.fitting.rooms import RoomFolder
from tools.fitting.search import rewrite, search

STEPS, ONSET_STEPS = 700, 6
SPARE_COST, GHOST_COST, HEIGHT_COST, HANDOVER_COST = 0.003, 0.01, 0.15, 0.8
CHANCES = (
    "cell_share",
    "nearest_misses",
    "born_walking",
    "proven_reality",
    "born_standing",
    "novelty_decay",
    "seat_discount",
)
FIXED = ("tape_error", "yaw_error", "patience")  # known, not tuned


@cache
def _room(path):
    folder = RoomFolder(Path(path))
    observations = folder.observations()[:STEPS]
    return folder.room, observations, folder.truth(len(observations))


def _judged(truth, at, step):
    """OSPA of the sources that the present judge accepts. Those just silent may be reported."""
    wanted = truth.active[at] & truth.active[at - ONSET_STEPS]
    allowed = truth.active[max(at - 2 * ONSET_STEPS, 0) : at + 1].any(axis=0)
    distances = gaps(truth.places[at, allowed], step.positions[step.speaks]).clip(0, CUTOFF)
    rows, columns = linear_sum_assignment(distances)
    paired, counted = distances[rows, columns], wanted[allowed][rows]
    size = max(wanted.sum(), step.speaks.sum() - (~counted & (paired < CUTOFF)).sum())
    return (paired[counted].sum() + CUTOFF * (size - counted.sum())) / size


def cost(tuning, path):
    room, observations, truth = _room(path)
    steps, errors = record(room, observations, tuning), []
    serials, owners = np.zeros(truth.active.shape[1]), {}
    for at in range(ONSET_STEPS, len(steps), 3):
        step, active = steps[at], truth.active[at] & truth.active[at - ONSET_STEPS]
        serials *= active
        if active.any():
            places = truth.places[at, active]
            rows, columns, distances = match(places, step)
            missed = CUTOFF * (len(places) - len(rows)) + distances.clip(0, CUTOFF).sum()
            missed += HEIGHT_COST * abs(places[rows, 2] - step.positions[columns, 2]).sum()
            who, now = np.flatnonzero(active)[rows], step.tallies[columns, SERIAL]
            missed += HANDOVER_COST * ((serials[who] != now) & (serials[who] > 0)).sum()
            missed += HANDOVER_COST * sum(
                owners.get(s, w) != w for s, w in zip(now, who, strict=True)
            )
            serials[who] = now
            owners.update(zip(now, who, strict=True))
            vigours = step.tallies[:, VIGOUR]
            spare = 1 - vigours[columns].sum() / (vigours.sum() + 1e-9)
            missed = (missed + _judged(truth, at, step) * len(places)) / 2
            errors.append(missed / len(places) + SPARE_COST * len(vigours) + GHOST_COST * spare)
    return np.mean(errors) if errors else 0.0


def main(pairs, *folders):
    rewrite(search(Tuning(), cost, folders, int(pairs), np.random.default_rng(0), CHANCES, FIXED))


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[2:] else sys.exit(__doc__)
