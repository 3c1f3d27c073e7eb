"""Giving the speaking sources ids that last, by where people were and what they sound like.

A turn is named at once and reviewed while its voice comes to be known. Memories change only when it
ends, so a wrong first guess leaves nothing behind.
"""

from collections import deque
from collections.abc import Callable, Collection, Mapping, Sequence
from math import dist, exp, hypot, inf, log

import numpy as np

from roomtrack.core.messages import Track
from roomtrack.methods.bernoulli.edge.clusters import STEP
from roomtrack.methods.bernoulli.people.accounts import Accounts, Person, after
from roomtrack.methods.bernoulli.people.habits import Habits
from roomtrack.methods.bernoulli.people.identity import Arrival, Fit
from roomtrack.methods.bernoulli.people.stored import from_text, to_text
from roomtrack.methods.bernoulli.people.turns import Sighting, Turn
from roomtrack.methods.bernoulli.people.voice import VoiceLikeness
from roomtrack.models.files import Weights

REVIEW_EVERY, SETTLED = 0.35, 6.0  # s of speech
MISSING = 0.15  # s unheard before someone can turn up as another source
TWIN_REACH = 0.7  # m within which a much stronger source takes over a turn at once
LONGEST_MEMORY = 12 * 3600.0  # s
SHOWN_PER_HEARD = 100.0  # a cough is shown for less long than a speech


class People:
    """`is_ignored` tells the places whose sound must not take the id of someone elsewhere."""

    def __init__(
        self,
        area: float,
        shown_for: float,
        habits: Habits,
        voice_model: Weights,
        new_id: Callable[[], int],
        is_ignored: Callable[[np.ndarray], bool],
    ) -> None:
        self._area, self._shown_for, self._habits = area, shown_for, habits
        self._new_id, self._is_ignored = new_id, is_ignored
        self._starts, self._ends = log(habits.starting_odds), log(habits.ending_odds)
        self._now, self._likeness = 0.0, VoiceLikeness(voice_model, habits)
        longest = max(LONGEST_MEMORY, shown_for)
        self._accounts = Accounts(area, longest, habits, self._likeness)
        self._turns: dict[int, Turn] = {}  # by the source's label
        self._ended: deque[Turn] = deque(maxlen=8)

    def step(self, time: float, sightings: Sequence[Sighting]) -> list[Track]:
        """One row for each person who is shown."""
        self._now += STEP
        seen = {each.label: each for each in sightings if each.log_odds > self._ends}
        for label in self._turns.keys() - seen.keys():
            self._close(label)
        for label, turn in self._turns.items():
            turn.add(self._now, seen[label])
        for label, sighting in seen.items():
            self._follow(label, sighting)
        return self._rows(time)

    def _follow(self, label: int, sighting: Sighting) -> None:
        turn, slid = self._turns.get(label), 0
        due = turn is not None and turn.reviewed_at + REVIEW_EVERY <= turn.heard
        if turn and turn.id and due and self._has_taken_seat(turn):
            # Either someone is on the move, or the source has slid over to whoever speaks next.
            slid = turn.id
            turn.leave_in_seat()
            self._close(label)
            turn = None
        if turn is None and (slid or (sighting.log_odds > self._starts and sighting.is_sounding)):
            continues = slid or self._just_ended_at(sighting)
            turn = self._turns[label] = Turn(self._now, sighting, self._habits, continues)
        if turn and (not turn.id or (due and turn.heard < SETTLED)):
            self._name(turn)
        if turn and due:
            turn.reviewed_at = turn.heard

    def _just_ended_at(self, sighting: Sighting) -> int:
        """Whose turn a moment ago was at this very place, or was a walk on this source; or 0."""
        gaps = {0: self._habits.same_spot}
        for turn in self._ended:
            if self._now - turn.last_heard < self._habits.moment:
                walks_on = turn.sighting.label == sighting.label and turn.walker > 0.5
                gap = hypot(*(turn.sighting.position - sighting.position)[:2])
                gaps[turn.id] = -1 if walks_on else min(gap, gaps.get(turn.id, inf))
        return min(gaps, key=lambda name: gaps[name])

    def _has_taken_seat(self, turn: Turn) -> bool:
        others = (each.memory for name, each in self._accounts.people.items() if name != turn.id)
        return any(each.walker < 0.5 and turn.has_come_to(each) for each in others)

    def _name(self, turn: Turn) -> None:
        habits, known = self._habits, self._accounts.people
        holders = {t.id: label for label, t in self._turns.items() if t.id and t is not turn}
        arrival = Arrival(turn.arrival(), self._area, habits, self._likeness)
        fits = self._fits(turn, arrival, holders)
        stranger = turn.id if turn.id not in known else 0
        cost = habits.naming_cost * (not stranger and turn.heard < habits.naming_seconds)
        fits[stranger] = arrival.as_stranger(cost)
        name = max(
            fits, key=lambda n: fits[n].log_odds + habits.second_thoughts * (0 < n == turn.id)
        )
        if name <= 0 and not turn.id and not self._has_earned_id(turn):
            return
        if name in holders:
            self._close(holders[name])
        turn.id, turn.walker = name if name > 0 else stranger or self._new_id(), fits[name].walker

    def _fits(self, turn: Turn, arrival: Arrival, holders: Mapping[int, int]) -> dict[int, Fit]:
        """For everyone who was free to speak."""
        known = dict(self._accounts.people)
        for name, label in holders.items():
            holder, before = self._turns[label], known.pop(name, None)
            if _lost_to(holder, turn):
                known[name] = after(holder, before, holder.walker)
        free = filter(lambda name: self._may_take(turn, known[name]), known)
        memories = {name: each.memory for name, each in known.items()}
        return arrival.fits(memories, free, turn.continues, self._habits.continuity)

    def _may_take(self, turn: Turn, person: Person) -> bool:
        last, habits = person.memory, self._habits
        overlaps = last.time >= turn.began + habits.overlap
        if overlaps and dist((last.x, last.y), turn.origin) >= habits.twin_reach:
            return False
        return not self._is_ignored(turn.sighting.position) or self._is_ignored(person.position)

    def _has_earned_id(self, turn: Turn) -> bool:
        """A stranger must convince for longer beside someone who speaks, whose twin they may be."""
        habits, here = self._habits, turn.sighting.position
        others = (t.sighting.position for t in self._turns.values() if t.id)
        gap = min((hypot(*(other - here)[:2]) for other in others), default=inf)
        crowding = habits.twin_conviction * exp(-((gap / habits.twin_reach) ** 2))
        return turn.conviction > habits.conviction + crowding

    def _close(self, label: int) -> None:
        turn = self._turns.pop(label)
        if turn.id:
            self._ended.append(turn)
            speaking = {each.id for each in self._turns.values()}
            busy = {id(each) for name, each in self._accounts.people.items() if name in speaking}
            self._accounts.add(
                turn, self._now, lambda each: id(each) not in busy and self._may_take(turn, each)
            )

    def _rows(self, time: float) -> list[Track]:
        speaking = {turn.id for turn in self._turns.values()}
        rows, now, shown_for = {}, self._now, self._shown_for
        for name, (memory, position, covariance, _, _) in self._accounts.people.items():
            shown = now - memory.time < min(shown_for, 1 + SHOWN_PER_HEARD * memory.heard)
            if shown and name not in speaking:
                rows[name] = Track(
                    time, name, position.copy(), np.zeros(3), covariance.copy(), False
                )
        for turn in self._turns.values():
            seen = turn.sighting
            rows[turn.id] = Track(
                time, turn.id, seen.position, seen.velocity, seen.covariance, True
            )
        return [rows[name] for name in sorted(rows) if name > 0]

    def memories(self) -> dict[int, str]:
        known = dict(self._accounts.people)
        for turn in self._turns.values():
            known[turn.id] = after(turn, known.get(turn.id), turn.walker)
        return {name: to_text(each, self._now) for name, each in known.items() if name > 0}

    def recall(self, memories: Mapping[int, str], away: float) -> None:
        people = (from_text(name, text, self._now - away) for name, text in memories.items())
        self._accounts.restore(filter(None, people), self._now)

    def forget(self, ids: Collection[int]) -> None:
        self._turns = {label: turn for label, turn in self._turns.items() if turn.id not in ids}
        self._ended.clear()
        self._accounts.forget(ids)


def _lost_to(old: Turn, new: Turn) -> bool:
    """Whether `old` has fallen silent as `new` began, or hears only the fringe of it."""
    gap = hypot(*(old.sighting.position - new.sighting.position)[:2])
    silent = old.silence > MISSING and old.last_heard < new.began + MISSING
    return silent or (gap < TWIN_REACH and new.strength > 2 * old.strength)
