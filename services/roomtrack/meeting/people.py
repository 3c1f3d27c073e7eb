"""Gathering utterances into people, by their voices and by how people move about a room.

Two groups are merged while one person explains them better than two. That weighs the voices'
likelihood ratio, and the chance of getting from each utterance's place to the next one's in time.
"""

import heapq
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np

from roomtrack.meeting.utterances import Utterance
from roomtrack.meeting.voice import Voice

# Three habits: someone who keeps their seat, who moves now and then, and who paces.
HABIT_SHARES = np.array([0.8, 0.08, 0.12])
MOVES_PER_SECOND = np.array([1 / 1500, 1 / 60, 1 / 6])
PLACE_ERRORS, PLACE_ERROR_SHARES = np.array([0.2, 0.5]), np.array([0.9, 0.1])  # m
WALKING_SPEED = 0.8  # m/s
LOST_SHARE = 1e-3  # of places, which may be anywhere
NEW_PERSON = -1.0  # log odds of one more person
OVERLAP_COST = 3.0  # log odds per second of speaking from two places at once
SAME_TRACK = 1.0  # log odds when the tracker, too, takes a move for one person's
SITTING_ODDS = 2.0  # log odds above which neighbours in time at one seat are merged first
LEAST_SECONDS = 0.8  # of speech, to be a person
SHADOW_SHARE = 0.85  # of someone's speech; if so much lies within one other's, they are an echo
LONGEST_SHADOW = 0.3  # as a share of that other's speech

START, END, FROM, TO, MOVING, TRACK = 0, 1, slice(2, 4), slice(4, 6), 6, 7


@dataclass(frozen=True, eq=False)
class _Group:
    members: list[Utterance]
    table: np.ndarray  # a row for each, in time order
    voice: Voice
    fit: float  # the log-likelihood of their places

    @property
    def seconds(self) -> float:
        return float((self.table[:, END] - self.table[:, START]).sum())


def gather(
    utterances: Sequence[Utterance], area: float, count: int | None = None
) -> list[list[Utterance]]:
    """Each person's utterances. `area` is the floor on which people may be, in square metres."""
    by_post = defaultdict(list)
    for utterance in utterances:
        table = _row(utterance)[None]
        by_post[utterance.post].append(
            _Group([utterance], table, utterance.voice, _fit(table, area))
        )
    groups = [group for own in by_post.values() for group in _sittings(own, area)]
    groups = _merged(groups, area, least_odds=0.0, fewest=1)
    found = [group for group in groups if _is_someone(group, groups)]
    if count is not None and len(found) < count:
        for fewest in range(count, len(utterances) + 1):
            groups = _merged([g for own in by_post.values() for g in own], area, 0.0, fewest)
            found = [group for group in groups if _is_someone(group, groups)]
            if len(found) >= count or fewest > 2 * count + 4:
                break
    if count is not None:
        found = _merged(found, area, -np.inf, count)
    found.sort(key=lambda group: group.table[0, START])
    return [sorted(group.members, key=lambda each: each.start) for group in found]


def _row(utterance: Utterance) -> np.ndarray:
    post, ends = utterance.post, np.array([utterance.start, utterance.end])
    places = post.places[post.stride_at(ends), :2]
    nearest = post.sightings[int(np.abs(post.spans - ends).sum(axis=1).argmin())]
    return np.array([*ends, *places.ravel(), post.moving, nearest.track])


def _fit(table: np.ndarray, area: float) -> float:
    seconds, moving = table[:, END] - table[:, START], table[:, MOVING] > 0
    gaps = table[1:, START] - np.maximum.accumulate(table[:-1, END])
    squares = np.square(table[1:, FROM] - table[:-1, TO]).sum(axis=1)
    stayed = _bell(squares[:, None], PLACE_ERRORS**2) @ PLACE_ERROR_SHARES
    reach = PLACE_ERRORS[-1] ** 2 + np.square(WALKING_SPEED * np.maximum(gaps, 0)) / 2
    moved = np.maximum(_bell(squares, reach), np.exp(-((squares / reach / 6) ** 2)) / area)
    moved *= np.exp(SAME_TRACK * (table[1:, TRACK] == table[:-1, TRACK]))
    staying = np.exp(-np.outer(MOVES_PER_SECOND, np.maximum(gaps, 0) + 0.5))
    staying[:, moving[1:] | moving[:-1]] *= 0.5
    steps = np.log(staying * stayed + (1 - staying) * moved + LOST_SHARE / area).sum(axis=1)
    walked = np.square(table[:, FROM] - table[:, TO]).sum(axis=1) > 1
    habits = steps - MOVES_PER_SECOND * seconds[~moving].sum()
    habits += np.log(MOVES_PER_SECOND / MOVES_PER_SECOND[-1]) * (0.3 * moving + 0.7 * walked).sum()
    at_once = np.minimum(np.maximum(-gaps, 0), seconds[1:]) @ (1 - np.exp(-squares / 2))
    fit = np.logaddexp.reduce(habits + np.log(HABIT_SHARES)) - OVERLAP_COST * at_once
    return float(fit + NEW_PERSON - np.log(area))


def _bell(squares: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return np.asarray(np.exp(-squares / (2 * variance)) / (2 * np.pi * variance))


def _joined(one: _Group, other: _Group, area: float) -> _Group:
    table = np.vstack([one.table, other.table])
    table = table[table[:, START].argsort()]
    return _Group(one.members + other.members, table, one.voice + other.voice, _fit(table, area))


def _odds(one: _Group, other: _Group, area: float) -> float:
    return _joined(one, other, area).fit - one.fit - other.fit + one.voice.likeness(other.voice)


def _sittings(groups: list[_Group], area: float) -> list[_Group]:
    """One seat's utterances in runs, broken where the voice may have changed."""
    groups = list(groups)
    odds = [_odds(*pair, area) for pair in pairwise(groups)]
    while odds and max(odds) > SITTING_ODDS:
        at = int(np.argmax(odds))
        groups[at : at + 2] = [_joined(groups[at], groups[at + 1], area)]
        del odds[at]
        for near in range(max(at - 1, 0), min(at + 1, len(odds))):
            odds[near] = _odds(groups[near], groups[near + 1], area)
    return groups


def _merged(groups: list[_Group], area: float, least_odds: float, fewest: int) -> list[_Group]:
    left = dict(enumerate(groups))
    queue = [(-_odds(left[a], left[b], area), a, b) for a, b in combinations(left, 2)]
    heapq.heapify(queue)
    while queue and len(left) > fewest:
        against, a, b = heapq.heappop(queue)
        if -against < least_odds:
            break
        if a in left and b in left:
            number = max(left) + 1
            group = _joined(left.pop(a), left.pop(b), area)
            for other_number, other in left.items():
                heapq.heappush(queue, (-_odds(other, group, area), other_number, number))
            left[number] = group
    return list(left.values())


def _is_someone(group: _Group, everyone: Sequence[_Group]) -> bool:
    starts, ends = group.table[:, START, None], group.table[:, END, None]
    for other in everyone:
        shared = np.minimum(ends, other.table[:, END]) - np.maximum(starts, other.table[:, START])
        covered = np.maximum(shared, 0).sum() > SHADOW_SHARE * group.seconds
        if covered and group.seconds < LONGEST_SHADOW * other.seconds:
            return False
    return group.seconds >= LEAST_SECONDS
