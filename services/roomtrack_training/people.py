"""Fit the voice model, and score the habits by which turns are named."""

from collections import Counter
from collections.abc import Sequence
from itertools import combinations, count
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.optimize import linear_sum_assignment, nnls

from roomtrack.methods.bernoulli.edge.clusters import STEP
from roomtrack.methods.bernoulli.fusion.tracker import FusionModels
from roomtrack.methods.bernoulli.people import voice
from roomtrack.methods.bernoulli.people.habits import Habits
from roomtrack.methods.bernoulli.people.people import People
from roomtrack.methods.bernoulli.people.sightings import sightings_of
from roomtrack.methods.bernoulli.people.turns import Sighting, Turn
from roomtrack.models.files import Weights
from roomtrack_training.replays import Case, replay, talkers_due

SPARE_ID_COST = 0.1  # the identity F1 that one more id for each person is worth
LEAST_HEARD, SHRINKAGE = 0.3, 0.15
LEAST_VARIANCES = 0.02, 0.05, 0.0


class Sighted(NamedTuple):
    """A replay, as the people see it."""

    area: float
    steps: list[list[Sighting]]
    talkers: list[dict[int, int]]  # by step and track's label, where it follows one
    due: np.ndarray  # (steps, talkers): who must be reported
    allowed: np.ndarray  # and who may be


def sighted(case: Case, models: FusionModels) -> Sighted:
    played, talkers = replay(case, models), []
    for sources, owners in zip(played.steps, played.owners, strict=True):
        pairs = zip(sources.labels.tolist() if sources else (), owners.tolist(), strict=True)
        talkers.append({label: k for label, k in pairs if 0 <= k < played.truth.talkers})
    return Sighted(
        played.area, [*map(sightings_of, played.steps)], talkers, *talkers_due(played.truth)
    )


def fit_voice(rooms: Sequence[Sighted], start: Weights) -> Weights:
    """A linear discriminant of pairs of turns from one room. With too few, `start` stays."""
    pairs = [
        (one == other, a[1] - b[1], 1 / (a[0] + 1e-9) + 1 / (b[0] + 1e-9))
        for room in rooms
        for (one, a), (other, b) in combinations(_voices(room), 2)
    ]
    axes, variances = start["axes"].copy(), start["variances"].copy()
    same, gaps, scarcities = (np.array([pair[n] for pair in pairs]) for n in range(3))
    for part in voice.PARTS if pairs else ():
        scarcity = scarcities[:, part.start]
        usable = scarcity < 1 / LEAST_HEARD
        if min((usable & same).sum(), (usable & ~same).sum()) < 10 * voice.ENTRIES:
            continue
        within, between = (
            np.atleast_2d(np.cov(gaps[usable & rows, part].T)) for rows in (same, ~same)
        )
        floor = SHRINKAGE * np.median(within.diagonal()) * np.eye(len(within))
        axes[part, part] = eigh(between + floor, within + floor)[1]
        weights = usable / (1 + scarcity)
        terms = np.column_stack([scarcity**0, scarcity, ~same]) * weights[:, None]
        for entry, squares in enumerate(np.square(gaps[:, part] @ axes[part, part]).T, part.start):
            variances[:, entry] = nnls(terms, squares * weights)[0] + LEAST_VARIANCES
    return {"axes": axes, "variances": variances}


def first_voice_weights() -> Weights:
    """To these, all voices are alike."""
    variances = np.outer([1, 1, 0], np.ones(voice.ENTRIES))
    return {"axes": np.eye(voice.ENTRIES, dtype="f"), "variances": variances.astype("f")}


def _voices(room: Sighted) -> list[tuple[int, np.ndarray]]:
    turns: dict[tuple[int, int], Turn] = {}
    for step, (sightings, talkers) in enumerate(zip(room.steps, room.talkers, strict=True)):
        for each in sightings:
            if each.label in talkers and each.log_odds > 0:
                if turn := turns.get(key := (talkers[each.label], each.label)):
                    turn.add(step * STEP, each)
                else:
                    turns[key] = Turn(step * STEP, each, Habits())
    return [(talker, turn.voice) for (talker, _), turn in turns.items()]


def naming_cost(habits: Habits, rooms: Sequence[Sighted], voices: Weights) -> float:
    """The shortfalls of identity F1 and of detection F1, and the spare ids."""
    return float(np.mean([_naming_cost(habits, room, voices) for room in rooms]))


def _naming_cost(habits: Habits, room: Sighted, voices: Weights) -> float:
    people = People(room.area, 1.0, habits, voices, count(1).__next__, lambda _: False)
    hits: Counter[tuple[int, int]] = Counter()
    ids, rows = set(), 0
    for step, (sightings, talkers) in enumerate(zip(room.steps, room.talkers, strict=True)):
        talker_at = {id(each.position): talkers.get(each.label, -1) for each in sightings}
        for row in people.step(0, sightings):
            if row.active:
                talker = talker_at[id(row.position)]
                is_due = talker >= 0 and room.due[step, talker]
                ids.add(row.id)
                hits[talker, row.id] += bool(is_due)
                rows += is_due or talker < 0 or not room.allowed[step, talker]
    if not ids or not room.due.any():
        return 1.0
    table = np.array([[hits[talker, name] for name in ids] for talker in range(room.due.shape[1])])
    kept, spoke = (
        table[linear_sum_assignment(table, maximize=True)].sum(),
        room.due.any(axis=0).sum(),
    )
    shortfall = 3 - 2 * (kept + 2 * table.sum()) / (room.due.sum() + rows)
    return float(shortfall + SPARE_ID_COST * max(len(ids) / spoke - 1, 0))
