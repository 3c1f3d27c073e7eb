"""Fit the network that says which sources are people speaking, and just where, by the truth.

python -m tools.fitting.judge FOLDER...

It goes on from the packaged network, unless the features or the sizes have changed.
"""

import sys
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
from scipy.ndimage import gaussian_filter1d

from roomtrack.core.errors import InputError
from roomtrack.methods.cells.edge.speech import LOG_ODDS_UNIT
from roomtrack.methods.cells.fusion import bank, features, judge
from roomtrack.methods.cells.fusion.leads import LEADS
from roomtrack.methods.cells.tuning import OneArray, Tuning
from tools.fitting.recording import GATE, gaps, lately, match, record, see_as_directions
from tools.fitting.rooms import RoomFolder
from tools.fitting.training import (
    dense,
    descend,
    new_layer,
    new_recurrence,
    packaged_like,
    recur,
    save,
)

UNITS, STATE_UNITS, LATER_UNITS = 96, 64, 96
LENGTH, BATCH, ROUNDS = 160, 32, 5000
FIRST_RATE, LATER_RATE = 4e-3, 2e-3
ONSET_STEPS, PAUSE_STEPS = 3, 9  # in which a turn's start can hardly be known, or its end
UNSURE_EDGES = 0.5  # share of the rooms
THRESHOLDS = 0.75, 1.25  # times the usual one, as users set it too
OLD_EDGES = 0.1  # share of the sources whose verdicts on speech are hidden
SPEECH_FEATURES = len(features.BY_SPEECH)
# The columns of a life, after its features. The weights are those of both labels and of the error.
FIRST_LEAD = len(features.FEATURES)
ERROR, LABELS, WEIGHTS = slice(-7, -5), slice(-5, -3), slice(-3, None)
ERROR_COST, WORST_ERROR = 1.5, 1.0  # nats for each metre, and m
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
        count = len(step.tallies)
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
        weights[
            (gaps(noises.places[at, unknown], step.positions, centre) < GATE).any(axis=0), 1
        ] = 0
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


def batches(examples, mean, scale, rng):
    """Lives end to end. A long one may be joined in its middle, with a state that starts afresh."""
    pieces = [life[at : at + LENGTH] for life in examples for at in range(0, len(life), LENGTH)]
    while True:
        rows = np.zeros((LENGTH, BATCH, examples[0].shape[1]), np.float32)
        kept = np.ones((LENGTH, BATCH), np.float32)
        for column in range(BATCH):
            at = 0
            while at < LENGTH:
                piece = pieces[rng.integers(len(pieces))][: LENGTH - at]
                span = rows[at : at + len(piece), column]
                span[:], kept[at, column] = piece, 0
                if rng.random() < OLD_EDGES:
                    span[:, :SPEECH_FEATURES] = 0
                    for pair in (span[:, LABELS], span[:, WEIGHTS]):
                        pair[:, judge.SPEAKS] = pair[:, judge.SOUNDS]
                at += len(piece)
        inputs = (rows[..., :FIRST_LEAD] - mean) / scale
        # An offset for each column keeps the network from leaning on any one feature's level.
        inputs += rng.normal(0, 0.12, inputs.shape[1:]).astype(np.float32)
        yield inputs, kept, rows[..., FIRST_LEAD:]


def verdicts(layers, inputs, kept):
    first, forward, back, mix, last = layers
    now = jax.nn.relu(dense(inputs, first))
    both = jnp.concatenate([recur(now, forward, back, kept), now], axis=-1)
    return dense(jax.nn.relu(dense(both, mix)), last)


def loss(layers, inputs, kept, rest):
    log_odds, gains = jnp.split(verdicts(layers, inputs, kept), [judge.VERDICTS], axis=-1)
    shifts = (gains[..., None] * rest[..., : ERROR.start].reshape(*gains.shape, 2)).sum(axis=-2)
    error = jnp.sqrt(jnp.square(rest[..., ERROR] - shifts).sum(axis=-1, keepdims=True) + 1e-4)
    costs = optax.sigmoid_binary_cross_entropy(log_odds, rest[..., LABELS])
    costs = jnp.concatenate([costs, jnp.minimum(error, WORST_ERROR)], axis=-1) * rest[..., WEIGHTS]
    return costs.mean(axis=(0, 1)) * jnp.array([1, 0.3, ERROR_COST])


def fit(examples, rng, rounds=ROUNDS):
    flat = np.concatenate([life[::4, :FIRST_LEAD] for life in examples])
    mean, scale = flat.mean(axis=0, dtype=float), flat.std(axis=0, dtype=float) + 0.1
    print(f"{len(examples)} sources, {sum(map(len, examples))} steps")
    layers = [
        new_layer(rng, len(features.FEATURES), UNITS),
        *new_recurrence(rng, UNITS, STATE_UNITS),
        new_layer(rng, UNITS + STATE_UNITS, LATER_UNITS),
        new_layer(rng, LATER_UNITS, judge.VERDICTS + len(LEADS), 0.1),
    ]
    rate = FIRST_RATE
    if packaged := packaged_like("judge", layers):
        layers, rate = packaged, LATER_RATE
        layers[0][-1] += mean @ layers[0][:-1]
        layers[0][:-1] *= scale[:, None]
    drawn = batches(examples, np.float32(mean), np.float32(scale), rng)
    layers = descend(loss, layers, drawn, rounds, rate, 0.1)
    layers[0][:-1] /= scale[:, None]
    layers[0][-1] -= mean @ layers[0][:-1]
    save("judge", layers)


def main(folders):
    rng = np.random.default_rng(0)
    fit([life for path in folders for life in all_lives(RoomFolder(Path(path)), rng)], rng)


if __name__ == "__main__":
    main(sys.argv[1:]) if sys.argv[1:] else sys.exit(__doc__)
