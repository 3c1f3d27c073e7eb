"""Rival accounts of who took each finished turn: multiple hypotheses, as in Reid 1979.

One turn seldom shows whether it was a stranger's or that of someone who has moved, but the next
few do. Rows once written stay as they are. What is mended is the memory that names later turns.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from heapq import nlargest
from math import log
from typing import NamedTuple

import numpy as np

from roomtrack.methods.cells.people.identity import Arrival, Memory, prior_odds
from roomtrack.methods.cells.people.turns import Turn
from roomtrack.methods.cells.tuning import Habits

MOST_ACCOUNTS = 12
OUTDONE = 7.0  # nats behind the best, at which an account is dropped
OPEN_TURNS = 16  # after so many more, whose a turn was is settled
MOST_REMEMBERED = 64
KEPT_PER_HEARD = 3000.0  # a cough is forgotten sooner than a speech
STRANGER = 0


class Person(NamedTuple):
    memory: Memory
    position: np.ndarray  # (3,), where they are shown while silent
    covariance: np.ndarray
    shown_as: Mapping[int, float]  # s of speech under each id
    last_id: int


class _Account(NamedTuple):
    log_weight: float
    people: Mapping[int, Person]  # by the number of their first turn
    takers: tuple[int, ...]  # of the latest turns


class Accounts:
    """`people` are the likeliest account's, by id. Whoever has no id yet has a negative one."""

    def __init__(self, area: float, longest_memory: float, habits: Habits) -> None:
        self._area, self._longest_memory, self._habits = area, longest_memory, habits
        self._accounts, self._turns = [_Account(0.0, {}, ())], 0
        self.people: dict[int, Person] = {}

    def restore(self, people: Iterable[Person], now: float) -> None:
        everyone = dict(enumerate([*self.people.values(), *people], 1))
        self._turns = len(everyone)
        self._keep([_Account(0.0, self._without_forgotten(everyone, now), ())])

    def forget(self, ids: Collection[int]) -> None:
        """The rival accounts go too, as they may hold the same turns under other people."""
        people = self._accounts[0].people.items()
        kept = {key: each for key, each in people if each.shown_as.keys().isdisjoint(ids)}
        self._keep([_Account(0.0, kept, ())])

    def add(self, turn: Turn, now: float, may_be: Callable[[Person], bool]) -> None:
        """`may_be` tells who could have taken the turn."""
        self._turns += 1
        arrival, branches = Arrival(turn.arrival(), self._area, self._habits), []
        for account in self._accounts:
            known = {key: each.memory for key, each in account.people.items()}
            free = [key for key, each in account.people.items() if may_be(each)]
            last = [key for key in free if account.people[key].last_id == turn.continues]
            just_there = max(last, key=lambda key: known[key].time, default=None)
            fits = arrival.fits(known, free, just_there, self._habits.account_continuity)
            fits[STRANGER] = arrival.as_stranger(self._habits.account_cost)
            rest = 1 + sum(prior_odds(known[key], self._habits) for key in free)
            weight = account.log_weight - log(rest)
            branches += [(weight + f.log_odds, account, key, f.walker) for key, f in fits.items()]
        best = nlargest(MOST_ACCOUNTS, branches, key=lambda branch: branch[0])
        accounts = []
        for weight, account, key, walker in best:
            if (behind := weight - best[0][0]) > -OUTDONE:
                taker = key or self._turns
                people = {**account.people, taker: after(turn, account.people.get(key), walker)}
                takers = (*account.takers[-OPEN_TURNS:], taker)
                accounts.append(_Account(behind, self._without_forgotten(people, now), takers))
        self._keep(accounts)

    def _keep(self, accounts: list[_Account]) -> None:
        settled = accounts[0].takers[:-OPEN_TURNS]
        self._accounts = [each for each in accounts if each.takers[:-OPEN_TURNS] == settled]
        self.people = _by_id(accounts[0].people)

    def _without_forgotten(self, people: Mapping[int, Person], now: float) -> dict[int, Person]:
        until = {
            key: each.memory.time + min(KEPT_PER_HEARD * each.memory.heard, self._longest_memory)
            for key, each in people.items()
        }
        kept = nlargest(MOST_REMEMBERED, until, key=lambda key: until[key])
        return {key: people[key] for key in kept if until[key] >= now}


def after(turn: Turn, before: Person | None, walker: float) -> Person:
    """Someone as they are once they have taken the turn."""
    memory = turn.departure(before.memory if before else None, walker)
    shown_as = dict(before.shown_as) if before else {}
    shown_as[turn.id] = shown_as.get(turn.id, 0.0) + turn.heard
    position = np.array([memory.x, memory.y, turn.sighting.position[2]])
    return Person(memory, position, turn.sighting.covariance, shown_as, turn.id)


def _by_id(people: Mapping[int, Person]) -> dict[int, Person]:
    """Each id goes to whoever has spoken longest under it."""
    claims = [(s, name, key) for key, each in people.items() for name, s in each.shown_as.items()]
    names: dict[int, int] = {}
    for _, name, key in sorted(claims, reverse=True):
        if key not in names and name not in names.values():
            names[key] = name
    return {names.get(key, -key): each for key, each in people.items()}
