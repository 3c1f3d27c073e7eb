"""Giving the speaking sources ids that last, by where people were and what they sound like.

A turn is named at once and reviewed while its voice comes to be known. A person's memory changes
only when their turn ends, so a wrong first guess leaves nothing behind.
"""

import json
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from math import exp, hypot, inf

import numpy as np

from roomtrack.core.messages import Track
from roomtrack.methods.cells.edge.clusters import STEP
from roomtrack.methods.cells.people.identity import Fit, Memory, fit
from roomtrack.methods.cells.people.turns import Sighting, Turn
from roomtrack.methods.cells.people.voice import ENTRIES, compile_voices
from roomtrack.methods.cells.tuning import Habits

STARTS, ENDS = 0.3, -0.5  # the judge's log odds
REVIEW_EVERY, SETTLED = 0.3, 6.0  # s of speech
MISSING = 0.2  # s unheard before someone can turn up as another source
TWIN_REACH = 0.7  # m within which a more vigorous source takes over a turn at once
MOMENT, SAME_SPOT = 1.5, 0.35  # s and m, within which a turn goes on from an earlier one
MOST_REMEMBERED = 64
LONGEST_MEMORY = 12 * 3600.0  # s
SHOWN_PER_HEARD, KEPT_PER_HEARD = 100.0, 3000.0  # a cough is forgotten sooner than a speech
MEMORY_VERSION = 1


class People:
    """`is_ignored` tells the places whose sound must not take the id of someone elsewhere."""

    def __init__(
        self,
        area: float,
        shown_for: float,
        habits: Habits,
        new_id: Callable[[], int],
        is_ignored: Callable[[np.ndarray], bool],
    ) -> None:
        self._area, self._shown_for, self._habits = area, shown_for, habits
        self._new_id, self._is_ignored = new_id, is_ignored
        self._now = 0.0
        compile_voices()
        self._memories: dict[int, Memory] = {}
        self._last_seen: dict[int, tuple[np.ndarray, np.ndarray]] = {}  # position and covariance
        self._turns: dict[int, Turn] = {}  # by the source's serial
        self._ended: deque[Turn] = deque(maxlen=8)

    def step(self, time: float, sightings: Sequence[Sighting]) -> list[Track]:
        """`sightings` need hold only the sources above ENDS."""
        self._now += STEP
        seen = {each.serial: each for each in sightings if each.log_odds > ENDS}
        for serial in self._turns.keys() - seen.keys():
            self._close(serial)
        for serial, turn in self._turns.items():
            turn.add(self._now, seen[serial])
        for serial, sighting in seen.items():
            self._follow(serial, sighting)
        return self._rows(time)

    def _follow(self, serial: int, sighting: Sighting) -> None:
        turn, slid = self._turns.get(serial), 0
        due = turn is not None and turn.reviewed_at + REVIEW_EVERY <= turn.heard
        if turn and turn.id and due and self._has_taken_seat(turn):
            # Either someone is on the move, or the source has slid over to whoever speaks next.
            slid = turn.id
            self._close(serial, at_seat=turn.first_seat is not None)
            turn = None
        if turn is None and (slid or (sighting.log_odds > STARTS and sighting.silence < MISSING)):
            continues = slid or self._just_ended_at(sighting)
            turn = self._turns[serial] = Turn(self._now, sighting, self._habits, continues)
        if turn and (not turn.id or (due and turn.heard < SETTLED)):
            self._name(turn)
        if turn and due:
            turn.reviewed_at = turn.heard

    def _just_ended_at(self, sighting: Sighting) -> int:
        """Whose turn a moment ago was at this very place, or was a walk on this source; or 0."""
        gaps = {0: SAME_SPOT}
        for turn in self._ended:
            if self._now - turn.last_heard < MOMENT:
                walks_on = turn.sighting.serial == sighting.serial and turn.walker > 0.5
                gap = hypot(*(turn.sighting.position - sighting.position)[:2])
                gaps[turn.id] = -1 if walks_on else min(gap, gaps.get(turn.id, inf))
        return min(gaps, key=lambda name: gaps[name])

    def _has_taken_seat(self, turn: Turn) -> bool:
        others = (each for name, each in self._memories.items() if name != turn.id)
        return any(each.walker < 0.5 and turn.has_come_to(each) for each in others)

    def _name(self, turn: Turn) -> None:
        habits = self._habits
        holders = {t.id: serial for serial, t in self._turns.items() if t.id and t is not turn}
        fits = self._fits(turn, holders)
        stranger = turn.id if turn.id not in self._memories else 0
        cost = habits.naming_cost * (not stranger and turn.heard < habits.naming_seconds)
        fits[stranger] = Fit(-cost, turn.arrival().walker)
        name = max(
            fits, key=lambda n: fits[n].log_odds + habits.second_thoughts * (0 < n == turn.id)
        )
        if not name and not turn.id and not self._has_earned_id(turn):
            return
        if name in holders:
            self._close(holders[name])
        if stranger and name != stranger:
            del self._last_seen[stranger]
        turn.id, turn.walker = name or self._new_id(), fits[name].walker
        self._last_seen.setdefault(turn.id, (turn.sighting.position, turn.sighting.covariance))

    def _fits(self, turn: Turn, holders: Mapping[int, int]) -> dict[int, Fit]:
        """For everyone who was free to speak."""
        habits, known = self._habits, dict(self._memories)
        for name, serial in holders.items():
            known.pop(name, None)
            if _lost_to(self._turns[serial], turn):
                known[name] = self._turns[serial].departure(self._memories.get(name))
        new, seats = turn.arrival(), list(known.values())
        ignored = self._is_ignored(turn.sighting.position)
        fits = {
            name: fit(new, old, seats, self._area, habits)
            for name, old in known.items()
            if (old.time < turn.began + habits.overlap or _gap(old, new) < habits.twin_reach)
            and (not ignored or self._is_ignored(self._last_seen[name][0]))
        }
        if turn.continues in fits:
            log_odds, walker = fits[turn.continues]
            fits[turn.continues] = Fit(max(log_odds, 0) + habits.continuity, walker)
        return fits

    def _has_earned_id(self, turn: Turn) -> bool:
        """A stranger must convince for longer beside someone who speaks, whose twin they may be."""
        habits, here = self._habits, turn.sighting.position
        others = (t.sighting.position for t in self._turns.values() if t.id)
        gap = min((hypot(*(other - here)[:2]) for other in others), default=inf)
        crowding = habits.twin_conviction * exp(-((gap / habits.twin_reach) ** 2))
        return turn.conviction > habits.conviction + crowding

    def _close(self, serial: int, at_seat: bool = False) -> None:
        turn = self._turns.pop(serial)
        if turn.id:
            self._ended.append(turn)
            memory = self._memories[turn.id] = turn.departure(self._memories.get(turn.id), at_seat)
            position = np.array([memory.x, memory.y, turn.sighting.position[2]])
            self._last_seen[turn.id] = position, turn.sighting.covariance
            self._forget()

    def _forget(self) -> None:
        def time_left(name: int) -> float:
            memory = self._memories[name]
            longest = max(LONGEST_MEMORY, self._shown_for)
            return memory.time + min(KEPT_PER_HEARD * memory.heard, longest) - self._now

        silent = self._memories.keys() - {turn.id for turn in self._turns.values()}
        for name in sorted(silent, key=time_left):
            if time_left(name) < 0 or len(self._memories) > MOST_REMEMBERED:
                del self._memories[name], self._last_seen[name]

    def _rows(self, time: float) -> list[Track]:
        speaking, rows = {turn.id: turn.sighting for turn in self._turns.values()}, []
        for name in sorted(self._last_seen):
            if seen := speaking.get(name):
                rows.append(Track(time, name, seen.position, seen.velocity, seen.covariance, True))
                continue
            memory, (position, covariance) = self._memories[name], self._last_seen[name]
            if self._now - memory.time < min(self._shown_for, 1 + SHOWN_PER_HEARD * memory.heard):
                rows.append(
                    Track(time, name, position.copy(), np.zeros(3), covariance.copy(), False)
                )
        return rows

    def memories(self) -> dict[int, str]:
        known = dict(self._memories)
        for turn in (turn for turn in self._turns.values() if turn.id):
            known[turn.id] = turn.departure(known.get(turn.id))
        return {
            name: json.dumps(
                {
                    **memory._asdict(),
                    "version": MEMORY_VERSION,
                    "time": memory.time - self._now,
                    "voice": memory.voice.round(2).tolist(),
                    "z": float(self._last_seen[name][0][2]),
                }
            )
            for name, memory in known.items()
        }

    def recall(self, memories: Mapping[int, str], away: float) -> None:
        for name, text in memories.items():
            with suppress(ValueError, TypeError, KeyError):
                stored = json.loads(text)
                numbers = {
                    key: float(stored[key]) for key in ("x", "y", "variance", "walker", "heard")
                }
                voice = np.array(stored["voice"], float).reshape(2, ENTRIES)
                time, turns = self._now + float(stored["time"]) - away, int(stored["turns"])
                memory = Memory(time, velocity=(0, 0), turns=max(turns, 1), voice=voice, **numbers)
                position = np.array([memory.x, memory.y, float(stored["z"])])
                finite = np.isfinite([time, *position, *numbers.values(), *voice.flat]).all()
                if stored["version"] == MEMORY_VERSION and finite:
                    self._memories[name] = memory
                    self._last_seen[name] = position, np.eye(3) * memory.variance
        self._forget()


def _gap(first: Memory, second: Memory) -> float:
    return hypot(first.x - second.x, first.y - second.y)


def _lost_to(old: Turn, new: Turn) -> bool:
    """Whether `old` has fallen silent as `new` began, or hears only the fringe of it."""
    before, after = old.sighting, new.sighting
    gap = hypot(*(before.position - after.position)[:2])
    silent = before.silence > MISSING and old.last_heard < new.began + MISSING
    return silent or (gap < TWIN_REACH and after.vigour > 2 * before.vigour)
