"""A small network over time: residual layers that each look one stride back and ahead."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path

import numpy as np

Weights = Mapping[str, np.ndarray]
FITTED = Path(__file__).with_name("fitted")


@cache
def fitted(name: str) -> Weights:
    """Numbers that a script in tools/ wrote."""
    with np.load(FITTED / f"{name}.npz") as file:
        return {key: file[key] for key in file}


def run(weights: Weights, inputs: np.ndarray, trace: list[np.ndarray] | None = None) -> np.ndarray:
    """(sequences, steps, inputs) to (sequences, steps, outputs). Training needs the `trace`."""
    trace = [] if trace is None else trace
    trace.append((inputs - weights["mean"]) / weights["spread"])
    state = np.maximum(trace[-1] @ weights["first"] + weights["first_bias"], 0)
    trace.append(state)
    for layer, stride in enumerate(weights["strides"]):
        context = neighbours(state, stride)
        change = np.maximum(context @ weights["layers"][layer] + weights["biases"][layer], 0)
        trace += [context, change]
        state = state + change
    trace.append(state)
    return np.asarray(state @ weights["last"] + weights["last_bias"])


def neighbours(state: np.ndarray, stride: int) -> np.ndarray:
    padded = np.pad(state, ((0, 0), (stride, stride), (0, 0)))
    return np.concatenate([padded[:, : -2 * stride], state, padded[:, 2 * stride :]], axis=2)
