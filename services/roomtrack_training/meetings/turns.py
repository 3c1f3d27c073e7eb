"""Fit the network that says when someone speaks at a listening post."""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from optax import sigmoid_binary_cross_entropy

from roomtrack.meeting.network import speech_log_odds, ties_between
from roomtrack.models.files import Weights
from roomtrack.models.layers import Array
from roomtrack_training.descent import descend
from roomtrack_training.meetings.examples import Example

CROP, POSTS = 192, 24  # steps of a batch, and its posts, from as many rooms as fit
INPUT_NOISE = 0.15  # of each cue's spread


def fit_turns(
    start: Weights, group: list[Example], rounds: int, rng: np.random.Generator
) -> Weights:
    """The descent is on standardised cues, which the first layer then takes on."""
    sample = np.concatenate([each.cues[each.watched][::23] for each in group], dtype=np.float32)
    mean, spread = sample.mean(axis=0), sample.std(axis=0) + 0.05

    def loss(weights: Weights, cues: Array, ties: Array, *rest: Array) -> list[Array]:
        speaking, watched, noise = rest
        inputs = (cues - mean) / spread + INPUT_NOISE * noise * watched[..., None]
        log_odds = speech_log_odds(weights, inputs, ties, jnp)
        return [(sigmoid_binary_cross_entropy(log_odds, speaking) * watched).mean()]

    first = start["first"]
    first = np.vstack([first[:-1] * spread[:, None], first[-1] + mean @ first[:-1]])
    weights = descend(loss, {**start, "first": first}, _batches(group, rng), rounds, 4e-3, 0.08)
    weights["first"][:-1] /= spread[:, None]
    weights["first"][-1] -= mean @ weights["first"][:-1]
    return weights


def _batches(group: list[Example], rng: np.random.Generator) -> Iterator[tuple[np.ndarray, ...]]:
    """Stretches of several rooms side by side, with no ties from one room to another."""
    group = [each for each in group if each.watched.shape[1] >= CROP]
    while True:
        cues = np.zeros((POSTS, CROP, group[0].cues.shape[2]), np.float32)
        ties = np.zeros((2, CROP, POSTS, POSTS), np.float32)
        (speaking, watched), used = np.zeros((2, POSTS, CROP), np.float32), 0
        for each in (group[index] for index in rng.integers(len(group), size=POSTS)):
            first = rng.integers(each.watched.shape[1] - CROP + 1)
            steps = slice(first, first + CROP)
            own = np.flatnonzero(each.watched[:, steps].any(axis=1))
            if used + len(own) <= POSTS:
                rows, used = slice(used, used + len(own)), used + len(own)
                cues[rows], speaking[rows] = each.cues[own, steps], each.speaking[own, steps]
                watched[rows], distances = each.watched[own, steps], each.distances[..., steps]
                ties[..., rows, rows] = ties_between(
                    distances[own][:, own].astype("f"), watched[rows]
                )
        yield cues, ties, speaking, watched, rng.standard_normal(cues[:, :1].shape, "f")
