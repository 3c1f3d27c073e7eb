"""The layers of the small networks. Weights are (inputs + 1, outputs), the bias last."""

import numpy as np

from roomtrack.core.fastmath import HALF, ONE, ZERO
from roomtrack.jit import kernel
from roomtrack.methods.cells.edge.clusters import CELLS
from roomtrack.methods.cells.lanes import STRIP, at_least, put, real_at, strip, strip_at


@kernel
def dense(inputs: np.ndarray, weights: np.ndarray) -> np.ndarray:
    outputs, used, count = weights[len(inputs)].copy(), np.empty(len(inputs), np.int64), 0
    for i in range(len(inputs)):  # half of what follows a rectifier is zero
        used[count] = i
        count += inputs[i] != ZERO
    width = len(outputs)
    for start in range(0, width * (width >= CELLS), CELLS):
        at = min(start, width - CELLS)
        sums = real_at(weights, len(inputs), at)
        for n in range(count):
            sums += inputs[used[n]] * real_at(weights, used[n], at)
        put(sums, outputs, at)
    for n in range(count * (width < CELLS)):
        value, row = inputs[used[n]], weights[used[n]]
        for j in range(width):
            outputs[j] += value * row[j]
    return outputs


@kernel
def dense_rows(inputs: np.ndarray, weights: np.ndarray, outputs: np.ndarray, least: float) -> None:
    """The same layer at every cell of (inputs, CELLS), rectified at `least`."""
    count, units = len(weights) - 1, weights.shape[1]
    for j in range(0, units, 2):  # two at a time, as reading the inputs costs most
        k = min(j + 1, units - 1)
        for at in range(0, CELLS, STRIP):
            first, second = strip(weights[count, j]), strip(weights[count, k])
            for i in range(count):
                first += weights[i, j] * strip_at(inputs, i, at)
                second += weights[i, k] * strip_at(inputs, i, at)
            put(at_least(first, least), outputs, j, at)
            put(at_least(second, least), outputs, k, at)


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
