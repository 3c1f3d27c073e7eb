"""The fitted numbers, and the network that says when someone speaks at each listening post."""

from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from types import ModuleType

import numpy as np

Weights = Mapping[str, np.ndarray]
FITTED = Path(__file__).with_name("fitted")
STRIDES = (1, 2, 4, 0, 8, 16, 32, 0, 2, 1)  # steps; a layer with none looks at the other posts
NEIGHBOURS, EARSHOT = 0.8, 5.0  # m


@cache
def fitted(name: str) -> Weights:
    """Numbers that a script in tools/ wrote."""
    with np.load(FITTED / f"{name}.npz") as file:
        return {key: file[key] for key in file}


def speech_log_odds(
    layers: Sequence[np.ndarray], cues: np.ndarray, ties: np.ndarray, xp: ModuleType = np
) -> np.ndarray:
    """(posts, steps) from (posts, steps, cues), by residual layers. The fit gives JAX as `xp`.

    `ties` are as `ties_between` gives them. Weights are (inputs + 1, outputs), the bias last.
    """
    first, *middle, last = layers
    state = xp.maximum(cues @ first[:-1] + first[-1], 0)
    for weights, stride in zip(middle, STRIDES, strict=True):
        if stride:
            padded = xp.pad(state, ((0, 0), (stride, stride), (0, 0)))
            around = padded[:, : -2 * stride], padded[:, 2 * stride :]
        else:
            around = (ties @ state.swapaxes(0, 1)).swapaxes(1, 2)
        inputs = xp.concatenate([state, *around], axis=2)
        state = state + xp.maximum(inputs @ weights[:-1] + weights[-1], 0)
    return (state @ last[:-1] + last[-1])[..., 0]


def ties_between(distances: np.ndarray, watched: np.ndarray) -> np.ndarray:
    """(2, steps, posts, posts): what each post hears of its neighbours, and of all the others."""
    weights = np.exp(-np.square([distances / NEIGHBOURS, distances / EARSHOT])) * watched
    return np.moveaxis(weights / (weights.sum(axis=2, keepdims=True) + 1), 3, 1).astype(np.float32)
