"""Joining the clusters cell by cell.

One talker mostly dominates a cell at all nearby clusters at once, so their ratios multiply before
any sum over cells. A cluster may instead hear a rival, one of the sources already known; without
that case, ghosts would appear where bearings cross. A talker at x then has

    evidence(x) = Σ cells log(1 − share + share · Π clusters support(x) / rivals),
    support(x) = hears · ratio(x) / what the cluster hears without them + 1 − hears.
"""

from typing import NamedTuple

import numpy as np

from roomtrack.core.fastmath import ONE, f32
from roomtrack.jit import kernel
from roomtrack.methods.cells.edge.clusters import CELLS
from roomtrack.methods.cells.fusion.evidence import Geometry
from roomtrack.methods.cells.fusion.small_matrices import distance
from roomtrack.methods.cells.lanes import (
    LANES,
    STRIP,
    Cells,
    at_most,
    each,
    folded,
    log,
    log_of_folded,
    put,
    real_at,
    strip_at,
    total,
    vector_at,
)
from roomtrack.methods.cells.references import by_reference
from roomtrack.methods.cells.tuning import Tuning

ONSET_REACH = 0.5  # m added to every distance, as onsets matter more than levels
MOST_ODDS = 1e20
RANGING_SPREAD = 0.1  # m; a cluster this wide hears the range of a close talker


@by_reference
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
    for j in range(len(presence)):
        presence[j] *= (rivals.standing[j] + 0.01) / (rivals.standing[j] + 0.01 + own)
    inverses = np.empty((len(near) + 1, CELLS), np.float32)
    if without >= 0:
        presence[without] = 0
    others, present = np.flatnonzero(presence), presence.sum()
    for n, a in enumerate(near):
        heard = each(1)
        for k in others:
            heard += tuning.split_odds * presence[k] * real_at(ratios, k, a)
        put((1 + tuning.split_odds * present) / heard, inverses, n)
    joint = each(1)
    for k in others:
        part = each(tuning.rival_odds * presence[k])
        for n, a in enumerate(near):
            part *= support(rivals.hears[step, k, a], real_at(ratios, k, a) * real_at(inverses, n))
        joint += part
    share = tuning.cell_share / (1 + tuning.masking * present)
    put(share / (1 - share) * (1 + tuning.rival_odds * present) / joint, inverses, len(near))
    return inverses, share


@kernel
def support(hears: np.float32, ratio: Cells) -> Cells:
    return hears * ratio + (ONE - hears)


@kernel
def evidence_of(odds: Cells, share: float, tuning: Tuning) -> float:
    """From each cell's odds of being the talker's."""
    return float(tuning.independence * (total(log(1 + odds)) + CELLS * np.log(1 - share)))


@kernel
def join(
    ratios: np.ndarray, hears: np.ndarray, near: np.ndarray, inverses: np.ndarray, out: np.ndarray
) -> Cells:
    """Fill `out` (near + 1, CELLS) with each cluster's support, then the odds that it returns."""
    odds = real_at(inverses, len(near))
    for n, a in enumerate(near):
        own = support(hears[a], real_at(ratios, a) * real_at(inverses, n))
        put(own, out, n)
        odds = at_most(odds * own, MOST_ODDS)
    put(odds, out, len(near))
    return odds


@kernel
def scan(
    ratios: np.ndarray,
    rows_of_point: np.ndarray,
    hears: np.ndarray,
    inverses: np.ndarray,
    share: float,
    weight: float,
    evidence: np.ndarray,
) -> None:
    """Add `weight` times the `evidence` at grid points that share their clusters and rivals."""
    count, products = rows_of_point.shape[1], np.empty((len(evidence), 2, LANES), np.float32)
    for point in range(len(evidence)):
        for half in range(2):
            odds = strip_at(inverses, count, half * STRIP)
            for n in range(count):
                ratio = strip_at(ratios, rows_of_point[point, n], half * STRIP)
                odds *= support(hears[point, n], ratio * strip_at(inverses, n, half * STRIP))
            put(folded(1 + odds), products, point, half)
    nothing = f32(CELLS * np.log(1 - share))
    for point in range(len(evidence)):  # apart, or each point waits for the last one's logarithm
        evidence[point] += f32(weight) * (log_of_folded(vector_at(products, point)) + nothing)
