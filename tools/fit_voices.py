"""Fit the model that tells voices apart.

    python -m tools.fit_voices VOICES [--sounds FOLDER] [--rooms N] [--cache FOLDER]

The likelihood ratios are calibrated on speakers whom the projection has not heard.
"""

from collections import defaultdict
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.linalg import eigh
from scipy.optimize import minimize

from roomtrack.meeting.network import FITTED
from roomtrack.meeting.voice import describe, log_ratios
from tools.meeting_examples import gathered

DIMENSIONS, FOLDS = 24, 5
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


def main() -> None:
    rows = [
        (
            *describe(turn.frames),
            str(turn.speaker),
            turn.speaker[0],
            f"{room}.{example.arrays}",
            turn.post,
        )
        for room, found in enumerate(gathered(__doc__))
        for example in found
        for turn in example.turns
    ]
    columns = [np.array(each) for each in zip(*(r for r in rows if r[1] > SHORTEST), strict=True)]
    turns = Turns(*columns[:3], *(np.unique(each, return_inverse=True)[1] for each in columns[3:]))
    rng = np.random.default_rng(0)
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
    print(f"{len(same)} pairs of unheard speakers in one room: Cllr {best.fun:.3f}", np.exp(best.x))
    for least in (0, 1, 3):
        chosen = seconds.min(axis=1) > least
        rate = equal_error_rate(ratios(best.x)[chosen], same[chosen])
        print(f"with over {least} s of clear speech each: equal error rate {rate:.3f}")
    centre, projection, spread = discriminants(turns, np.ones(len(turns.seconds), bool))
    FITTED.mkdir(exist_ok=True)
    np.savez(FITTED / "voices.npz", centre=centre, projection=projection, **model(best.x, spread))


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
    for turn in np.flatnonzero(unheard):
        sides[turns.rooms[turn]][turns.speakers[turn], turns.posts[turn], rng.integers(2)].append(
            turn
        )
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


def equal_error_rate(scores: np.ndarray, same: np.ndarray) -> float:
    same = same[scores.argsort()]
    misses, alarms = np.cumsum(same) / same.sum(), 1 - np.cumsum(~same) / (~same).sum()
    return float(np.maximum(misses, alarms).min())


if __name__ == "__main__":
    main()
