"""The layers of the small networks. Weights are (inputs + 1, outputs), the bias last."""

import numpy as np

from roomtrack.core.fastmath import HALF, ONE, ZERO
from roomtrack.jit import kernel
from roomtrack.methods.cells.edge.clusters import CELLS
from roomtrack.methods.cells.lanes import TILE, at_least, put, real_at, tile, tile_at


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
    count, last = len(weights) - 1, weights.shape[1] - 1
    for at in range(0, CELLS, TILE):
        for a in range(0, last + 1, 4):  # four at a time, as reading the inputs costs most
            b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
            first, second = tile(weights[count, a]), tile(weights[count, b])
            third, fourth = tile(weights[count, c]), tile(weights[count, d])
            for i in range(count):
                cells = tile_at(inputs, i, at)
                first += weights[i, a] * cells
                second += weights[i, b] * cells
                third += weights[i, c] * cells
                fourth += weights[i, d] * cells
            put(at_least(first, least), outputs, a, at)
            put(at_least(second, least), outputs, b, at)
            put(at_least(third, least), outputs, c, at)
            put(at_least(fourth, least), outputs, d, at)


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
