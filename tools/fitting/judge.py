"""Fit the network that says which sources are people speaking, and just where, by the truth.

    python -m tools.fitting.judge FOLDER...

It goes on from the packaged network, unless the features or the sizes have changed. A longer fit
learns the rooms' voices and sounds by heart, and does worse on others.
"""

import multiprocessing
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax

from roomtrack.methods.cells.fusion import features, judge
from roomtrack.methods.cells.fusion.leads import LEADS
from tools.fitting.judge_examples import ERROR, FIRST_LEAD, LABELS, WEIGHTS, all_lives
from tools.fitting.rooms import RoomFolder
from tools.fitting.training import (
    dense,
    descend,
    muon,
    new_layer,
    new_recurrence,
    packaged_like,
    recur,
    save,
)

UNITS, STATE_UNITS, LATER_UNITS = 96, 64, 96
LENGTH, BATCH, ROUNDS = 160, 32, 3000
FIRST_RATE, LATER_RATE = 4e-3, 1.5e-3
OFFSETS = 0.22  # in standard deviations of each feature
ERROR_COST, WORST_ERROR = 1.5, 1.0  # nats for each metre, and m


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
                at += len(piece)
        inputs = (rows[..., :FIRST_LEAD] - mean) / scale
        # An offset for each column keeps the network from leaning on any one feature's level.
        inputs += rng.normal(0, OFFSETS, inputs.shape[1:]).astype(np.float32)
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
    layers = descend(loss, layers, drawn, rounds, rate, 0.05, muon)
    layers[0][:-1] /= scale[:, None]
    layers[0][-1] -= mean @ layers[0][:-1]
    save("judge", layers)


def _lives_in(path, seed):
    return all_lives(RoomFolder(Path(path)), np.random.default_rng(seed))


def main(folders):
    with multiprocessing.get_context("fork").Pool() as pool:
        rooms = pool.starmap(_lives_in, zip(folders, range(len(folders)), strict=True))
    fit([life for lives in rooms for life in lives], np.random.default_rng(0))


if __name__ == "__main__":
    main(sys.argv[1:]) if sys.argv[1:] else sys.exit(__doc__)
