"""The lives of a room's sources: what the judge was told of each, and what was true."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from roomtrack.core.errors import InputError
from roomtrack.methods.cells.edge.speech import LOG_ODDS_UNIT
from roomtrack.methods.cells.fusion import bank, features
from roomtrack.methods.cells.fusion.leads import LEADS
from roomtrack.methods.cells.tuning import OneArray, Tuning
from tools.fitting.recording import GATE, gaps, lately, match, record, see_as_directions

ONSET_STEPS, PAUSE_STEPS = 3, 9  # in which a turn's start can hardly be known, or its end
UNSURE_EDGES = 0.4  # share of the rooms
THRESHOLDS = 0.75, 1.25  # times the usual one, as users set it too
# The columns of a life, after its features. The weights are those of both labels and of the error.
FIRST_LEAD = len(features.FEATURES)
ERROR, LABELS, WEIGHTS = slice(-7, -5), slice(-5, -3), slice(-3, None)
DIRECTION_WEIGHT = 0.3  # of its error, much of which is elevation


def lives(folder, room, observations, rng, array=None):
    """Each source's steps: the features, the leads, and the columns named above."""
    tuning = Tuning() if array is None else OneArray()
    tuning = tuning._replace(birth_share=tuning.birth_share * rng.uniform(*THRESHOLDS))
    steps = record(room, observations, tuning, array)
    centre, centres = None, np.array([each.centre for each in room.arrays])
    centres = centres if array is None and len(centres) > 1 else None
    talkers, noises = folder.truth(len(steps)), folder.truth(len(steps), "noises.csv")
    at_row = folder.truth(len(steps), lag=0)
    if array is not None:
        centre = see_as_directions(folder, array, talkers, noises, at_row)
    held, fresh = lately(talkers.active, PAUSE_STEPS), lately(~talkers.active, ONSET_STEPS)
    noisy, untimed = lately(noises.active, PAUSE_STEPS), noises.active.mean(axis=0) > 0.98
    found = defaultdict(list)
    for at, step in enumerate(steps):
        if not (count := len(step.tallies)):
            continue
        (labels, errors), weights = np.zeros((2, count, 2)), np.tile([1.0, 1, 0], (count, 1))
        who = np.flatnonzero(held[at])
        rows, columns, _ = match(talkers.places[at, who], step, centre, centres)
        labels[columns] = 1
        errors[columns] = at_row.places[at, who[rows], :2] - step.positions[columns, :2]
        weights[columns] = np.where(fresh[at, who[rows]], 0.3, 1)[:, None]
        weights[:, 2] *= 1 if array is None else DIRECTION_WEIGHT
        weights[columns[~talkers.active[at, who[rows]]]] = 0
        what = np.flatnonzero(noisy[at])
        labels[match(noises.places[at, what], step, centre, centres)[1], 1] = 1
        unknown = untimed | (noisy[at] & ~noises.active[at])
        if unknown.any():
            beside = gaps(noises.places[at, unknown], step.positions, centre) < GATE
            weights[beside.any(axis=0), 1] = 0
        # A mistake matters less among many talkers, as it does in OSPA.
        weights /= max(len(who), 1) ** 0.5
        leads = step.leads.reshape(count, 2 * len(LEADS))
        rows = np.hstack([step.features, leads, errors, labels, weights], dtype=np.float16)
        for serial, row in zip(step.tallies[:, bank.SERIAL], rows, strict=True):
            found[serial].append(row)
    return [np.array(each) for each in found.values()]


def less_sure(observations, rng):
    """The edges' network was fitted on these very sounds, and is less sure of any others."""
    scale, drift = rng.uniform(0.25, 0.9), rng.standard_normal(len(observations))
    drift = rng.normal(0, 0.4) + 3 * gaussian_filter1d(drift, 5)
    for step, nats in zip(observations, drift, strict=True):
        for heard in step:
            heard["speech"][:] = (scale * heard["speech"] + nats / LOG_ODDS_UNIT).clip(-127, 127)
    return observations


def all_lives(folder, rng):
    """In the room, in the same with fewer arrays, and in the directions from some of them."""
    room, observations, found = folder.room, folder.observations(), []
    observations = less_sure(observations, rng) if rng.random() < UNSURE_EDGES else observations
    count = len(room.arrays)
    if count > 1 or room.arrays[0].aperture > 1.5:
        found += lives(folder, room, observations, rng)
    if count > 2:
        kept = rng.permutation(count)[: rng.choice([2, count // 2 + 1])]
        fewer = replace(room, arrays=tuple(room.arrays[k] for k in kept))
        found += lives(folder, fewer, [[step[k] for k in kept] for step in observations[:800]], rng)
    for array in rng.permutation(count)[: 1 if len(observations) > 500 else 2]:
        with suppress(InputError):  # it yields no directions
            found += lives(folder, room, observations[:800], rng, array)
    return found
