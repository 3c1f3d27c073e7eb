"""Joining the clusters cell by cell.

One talker dominates a cell at all nearby clusters at once, so their ratios multiply before any
sum over cells. A talker at x is then tested against the rivals, the talkers already known:

    evidence(x) = temper · Σ cells log(1 − share + share · Π clusters ratio(x) / rivals).
"""

from typing import NamedTuple

import numpy as np

from roomtrack.core.fastmath import ONE, ZERO, f32, fast_log
from roomtrack.jit import kernel
from roomtrack.methods.cells.edge.clusters import CELLS


class Weighing(NamedTuple):
    share: float = 0.11  # of the cells that a speaking talker dominates
    rival_share: float = 0.93  # odds that a cell is one rival's, against nobody's
    split: float = 0.46  # odds that a cluster alone hears a rival
    temper: float = 0.77  # neighbouring cells are not independent
    curvature: float = 1.1  # of the evidence, relative to the Gauss-Newton estimate
    doubt: float = 0.37  # cells that may not be the talker's add this much less curvature
    aim: float = 11.0  # the edge's aims allow for a second of lasting error; one step has less
    close: float = 0.7  # m within which a cluster's say fades, to nothing at half of it
    far: float = 4.0  # m at which echoes halve a cluster's say in the position


@kernel
def inverse_rivals(
    near: np.ndarray, ratios: np.ndarray, presence: np.ndarray, weighing: Weighing
) -> np.ndarray:
    """The share's odds over how well the known talkers explain each cell at the `near` clusters.

    `ratios` is (talkers, clusters, CELLS). Either one talker has the cell everywhere, or each
    cluster hears its own; without the second case, ghosts would appear where bearings cross.
    """
    whole, split = np.zeros(CELLS, np.float32), np.ones(CELLS, np.float32)
    part = np.empty(CELLS, np.float32)
    present = 0.0
    for k in range(len(presence)):
        present += presence[k]
        for c in range(CELLS):
            part[c] = weighing.rival_share * presence[k]
        for a in near:
            for c in range(CELLS):
                part[c] *= ratios[k, a, c]
        for c in range(CELLS):
            whole[c] += part[c]
    nobody = 1 / (1 + weighing.split * present)
    for a in near:
        for c in range(CELLS):
            part[c] = nobody
        for k in range(len(presence)):
            weight = f32(weighing.split * presence[k] * nobody)
            for c in range(CELLS):
                part[c] += weight * ratios[k, a, c]
        for c in range(CELLS):
            split[c] *= part[c]
    odds = f32(weighing.share / (1 - weighing.share) * (1 + weighing.rival_share * present))
    for c in range(CELLS):
        part[c] = odds / (whole[c] + split[c])
    return part


@kernel
def scan(
    ratios: np.ndarray,
    rows_of_point: np.ndarray,
    inverse: np.ndarray,
    weighing: Weighing,
    evidence: np.ndarray,
) -> None:
    """Add the `evidence` at grid points that share their clusters, and so their rivals."""
    joint = np.empty(CELLS, np.float32)
    nothing = CELLS * np.log(1 - weighing.share)
    last = rows_of_point.shape[1] - 1
    for point in range(len(evidence)):
        for c in range(CELLS):
            joint[c] = inverse[c]
        for a in range(last):
            row = rows_of_point[point, a]
            for c in range(CELLS):
                joint[c] *= ratios[row, c]
        row, total = rows_of_point[point, last], ZERO
        for c in range(CELLS):
            total += fast_log(ONE + joint[c] * ratios[row, c])
        evidence[point] += weighing.temper * (total + nothing)


@kernel
def join(inverse: np.ndarray, ratios: np.ndarray, weighing: Weighing, shares: np.ndarray) -> float:
    """The evidence in one step's `ratios` (near, CELLS). Fills each cell's chance in `shares`."""
    for c in range(CELLS):
        shares[c] = inverse[c]
    for n in range(len(ratios)):
        for c in range(CELLS):
            shares[c] *= ratios[n, c]
    total = ZERO
    for c in range(CELLS):
        total += fast_log(ONE + shares[c])
        shares[c] /= ONE + shares[c]
    return float(weighing.temper * (total + CELLS * np.log(1 - weighing.share)))


@kernel
def clear_evidence(
    clear: np.ndarray, steps: np.ndarray, near: np.ndarray, shares: np.ndarray, weighing: Weighing
) -> float:
    """The part of the evidence that lies in cells which some cluster hears clear of the noise."""
    total, nothing = ZERO, f32(np.log(1 - weighing.share))
    counted = np.empty(CELLS, np.float32)
    for s, step in enumerate(steps):
        for c in range(CELLS):
            counted[c] = ZERO
        for a in near:
            for c in range(CELLS):
                counted[c] = max(counted[c], f32(clear[step, a, c]))
        for c in range(CELLS):
            total += counted[c] * (nothing - fast_log(max(ONE - shares[s, c], f32(1e-7))))
    return float(weighing.temper * total)


@kernel
def seconded_evidence(ratios: np.ndarray, shares: np.ndarray, weighing: Weighing) -> float:
    """The least evidence that remains with any one cluster left out.

    `ratios` is (steps, near, CELLS). An echo can convince one cluster, but seldom a second.
    """
    least = np.inf
    for n in range(ratios.shape[1]):
        total = ZERO
        for s in range(len(ratios)):
            for c in range(CELLS):
                odds = shares[s, c] / max(ONE - shares[s, c], f32(1e-7))
                total += fast_log(ONE + odds / ratios[s, n, c])
        least = min(least, total + len(ratios) * CELLS * np.log(1 - weighing.share))
    return float(weighing.temper * least)
