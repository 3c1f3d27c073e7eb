"""Fit the model that tells voices apart.

The likelihood ratios are calibrated on speakers whom the projection has not heard.
"""

import logging
from collections import defaultdict
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.linalg import eigh
from scipy.optimize import minimize

from roomtrack.meeting.voice import DIMENSIONS, describe, log_ratios
from roomtrack.models.files import Weights
from roomtrack_training.meetings.examples import Example

log = logging.getLogger(__name__)

FOLDS, FEWEST_TURNS = 5, 400
SHRINKAGE = 0.1  # of the scatter within speakers, towards its diagonal
SHORTEST, LONG_ENOUGH = 0.2, 3.0  # s of clear speech, to count at all and to count in full


@dataclass
class Turns:
    descriptions: np.ndarray
    seconds: np.ndarray
    murk: np.ndarray
    speakers: np.ndarray
    files: np.ndarray
    rooms: np.ndarray
    posts: np.ndarray


def fit_voices(start: Weights, rooms: list[list[Example]], rng: np.random.Generator) -> Weights:
    """With too few turns or speakers, `start` stays."""
    rows = [
        (
            *describe(turn.frames),
            str(turn.speaker),
            turn.speaker[0],
            f"{room}.{example.arrays}",
            turn.post,
        )
        for room, found in enumerate(rooms)
        for example in found
        for turn in example.turns
    ]
    rows = [row for row in rows if row[1] > SHORTEST]
    if len(rows) < FEWEST_TURNS or len({row[4] for row in rows}) < 2 * FOLDS:
        return start
    columns = [np.array(each) for each in zip(*rows, strict=True)]
    turns = Turns(*columns[:3], *(np.unique(each, return_inverse=True)[1] for each in columns[3:]))
    trials = []
    for _ in range(4):
        folds = rng.permutation(turns.files.max() + 1)[turns.files] % FOLDS
        trials += [trials_of(turns, folds == fold, rng) for fold in range(FOLDS)]
    embeddings, seconds, spreads, moved, same = (
        np.concatenate(each) for each in zip(*trials, strict=True)
    )

    # Two people seldom speak from one post. Pairs from two stand in, though they are easier.
    kinds = [same & moved, same & ~moved, ~same, ~same]
    moved[~same] = rng.random((~same).sum()) < 0.5

    def model(logs: np.ndarray, spreads: np.ndarray) -> dict[str, np.ndarray]:
        scale, exponent, trust, *nuisances = np.exp(logs)
        return {
            "speakers": scale * spreads**exponent,
            "trust": trust,
            "nuisances": np.array(nuisances),
        }

    def ratios(logs: np.ndarray) -> np.ndarray:
        return log_ratios(embeddings.swapaxes(0, 1), seconds.T, moved, model(logs, spreads))

    def cost(logs: np.ndarray) -> float:
        """Cllr, in bits: 1 is a coin's."""
        losses = np.logaddexp(0, np.where(same, -1, 1) * ratios(logs))
        return np.mean([losses[kind].mean() for kind in kinds if kind.any()]) / np.log(2)

    best = minimize(
        cost, np.log([0.5, 1, 0.7, 0.3, 0.2, 0.1, 0.3, 3]), method="L-BFGS-B", bounds=[(-5, 4)] * 8
    )
    log.info("%d pairs of unheard speakers: Cllr %.3f", len(same), best.fun)
    centre, projection, spread = discriminants(turns, np.ones(len(turns.seconds), bool))
    return {"centre": centre, "projection": projection, **model(best.x, spread)}


def discriminants(turns: Turns, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The centre, the projection, and the variance between speakers along each of its axes."""
    vectors, weights = turns.descriptions[chosen], np.minimum(turns.seconds[chosen], LONG_ENOUGH)

    def within(labels: np.ndarray) -> np.ndarray:
        groups = np.unique(labels[chosen], return_inverse=True)[1]
        totals = np.bincount(groups, weights)
        means = (np.eye(len(totals))[groups].T * weights) @ vectors / totals[:, None]
        offsets = vectors - means[groups]
        return (offsets.T * weights) @ offsets / (weights @ (1 - weights / totals[groups]))

    anywhere = within(turns.speakers)
    # Voices are only ever compared within a room, so what differs between rooms counts half.
    nuisance = (anywhere + within(turns.speakers * (turns.rooms.max() + 1) + turns.rooms)) / 2
    nuisance += SHRINKAGE * np.diag(np.diag(nuisance) + 1e-6)
    spreads, axes = eigh(within(0 * turns.speakers) - anywhere, nuisance)
    kept = slice(-1, -DIMENSIONS - 1, -1)
    return weights @ vectors / weights.sum(), axes[:, kept], np.maximum(spreads[kept], 1e-3)


def trials_of(turns: Turns, unheard: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    """Pairs from one room. Each side is some of one speaker's turns at one post."""
    centre, projection, spread = discriminants(turns, ~unheard)
    embeddings = np.column_stack([(turns.descriptions - centre) @ projection, turns.murk])
    sides: dict[int, dict[tuple[int, ...], list[int]]] = defaultdict(lambda: defaultdict(list))
    for turn in np.flatnonzero(unheard).tolist():
        sides[turns.rooms[turn]][
            turns.speakers[turn], turns.posts[turn], int(rng.integers(2))
        ].append(turn)
    trials = []
    for room in sides.values():
        for one, other in combinations(room, 2):
            pair = room[one], room[other]
            means = [np.average(embeddings[own], 0, turns.seconds[own]) for own in pair]
            trials.append(
                (
                    means,
                    [turns.seconds[own].sum() for own in pair],
                    spread,
                    one[1] != other[1],
                    one[0] == other[0],
                )
            )
    return [np.array(column) for column in zip(*trials, strict=True)]
