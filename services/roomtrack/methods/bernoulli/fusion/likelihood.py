"""A track's likelihood ratio, with the clusters joined cell by cell.

One talker mostly dominates a cell at all nearby clusters at once, so their ratios multiply before
any sum over cells. A cluster may instead hear a rival, which is any other track; without that case,
ghosts would appear where bearings cross. A talker at x then has

    evidence(x) = Σ cells log(1 − share + share · Π clusters support(x) / the rivals' Π),
    support(x) = hears · ratio(x) / what the cluster hears without them + 1 − hears.

Taking the rivals as given is what makes the likelihood separate into one ratio for each track.
"""

from typing import NamedTuple

import numpy as np

from roomtrack.core.fastmath import ONE, ZERO, f32, fast_log
from roomtrack.jit import kernel
from roomtrack.methods.bernoulli.edge.clusters import CELLS
from roomtrack.methods.bernoulli.fusion.matching import MOST_ODDS, Match
from roomtrack.methods.bernoulli.fusion.numbers import Numbers

USUAL_HEARING = f32(0.7)
SENIORITY = 0.05  # existence that the older of two tracks is let off
LEAST_PRESENCE = 0.02


class Likelihood(NamedTuple):
    """By track. The slope and curvature in each bearing are its position measurement."""

    evidence: np.ndarray  # the log ratio, before the network calibrates it
    slopes: np.ndarray  # (near, 3)
    curvatures: np.ndarray  # (near, 3, 3)
    owned: np.ndarray  # (CELLS,): the chance that each cell is this track's
    heard: np.ndarray  # (near, CELLS): and that a cluster hears the track in it
    agreement: np.ndarray  # (near, 2): cells that the other clusters give it, and its support there


def likelihood_of(
    match: Match, near: np.ndarray, rivals: Match, presence: np.ndarray, numbers: Numbers
) -> Likelihood:
    """`presence` (tracks, rivals) says how far each rival counts against each track, 0 to 1."""
    return Likelihood(*_join(match, near, rivals.ratios, rivals.hears, presence, numbers))


@kernel
def squashed(evidence: float) -> float:
    """To about unit size, for a network."""
    return float(0.5 * np.arcsinh(evidence / 4))


@kernel
def rivalry(heard: np.ndarray, existence: np.ndarray, plan: np.ndarray, reach: float) -> np.ndarray:
    """The `presence` of tracks as each other's rivals. They are in order of birth.

    A doubtful track counts for little against a sure one. Within `reach`, the lesser of two does
    not count at all, or twins would share out one talker.
    """
    presence = np.zeros((len(heard), len(heard)))
    for t in range(len(heard)):
        for k in range(len(heard)):
            weight = heard[k] * existence[k] * min(existence[k] / (existence[t] + 1e-9), 1.0)
            if existence[k] < existence[t] + (SENIORITY if k > t else -SENIORITY):
                square = (plan[t, 0] - plan[k, 0]) ** 2 + (plan[t, 1] - plan[k, 1]) ** 2
                weight *= 1 - np.exp(-((square / reach**2) ** 2))
            presence[t, k] = weight if k != t and weight > LEAST_PRESENCE else 0.0
    return presence


@kernel
def against(
    ratios: np.ndarray, hears: np.ndarray, presence: np.ndarray, near: np.ndarray, numbers: Numbers
) -> tuple[np.ndarray, float]:
    """(near + 1, CELLS): one over what each cluster hears of the rivals, then a cell's prior odds.

    And the evidence where no cell is the track's.
    """
    inverses, part = np.ones((len(near) + 1, CELLS), np.float32), np.empty(CELLS, np.float32)
    present = 0.0
    for k in range(len(presence)):
        present += presence[k]
        for n in range(len(near) if presence[k] else 0):
            a, odds = near[n], f32(numbers.split_odds * presence[k])
            for c in range(CELLS):
                inverses[n, c] += odds * ratios[k, a, c]
    for n in range(len(near)):
        for c in range(CELLS):
            inverses[n, c] = f32(1 + numbers.split_odds * present) / inverses[n, c]
    for k in range(len(presence)):
        if presence[k]:
            for c in range(CELLS):
                part[c] = numbers.rival_odds * presence[k]
            for n in range(len(near)):
                a, chance = near[n], hears[k, near[n]]
                for c in range(CELLS):
                    part[c] *= chance * ratios[k, a, c] * inverses[n, c] + (ONE - chance)
            for c in range(CELLS):
                inverses[len(near), c] += min(part[c], MOST_ODDS)
    share = numbers.cell_share / (1 + numbers.masking * present)
    prior = f32(share / (1 - share) * (1 + numbers.rival_odds * present))
    for c in range(CELLS):
        inverses[len(near), c] = prior / inverses[len(near), c]
    return inverses, CELLS * np.log(1 - share)


@kernel
def _join(
    match: Match,
    near: np.ndarray,
    rival_ratios: np.ndarray,
    rival_hears: np.ndarray,
    presence: np.ndarray,
    numbers: Numbers,
) -> tuple[np.ndarray, ...]:
    _, _, ratios, hears, cell_slopes, cell_curvatures, certainties = match
    count, clusters = near.shape
    evidence, agreement = np.empty(count), np.empty((count, clusters, 2))
    slopes, curvatures = np.empty((count, clusters, 3)), np.empty((count, clusters, 3, 3))
    owned, supports = np.empty((count, CELLS), np.float32), np.empty((clusters, CELLS), np.float32)
    odds, firm = np.empty(CELLS, np.float32), np.empty(CELLS, np.float32)
    heard = np.empty((count, clusters, CELLS), np.float32)
    for t in range(count):
        inverses, evidence[t] = against(rival_ratios, rival_hears, presence[t], near[t], numbers)
        for c in range(CELLS):
            odds[c] = inverses[clusters, c]
        for n in range(clusters):
            a, chance = near[t, n], hears[t, near[t, n]]
            for c in range(CELLS):
                supports[n, c] = chance * ratios[t, a, c] * inverses[n, c] + (ONE - chance)
                odds[c] = min(odds[c] * supports[n, c], MOST_ODDS)
        summed = ZERO
        for c in range(CELLS):
            summed += fast_log(ONE + odds[c])
            owned[t, c] = odds[c] / (ONE + odds[c])
        evidence[t] += summed
        for n in range(clusters):
            a, chance, cells, support = near[t, n], hears[t, near[t, n]], ZERO, ZERO
            own = heard[t, n]
            for c in range(CELLS):
                own[c] = owned[t, c] * (ONE - (ONE - chance) / supports[n, c])
                firm[c] = own[c] * (f32(numbers.doubtful_curvature) + own[c] * certainties[t, n, c])
                given = (odds[c] / (supports[n, c] + odds[c])) ** 2
                fit = USUAL_HEARING * (ratios[t, a, c] * inverses[n, c] - ONE)
                cells, support = cells + given, support + given * fast_log(ONE + fit)
            agreement[t, n, 0], agreement[t, n, 1] = cells, support
            for i in range(3):
                summed = ZERO
                for c in range(CELLS):
                    summed += own[c] * cell_slopes[t, n, i, c]
                slopes[t, n, i] = summed
                for j in range(i + 1):
                    summed, entry = ZERO, i * (i + 1) // 2 + j
                    for c in range(CELLS):
                        summed += firm[c] * cell_curvatures[t, n, entry, c]
                    curvatures[t, n, i, j] = curvatures[t, n, j, i] = summed
    return evidence, slopes, curvatures, owned, heard, agreement


@kernel
def scan(
    ratios: np.ndarray, codes: np.ndarray, hears: np.ndarray, inverses: np.ndarray, out: np.ndarray
) -> None:
    """Add the evidence of grid points that share their near clusters, and so their `inverses`."""
    clusters, odds = codes.shape[1], np.empty(CELLS, np.float32)
    for point in range(len(out)):
        for c in range(CELLS):
            odds[c] = inverses[clusters, c]
        for n in range(clusters):
            code, chance = codes[point, n], hears[point, n]
            for c in range(CELLS):
                odds[c] *= chance * ratios[code, c] * inverses[n, c] + (ONE - chance)
        summed = ZERO
        for c in range(CELLS // 2):  # two cells to a logarithm
            first, second = min(odds[c], MOST_ODDS), min(odds[CELLS // 2 + c], MOST_ODDS)
            summed += fast_log((ONE + first) * (ONE + second))
        out[point] += summed
