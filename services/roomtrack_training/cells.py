"""Fit the networks that weigh a cell's frames and then say how far to trust it."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from roomtrack.methods.bernoulli.edge import trust
from roomtrack.methods.bernoulli.edge.clusters import CELLS, FRAMES
from roomtrack.methods.bernoulli.edge.frames import CUE, CUES, FRAME_MODEL, frame_weights
from roomtrack.models.files import Weights
from roomtrack.models.layers import Array
from roomtrack_training.cell_examples import SOURCES, TURN_WIDTHS, TURNS
from roomtrack_training.descent import descend, drawn_batches, fresh_weights

FRAME_BATCH, TRUST_BATCH = 768, 40
CLOSE_FIT = 0.03  # a misfit below this is hardly better


def first_frame_weights(rng: np.random.Generator) -> Weights:
    """Random, but for a liking for onsets."""
    weights = fresh_weights(FRAME_MODEL, rng)
    weights["first"][:, 0] = np.eye(CUES + 1)[CUE.above_peak]
    weights["second"][:, 0], weights["output"][0] = np.eye(len(weights["second"]))[0], 2
    return weights


def fit_frames(start: Weights, examples: Sequence[np.ndarray], rounds: int, seed: int) -> Weights:
    """Weigh frames so that the cell's principal vector fits one of the true sources closely."""

    def loss(weights: Weights, *batch: Array) -> list[Array]:
        cues, frames, steering, shares = map(jnp.float32, batch)
        heavy = frame_weights(weights, cues.swapaxes(0, 1).reshape(CUES, -1), jnp)
        heavy = heavy.reshape(-1, 1, FRAMES)
        heavy = heavy / (heavy.sum(axis=2, keepdims=True) + 1e-30)
        a, b = frames[:, 0], frames[:, 1]  # (cells, mics, FRAMES)
        first = heavy.argmax(axis=2)[..., None]
        x, y = jnp.take_along_axis(a, first, 2), jnp.take_along_axis(b, first, 2)
        for _ in range(trust.POWER_ITERATIONS):  # as `trust.reduce_cells`
            p, q = (heavy * each.sum(1, keepdims=True) for each in (a * x + b * y, a * y - b * x))
            x, y = (each.sum(2, keepdims=True) for each in (a * p - b * q, a * q + b * p))
        a, b = steering[:, 0], steering[:, 1]
        fits = (a * x + b * y).sum(1) ** 2 + (a * y - b * x).sum(1) ** 2
        misfits = jnp.maximum(1 - fits / ((x * x + y * y).sum(1) + 1e-12), 0)
        return [-jnp.log((shares / (CLOSE_FIT + misfits) ** 2).sum(axis=1)).mean()]

    return descend(loss, start, drawn_batches(examples, FRAME_BATCH, seed), rounds, 2e-2, 0.0)


def first_trust_weights(rng: np.random.Generator) -> Weights:
    weights = fresh_weights(trust.TRUST_MODEL, rng)
    weights["output"][-1] = 1, 1.5, -2
    return weights


def fit_trust(start: Weights, examples: Sequence[np.ndarray], rounds: int, seed: int) -> Weights:
    """Sharpness and odds should make each cell's likelihood ratio high at the true sources.
    Precision should make the weighted sum of a step's log likelihoods peak at the true bearing."""

    def loss(weights: Weights, *batch: Array) -> list[Array]:
        features, misfits, shares, is_talker = map(jnp.float32, batch)
        said = trust.cell_trust(
            weights, features.swapaxes(0, 1).reshape(len(trust.FEATURE), -1), jnp
        )
        inside = said.clip(trust.LOWEST_TRUST, trust.HIGHEST_TRUST)
        sharpness, odds, precision = jnp.exp(inside).reshape(len(trust.TRUST), -1, 1, CELLS)
        peaks = (1 + sharpness * misfits) ** -4
        turned, others, anywhere = jnp.split(peaks, [len(TURNS), len(TURNS) + SOURCES - 1], axis=1)
        rest = (others * shares[:, 1:, None]).sum(axis=1, keepdims=True)
        curves = jnp.log1p(odds * (turned * shares[:, :1, None] + rest))
        gain = curves[:, :1] - jnp.log1p(odds * anywhere.mean(axis=1, keepdims=True))
        logits = (precision * (curves - curves[:, :1])).sum(axis=2) + np.log(TURN_WIDTHS)
        surprise = -jax.nn.log_softmax(logits)[:, 0] * is_talker
        return [-3 * gain.mean(), surprise.mean(), 0.02 * jnp.mean((said - inside) ** 2)]

    return descend(loss, start, drawn_batches(examples, TRUST_BATCH, seed), rounds, 8e-3, 0.01)
