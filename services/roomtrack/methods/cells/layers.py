"""The layers of the small networks. Weights are (inputs + 1, outputs), the bias last."""

import numpy as np

from roomtrack.core.fastmath import HALF, ONE, ZERO, f32
from roomtrack.jit import kernel


@kernel
def dense(inputs: np.ndarray, weights: np.ndarray) -> np.ndarray:
    outputs = weights[len(inputs)].copy()
    for i in range(len(inputs)):
        value = inputs[i]
        if value != ZERO:  # half of what follows a rectifier is zero
            for j in range(len(outputs)):
                outputs[j] += value * weights[i, j]
    return outputs


@kernel
def dense_rows(inputs: np.ndarray, weights: np.ndarray, outputs: np.ndarray, least: float) -> None:
    """The same layer at every column of (inputs, columns), rectified at `least`."""
    count, columns, floor = len(weights) - 1, inputs.shape[1], f32(least)
    for j in range(weights.shape[1]):
        bias = weights[count, j]
        for c in range(columns):
            outputs[j, c] = bias
        for i in range(0, count - 3, 4):
            w0, w1, w2, w3 = weights[i, j], weights[i + 1, j], weights[i + 2, j], weights[i + 3, j]
            for c in range(columns):
                pair = w0 * inputs[i, c] + w1 * inputs[i + 1, c]
                outputs[j, c] += pair + w2 * inputs[i + 2, c] + w3 * inputs[i + 3, c]
        for i in range(count - count % 4, count):
            for c in range(columns):
                outputs[j, c] += weights[i, j] * inputs[i, c]
        for c in range(columns):
            outputs[j, c] = max(outputs[j, c], floor)


@kernel
def rectified(values: np.ndarray) -> np.ndarray:
    for j in range(len(values)):
        values[j] = max(values[j], ZERO)
    return values


@kernel
def squash(value: np.float32) -> np.float32:
    """From −1 to 1, like tanh, but it vectorises."""
    return value / np.sqrt(ONE + value * value)


@kernel
def recur(inputs: np.ndarray, forward: np.ndarray, back: np.ndarray, state: np.ndarray) -> None:
    """One step of a gated recurrent unit (Cho et al. 2014), in place."""
    new, old, size = dense(inputs, forward), dense(state, back), len(state)
    for j in range(size):
        keep = HALF + HALF * squash(new[j] + old[j])
        use = HALF + HALF * squash(new[size + j] + old[size + j])
        fresh = squash(new[2 * size + j] + use * old[2 * size + j])
        state[j] = keep * state[j] + (ONE - keep) * fresh
