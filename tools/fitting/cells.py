"""Fit the networks that weigh frames and judge cells, together, on the true positions.

    python -m tools.fitting.cells FOLDER...

Sharpness and odds should make each cell's likelihood ratio high at the true sources. The aim should
make the weighted sum of a window's log likelihoods peak at the talker's true bearing.
It goes on from the packaged networks, unless the features or the sizes have changed.
"""

import sys
from collections import defaultdict
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

from roomtrack.methods.cells.edge import kernels, onsets, trust
from roomtrack.methods.cells.edge.clusters import CELLS
from tools.fitting.cell_examples import BLOCK_STEPS, BLOCKS, TURNS, WIDTHS, windows
from tools.fitting.rooms import RoomFolder
from tools.fitting.training import descend, new_layer, packaged_like, save, squash

FRAME_UNITS, FIRST_UNITS, SECOND_UNITS = 8, 28, 20
BATCH, ROUNDS = 4, 14000
NEARBY = np.float32(abs(np.arange(CELLS) - np.arange(CELLS)[:, None]) <= onsets.NEARBY) / (
    2 * onsets.NEARBY + 1
)


def dense_rows(inputs, weights):
    return jnp.einsum("...ic,ij->...jc", inputs, weights[:-1]) + weights[-1][:, None]


def inner(first, second, axis):
    """Of (real, imaginary) pairs: firstᴴ·second along `axis`."""
    (a, b), (c, d) = first, second
    return (a * c + b * d).sum(axis, keepdims=True), (a * d - b * c).sum(axis, keepdims=True)


def cells_of(layers, cues, white, geometry):
    """One window's vectors, (steps, mics, CELLS) twice, and verdicts: `ClusterListener.hear`."""
    hidden, output, first, second, last = layers
    root = 0.5 + 0.5 * squash(dense_rows(jax.nn.relu(dense_rows(cues, hidden)), output))
    weights = root * root + onsets.LEAST_WEIGHT  # (steps, frames, 1, CELLS)
    re, im = white[:, :, :, 0], white[:, :, :, 1]
    heaviest = weights == weights.max(axis=1, keepdims=True)
    vectors = [(part * heaviest).sum(axis=1, keepdims=True) for part in (re, im)]
    for turn in range(kernels.POWER_ITERATIONS + 1):
        if turn:
            a, b = (weights * part for part in inner((re, im), vectors, 2))
            vectors = [
                (re * a - im * b).sum(1, keepdims=True),
                (re * b + im * a).sum(1, keepdims=True),
            ]
        length = jnp.sqrt((vectors[0] ** 2 + vectors[1] ** 2).sum(2, keepdims=True) + 1e-18)
        vectors = [part / length for part in vectors]
    energy = (weights * (re * re + im * im).sum(2, keepdims=True)).sum(axis=1) + 1e-12
    total, vectors = weights.sum(axis=1), [part[:, 0] for part in vectors]

    def unlike(these, those):
        a, b = inner(*jax.lax.stop_gradient((these, those)), 1)
        return jnp.log(1.005 - a * a - b * b)

    def unlike_beside(shift):
        gaps = unlike([v[..., :-shift] for v in vectors], [v[..., shift:] for v in vectors])
        below = jnp.concatenate([gaps[..., :shift], gaps], axis=-1)
        return (below + jnp.concatenate([gaps, gaps[..., -shift:]], axis=-1)) / 2

    since = unlike([v[1:] for v in vectors], [v[:-1] for v in vectors])
    features = [
        jnp.log(total) / 2,
        weights.max(axis=1) / total,
        1 + jnp.log(jnp.maximum(1 - length[:, 0] / energy, 0) + 2e-3) / 2,
        unlike_beside(1),
        unlike_beside(2),
        jnp.concatenate([since[:1], since]),
        (weights * cues).sum(axis=1) / total,
        jnp.broadcast_to(geometry, (len(cues), *geometry.shape)),
    ]
    units, shared = jax.nn.relu(dense_rows(jnp.concatenate(features, 1), first)), trust.SHARED_UNITS
    overall = units[:, shared : 2 * shared].mean(axis=2, keepdims=True).repeat(CELLS, axis=2)
    units = jnp.concatenate([units, units[:, :shared] @ NEARBY, overall], axis=1)
    return vectors, dense_rows(jax.nn.relu(dense_rows(units, second)), last)


def peaks(vectors, sharpness, steering):
    """(steps, places, CELLS) for `steering` (places, direct or echo, mics, 2, CELLS)."""
    fit = 0
    for row in range(2):
        a = b = 0
        for m in range(steering.shape[2]):
            re, im = steering[:, row, m, 0], steering[:, row, m, 1]
            a = a + re * vectors[0][:, m, None] + im * vectors[1][:, m, None]
            b = b + re * vectors[1][:, m, None] - im * vectors[0][:, m, None]
        fit = fit + a * a + b * b
    return (1 + sharpness * jnp.maximum(1 - fit, 0)) ** -4


def window_loss(layers, *window):
    cues, white, geometry, audible, shares, known, anywhere = map(jnp.float32, window)
    vectors, logs = cells_of(layers, cues, white, geometry)
    lows = np.float32([trust.LOWEST_LOG_SHARPNESS, trust.LOWEST_LOG_ODDS, trust.LOWEST_LOG_AIM])
    highs = np.float32([trust.HIGHEST_LOG_SHARPNESS, trust.HIGHEST_LOG_ODDS, trust.HIGHEST_LOG_AIM])
    inside = logs.clip(lows[:, None], highs[:, None])
    sharpness, odds, aim = jnp.split(jnp.exp(inside), 3, axis=1)
    odds = odds * audible[:, None]

    def in_blocks(values):
        return values.reshape(BLOCKS, BLOCK_STEPS, *values.shape[1:])

    at = jax.vmap(peaks)([*map(in_blocks, vectors)], in_blocks(sharpness), known)
    at = at.reshape(len(cues), -1, CELLS)
    others = (at[:, len(TURNS) :] * shares[:, 1:, None]).sum(axis=1, keepdims=True)
    curves = jnp.log1p(odds * (at[:, : len(TURNS)] * shares[:, :1, None] + others))
    elsewhere = jnp.log1p(odds * peaks(vectors, sharpness, anywhere).mean(axis=1, keepdims=True))
    likelihood = ((curves[:, :1] - elsewhere).mean(axis=(1, 2)) * shares.sum(axis=1)).mean()
    belief = jax.nn.log_softmax((aim * (curves - curves[:, :1])).sum(axis=(0, 2)) + np.log(WIDTHS))
    return -3 * likelihood, -belief[0], 0.02 * jnp.mean((logs - inside) ** 2)


def loss(layers, *batch):
    return [each.mean() for each in jax.vmap(lambda *one: window_loss(layers, *one))(*batch)]


def batches(examples, rng):
    by_size = defaultdict(list)
    for window in examples:
        by_size[window.white.shape[2]].append(window)
    while True:
        alike = by_size[examples[rng.integers(len(examples))].white.shape[2]]
        chosen = (alike[k] for k in rng.integers(len(alike), size=BATCH))
        yield [np.array(column) for column in zip(*chosen, strict=True)]


def new_layers(rng):
    layers = [
        new_layer(rng, len(onsets.CUES), FRAME_UNITS, 0.7),
        new_layer(rng, FRAME_UNITS, 1, 0.3),
        new_layer(rng, len(trust.FEATURES), FIRST_UNITS, 1),
        new_layer(rng, FIRST_UNITS + 2 * trust.SHARED_UNITS, SECOND_UNITS, 1),
        new_layer(rng, SECOND_UNITS, 3, 0.3),
    ]
    layers[0][0, 0], layers[1][0], layers[1][-1] = 1.5, 1, -1  # at first, onsets count
    layers[-1][-1] = 1, 1.5, -3
    return packaged_like("cells", layers) or layers


def main(folders):
    rng = np.random.default_rng(0)
    examples = [window for path in folders for window in windows(RoomFolder(Path(path)), rng)]
    save("cells", descend(loss, new_layers(rng), batches(examples, rng), ROUNDS, 6e-3, 0.003))


if __name__ == "__main__":
    main(sys.argv[1:]) if sys.argv[1:] else sys.exit(__doc__)
