"""The network that says when someone speaks at each listening post."""

from types import ModuleType

import numpy as np

from roomtrack.meeting.cues import CUES
from roomtrack.models.files import Specification, Weights, residual_shapes
from roomtrack.models.layers import dense

STRIDES = (1, 2, 4, 0, 8, 16, 32, 0, 2, 1)  # steps; a layer with none looks at the other posts
NEIGHBOURS, EARSHOT = 0.8, 5.0  # m
TURNS_MODEL = Specification(
    "meeting-turns", residual_shapes(len(CUES), 40, len(STRIDES)), CUES, ("speech_log_odds",)
)


def speech_log_odds(
    model: Weights, cues: np.ndarray, ties: np.ndarray, xp: ModuleType = np
) -> np.ndarray:
    """(posts, steps) from (posts, steps, cues), by residual layers. The fit gives JAX as `xp`.

    `ties` are as `ties_between` gives them.
    """
    first, *middle, last = (model[name] for name in TURNS_MODEL.shapes)
    state = xp.maximum(dense(cues, first), 0)
    for weights, stride in zip(middle, STRIDES, strict=True):
        if stride:
            padded = xp.pad(state, ((0, 0), (stride, stride), (0, 0)))
            around = padded[:, : -2 * stride], padded[:, 2 * stride :]
        else:
            around = (ties @ state.swapaxes(0, 1)).swapaxes(1, 2)
        inputs = xp.concatenate([state, *around], axis=2)
        state = state + xp.maximum(dense(inputs, weights), 0)
    return dense(state, last)[..., 0]


def ties_between(distances: np.ndarray, watched: np.ndarray) -> np.ndarray:
    """(2, steps, posts, posts): what each post hears of its neighbours, and of all the others."""
    weights = np.exp(-np.square([distances / NEIGHBOURS, distances / EARSHOT])) * watched
    return np.moveaxis(weights / (weights.sum(axis=2, keepdims=True) + 1), 3, 1).astype(np.float32)
