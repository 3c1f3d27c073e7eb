"""A labelled multi-Bernoulli filter of talkers (Reuter, Vo, Vo and Dietmayer 2014).

The update is the track-before-detect one of Vo, Vo, Pham and Suter 2010: each component has its
own likelihood ratio, so there is no association step. It departs from both in that a talker may
exist in silence, and that a newborn component may take over a silent one's label.
"""

from collections.abc import Sequence
from itertools import combinations
from math import exp

import numpy as np

from roomtrack.core.messages import Track
from roomtrack.methods.cells.fusion.detection import Detection, Expectation
from roomtrack.methods.cells.people.identity import MISSING, Arrival, lost_to
from roomtrack.methods.cells.people.talker import STILL, Habits, Talker
from roomtrack.methods.cells.people.voice import joined

BIRTH_ODDS = 13.0  # a newborn at the threshold is this many nats short of being believed
RETURN_BONUS = 7.0  # nats fewer for someone remembered
NEW_PRESENCE, QUIET_PRESENCE = 0.34, 0.1  # as rivals: of the unconfirmed, and of the silent

LISTEN = 2.0  # s of silence in which a talker is still moved and tested
SEAT_LISTEN = 1.2  # s, for those who were still
SHADOW = 0.5  # m; a silent talker this near a speaking one would take their sound
MASKING = 0.35  # each talker beyond two stretches a pause by this, as they drown each other
BESIDE, DROWNS = 2.0, 0.8  # and one within so many metres, by this
PROVEN = 0.5  # s heard, over which the doubt of a talker fades
LASTING_DOUBT, QUIET_DOUBT = 0.2, 0.8  # what remains of it, in speech and in silence
WALL = 0.1  # m; no mouth is nearer
FIDGET = 0.059  # m between turns

SAME_PLACE = 0.28  # m
ELBOW_ROOM = 0.55  # m; a newborn this near someone just heard is that talker again
LONGEST_PASSING = 3.0  # s that two talkers can share a place
SETTLED = 1.0  # s of age; a younger talker who meets another was a part of them
VOICE_KNOWN = 2.0  # s heard, at which a newcomer's identity is reviewed, once
MEMORY_PER_HEARD = 100.0  # a cough is forgotten sooner than a speech
MOST_REMEMBERED = 64

STRIDE = 0.11  # m beyond the prediction within which a walker is sought, in case they turned
FLOOR = np.diag([1.0, 1.0, 0])
LAG = 0.035  # s by which the middle of a step's sound precedes its end


class TalkerFilter:
    """Each step is `predict`, `update`, then `rows`."""

    def __init__(
        self, habits: Habits, size: np.ndarray, threshold: float, memory: float, most: int
    ) -> None:
        self._habits, self._size, self._memory, self._most = habits, size, memory, most
        self._birth_cost = threshold + BIRTH_ODDS
        self._talkers: list[Talker] = []
        self._listening: list[Talker] = []
        self._last_label = 0
        self._passing: dict[tuple[Talker, Talker], float] = {}
        self._unreviewed: dict[Talker, tuple[Arrival, Talker | None]] = {}

    def predict(self) -> list[Expectation]:
        step, speaking = self._habits.step, self._speaking()
        rates = {talker: self._pause_rate(talker, speaking) for talker in speaking}
        for talker in self._talkers:
            talker.silence += step * rates.get(talker, 1)
            talker.age += step
        self._listening = [each for each in self._talkers if self._worth_testing(each, speaking)]
        del self._listening[self._most :]
        for talker in self._talkers:
            if talker.silence <= LISTEN:
                talker.predict()
        return [
            Expectation(
                each.mean[:3],
                each.covariance[:3, :3] + (1 - each.weights[STILL]) * STRIDE**2 * FLOOR,
                _presence(each),
                self._doubt(each),
            )
            for each in self._listening
        ]

    def update(self, known: Sequence[Detection], new: Sequence[Detection]) -> None:
        """`known` answers the last `predict`, in order."""
        for talker, detection in zip(self._listening, known, strict=True):
            talker.update(detection)
        for talker in self._talkers:
            talker.keep_within(WALL, self._size[:2] - WALL)
        self._talkers += [Talker(d, d.strength - self._birth_cost, self._habits) for d in new]
        for talker in [each for each in self._talkers if not each.label]:
            self._judge_newborn(talker)
        for talker in [each for each in self._unreviewed if each.heard > VOICE_KNOWN]:
            self._review(talker)
        self._merge()
        self._forget()

    def rows(self, time: float) -> list[Track]:
        return [self._row(time, talker) for talker in self._talkers if talker.label]

    def _row(self, time: float, talker: Talker) -> Track:
        velocity = talker.mean[3:] if talker.silence <= LISTEN else np.zeros(3)
        position = np.minimum(np.maximum(talker.mean[:3] + LAG * velocity, 0), self._size)
        covariance = talker.covariance[:3, :3] + talker.bias
        return Track(time, talker.label, position, velocity.copy(), covariance, talker.active)

    def _doubt(self, talker: Talker) -> float:
        if not talker.label:
            return 1.0
        least = LASTING_DOUBT if talker.active else QUIET_DOUBT
        return least + (1 - least) * exp(-self._heard(talker) / PROVEN)

    def _pause_rate(self, talker: Talker, speaking: list[Talker]) -> float:
        """A pause counts for less while others may be drowning the talker."""
        beside = any(
            other is not talker and other.silence < MISSING and talker.distance(other) < DROWNS
            for other in speaking
        )
        drowned = BESIDE * (beside and self._heard(talker) > PROVEN)
        return 1 / (1 + MASKING * max(len(speaking) - 2, 0) + drowned)

    def _speaking(self) -> list[Talker]:
        return [talker for talker in self._talkers if talker.label and talker.active]

    def _worth_testing(self, talker: Talker, speaking: list[Talker]) -> bool:
        if talker.active or talker.silence > LISTEN:
            return talker.active
        if talker.stillness > 0.5 and talker.silence > SEAT_LISTEN:
            return False  # or the fringe of a neighbour who starts to speak would wake them
        return all(talker.distance(other) > SHADOW for other in speaking)

    def _judge_newborn(self, new: Talker) -> None:
        heard = (each for each in self._talkers if each.label and not lost_to(each, new))
        if (
            new.log_odds < -self._birth_cost
            or not new.active
            or any(new.distance(other) < ELBOW_ROOM for other in heard)
        ):
            self._talkers.remove(new)
        elif new.log_odds > -RETURN_BONUS:
            arrival = Arrival.of(new, self._talkers, self._size[0] * self._size[1])
            old = arrival.likeliest(new, self._talkers)
            if old and old.stillness > 0.5 and new.distance(old) < new.spread + SAME_PLACE:
                new.sit_like(old, FIDGET)
            if old or new.log_odds > 0:
                self._name(new, old)
                self._unreviewed[new] = arrival, old

    def _name(self, new: Talker, old: Talker | None) -> None:
        if old:
            self._talkers.remove(old)
            new.label, new.age = old.label, old.age
            if old in self._unreviewed:
                self._close(old, self._unreviewed.pop(old)[1])
        else:
            self._last_label += 1
            new.label = self._last_label

    def _review(self, new: Talker) -> None:
        """Name a newcomer again, now that their voice is known."""
        arrival, taken_for = self._unreviewed.pop(new)
        since = new.heard + MISSING
        silent = [each for each in self._talkers if each.label and each.silence > since]
        old = arrival.reviewed(new, taken_for, silent)
        if old is not taken_for:
            self._name(new, old)
            if taken_for:
                taken_for.silence = max(taken_for.silence + since, LISTEN)
                self._talkers.append(taken_for)
        self._close(new, old)

    def _close(self, new: Talker, old: Talker | None) -> None:
        if old:
            new.voice, new.heard = joined(old.voice, new.voice), new.heard + old.heard

    def _heard(self, talker: Talker) -> float:
        _, old = self._unreviewed.get(talker, (None, None))
        return talker.heard + (old.heard if old else 0)

    def _merge(self) -> None:
        """Two speaking talkers may pass each other, but cannot stay in one place."""
        passing = {}
        for pair in combinations(self._speaking(), 2):
            if pair[0].distance(pair[1]) < SAME_PLACE and all(t in self._talkers for t in pair):
                passing[pair] = self._passing.get(pair, 0) + self._habits.step
                lesser = min(pair, key=self._heard)
                if lesser.age < SETTLED or passing[pair] > LONGEST_PASSING:
                    self._talkers.remove(lesser)
        self._passing = passing

    def _forget(self) -> None:
        def remembered(talker: Talker) -> bool:
            return talker.silence < min(self._memory, 1 + MEMORY_PER_HEARD * self._heard(talker))

        self._talkers = list(filter(remembered, self._talkers))
        while len(self._talkers) > MOST_REMEMBERED:
            self._talkers.remove(max(self._talkers, key=lambda talker: talker.silence))
        self._unreviewed = {k: v for k, v in self._unreviewed.items() if k in self._talkers}


def _presence(talker: Talker) -> float:
    if not talker.label:
        return NEW_PRESENCE
    return 1.0 if talker.active else QUIET_PRESENCE
