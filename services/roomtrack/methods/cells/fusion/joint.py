"""Joining the clusters cell by cell.

One talker mostly dominates a cell at all nearby clusters at once, so their ratios multiply before
any sum over cells. A cluster may instead hear a rival, one of the sources already known; without
that case, ghosts would appear where bearings cross. A talker at x then has

    evidence(x) = Σ cells log(1 − share + share · Π clusters support(x) / rivals),
    support(x) = hears · ratio(x) / what the cluster hears without them + 1 − hears.
"""

from typing import NamedTuple

import numpy as np

from roomtrack.core.fastmath import ONE, ZERO, f32, fast_log
from roomtrack.jit import kernel
from roomtrack.methods.cells.edge.clusters import CELLS
from roomtrack.methods.cells.fusion.evidence import Geometry
from roomtrack.methods.cells.fusion.small_matrices import distance
from roomtrack.methods.cells.tuning import Tuning

ONSET_REACH = 0.5  # m added to every distance, as onsets matter more than levels
RANGING_SPREAD = 0.1  # m; a cluster this wide hears the range of a close talker


class Rivals(NamedTuple):
    """What the known sources explained in each recent step."""

    ratios: np.ndarray  # (HISTORY, sources, clusters, CELLS)
    hears: np.ndarray  # (HISTORY, sources, clusters)
    presence: np.ndarray  # (HISTORY, sources), from 0 to 1
    claims: np.ndarray  # (HISTORY, sources): the evidence of each
    standing: np.ndarray  # (sources,): the odds that each is real, within bounds


@kernel
def hearing(
    position: np.ndarray, geometry: Geometry, near: np.ndarray, tuning: Tuning
) -> np.ndarray:
    """For each `near` cluster, the chance that it hears the talker in a cell that is theirs."""
    hears, nearest, centres = np.empty(len(near), np.float32), np.inf, geometry.centres
    for a in near:
        nearest = min(nearest, distance(position, centres[a], 3))
    for n, a in enumerate(near):
        reach = distance(position, centres[a], 3)
        falloff = ((nearest + ONSET_REACH) / (reach + ONSET_REACH)) ** tuning.hearing_falloff
        closest = tuning.closest / (1 + (geometry.spreads[a] / RANGING_SPREAD) ** 2)
        hears[n] = (1 - tuning.nearest_misses) * falloff * min(reach / closest, 1) ** 3
    return hears


@kernel
def against(
    rivals: Rivals, step: int, near: np.ndarray, without: int, tuning: Tuning
) -> tuple[np.ndarray, float]:
    """(near + 1, CELLS): one over what each cluster hears of the rivals, then the joint odds.

    And the share of the cells that a talker can expect among them.
    """
    ratios, presence = rivals.ratios[step], rivals.presence[step].copy()
    # A doubtful source counts for little against a sure one, or twins would share out one talker.
    own = tuning.seniority * rivals.standing[without] if without >= 0 else 0.0
    for k in range(len(presence)):
        presence[k] *= (rivals.standing[k] + 0.01) / (rivals.standing[k] + 0.01 + own)
    inverses = np.ones((len(near) + 1, CELLS), np.float32)
    present, part = 0.0, np.empty(CELLS, np.float32)
    for k in range(len(presence)):
        if presence[k] > 0 and k != without:
            present += presence[k]
            weight = f32(tuning.split_odds * presence[k])
            for n, a in enumerate(near):
                for c in range(CELLS):
                    inverses[n, c] += weight * ratios[k, a, c]
    total = f32(1 + tuning.split_odds * present)
    for n in range(len(near)):
        for c in range(CELLS):
            inverses[n, c] = total / inverses[n, c]
    for k in range(len(presence)):
        if presence[k] > 0 and k != without:
            for c in range(CELLS):
                part[c] = tuning.rival_odds * presence[k]
            for n, a in enumerate(near):
                hears = rivals.hears[step, k, a]
                for c in range(CELLS):
                    part[c] *= hears * ratios[k, a, c] * inverses[n, c] + ONE - hears
            for c in range(CELLS):
                inverses[len(near), c] += part[c]
    share = tuning.cell_share / (1 + tuning.masking * present)
    odds = f32(share / (1 - share) * (1 + tuning.rival_odds * present))
    for c in range(CELLS):
        inverses[len(near), c] = odds / inverses[len(near), c]
    return inverses, share


@kernel
def evidence_of(odds: np.ndarray, share: float, tuning: Tuning) -> float:
    """From each cell's odds of being the talker's."""
    total = ZERO
    for c in range(len(odds)):
        total += fast_log(ONE + odds[c])
    return float(tuning.independence * (total + len(odds) * np.log(1 - share)))


@kernel
def join(
    ratios: np.ndarray, hears: np.ndarray, near: np.ndarray, inverses: np.ndarray, out: np.ndarray
) -> None:
    """Fill `out` (near + 1, CELLS) with each cluster's support, then the cell's odds."""
    odds = out[len(near)]
    for c in range(CELLS):
        odds[c] = inverses[len(near), c]
    for n, a in enumerate(near):
        chance = hears[a]
        for c in range(CELLS):
            out[n, c] = chance * ratios[a, c] * inverses[n, c] + ONE - chance
        for c in range(CELLS):
            odds[c] = min(odds[c] * out[n, c], f32(1e20))


@kernel
def scan(
    ratios: np.ndarray,
    rows_of_point: np.ndarray,
    hears: np.ndarray,
    inverses: np.ndarray,
    share: float,
    tuning: Tuning,
    evidence: np.ndarray,
) -> None:
    """Add the `evidence` at grid points that share their clusters, and so their rivals."""
    count, nothing = rows_of_point.shape[1], CELLS * np.log(1 - share)
    joint = np.empty(CELLS, np.float32)
    for point in range(len(evidence)):
        row, chance = rows_of_point[point, 0], hears[point, 0]
        for c in range(CELLS):
            joint[c] = inverses[count, c] * (
                chance * ratios[row, c] * inverses[0, c] + ONE - chance
            )
        for n in range(1, count):
            row, chance = rows_of_point[point, n], hears[point, n]
            for c in range(CELLS):
                joint[c] *= chance * ratios[row, c] * inverses[n, c] + ONE - chance
        total = ZERO
        for c in range(CELLS // 2):  # the logarithm costs most, so it takes two cells at a time
            total += fast_log(min((ONE + joint[c]) * (ONE + joint[c + CELLS // 2]), f32(1e37)))
        evidence[point] += tuning.independence * (total + nothing)
