"""One source's stretch of speech, while it lasts."""

from collections import deque
from math import hypot, tanh
from typing import NamedTuple

import numpy as np

from roomtrack.methods.bernoulli.edge.clusters import STEP
from roomtrack.methods.bernoulli.edge.voice import SUMMARY_STEPS
from roomtrack.methods.bernoulli.people import voice
from roomtrack.methods.bernoulli.people.habits import Habits
from roomtrack.methods.bernoulli.people.identity import SURE, Memory

SEAT_STEPS, SAT_STEPS = 8.0, 2  # over which a seat is averaged, and that make one


class Sighting(NamedTuple):
    """A source in one step."""

    label: int  # the filter's
    log_odds: float  # of being someone who speaks, pauses included
    position: np.ndarray  # (3,)
    velocity: np.ndarray  # (3,)
    covariance: np.ndarray  # (3, 3)
    still: float  # chance
    is_sounding: bool
    evidence: float
    clarity: float  # from 0 to 1: how much of this step's sound is its own speech
    voices: np.ndarray  # as each cluster's edge sent them
    hears: np.ndarray  # by cluster


class Turn:
    def __init__(self, now: float, sighting: Sighting, habits: Habits, continues: int = 0) -> None:
        self._habits = habits
        self.began = self.last_heard = now
        self.id = 0  # none until it is named
        self.walker = habits.walkers  # the chance, given who it is
        self.continues = continues  # the id that its source or its place had just before
        self.sighting = sighting
        self.heard, self.reviewed_at = 0.0, 0.0  # s of speech
        self.conviction = 0.0  # s, each weighed by how sure the tracker was
        self.silence, self.strength = 0.0, sighting.evidence  # s; and nats in a recent step
        self.voice = voice.new_voice()
        self._clarities = deque([0.0] * SUMMARY_STEPS, SUMMARY_STEPS)
        self._first = self._seat = self._here = (*sighting.position[:2].tolist(),)
        self._variance, self._seated_steps, self.walked = 0.0, 0, 0.0
        self._first_seat: tuple[float, ...] | None = None  # where it stayed before any walk
        self._slid = False
        self.add(now, sighting)

    def add(self, now: float, sighting: Sighting) -> None:
        self.sighting = sighting
        self.conviction += STEP * tanh(sighting.log_odds / 4)
        self.silence = 0.0 if sighting.is_sounding else self.silence + STEP
        self.strength += (sighting.evidence - self.strength) / 2
        self._clarities.append(sighting.clarity)
        lately = sum(self._clarities) / SUMMARY_STEPS
        voice.add_step(self.voice, sighting.voices, sighting.hears, lately**2, sighting.clarity)
        if self.silence and self.heard:
            return
        self.last_heard, self.heard = now, self.heard + STEP
        x, y = self._here = (*sighting.position[:2].tolist(),)
        self._variance = (sighting.covariance.item(0, 0) + sighting.covariance.item(1, 1)) / 2
        if sighting.still > 0.5:
            self._seated_steps += 1
            rate = 2 / (min(self._seated_steps, SEAT_STEPS) + 1)
            old_x, old_y = self._seat
            self._seat = old_x + rate * (x - old_x), old_y + rate * (y - old_y)
        elif self.heard < self._habits.naming_seconds / 2:
            self._seat = self._here
        if self.heard < self._habits.naming_seconds / 2:
            self._first = self._here  # the first estimates are rough
        far = hypot(x - self._first[0], y - self._first[1]) - self._variance**0.5
        self.walked = max(self.walked, far)
        if self.walked < self._habits.walker_distance and self._seated_steps > SAT_STEPS:
            self._first_seat = self._seat

    def has_come_to(self, seat: Memory) -> bool:
        now, first = (hypot(x - seat.x, y - seat.y) for x, y in (self._here, self._first))
        reach = self._habits.seat_reach
        return self.sighting.still > 0.5 and now < reach / 2 and first > now + reach

    def leave_in_seat(self) -> None:
        """The source has gone elsewhere, but whoever sat and spoke never got up."""
        if self._first_seat:
            self._seat, self.walked, self._slid = self._first_seat, 0.0, True

    @property
    def origin(self) -> tuple[float, ...]:
        return self._first if self._walks else self._seat

    @property
    def _walks(self) -> bool:
        return self.walked > self._habits.walker_distance

    def arrival(self) -> Memory:
        """As it began, with all that has been learnt since."""
        (x, y), habits = self.origin, self._habits
        odds = habits.walkers / (1 + self._seated_steps * STEP / habits.stillness_seconds)
        walker = SURE if self._walks else odds / (odds + 1 - habits.walkers)
        return Memory(self.began, x, y, self._variance, (0, 0), walker, 1, self.heard, self.voice)

    def departure(self, before: Memory | None, walker: float) -> Memory:
        """What is known of the person if the turn ends now. `walker` is their fit's."""
        walker = SURE if self._walks else walker
        moving = self.sighting.still < 0.5 and walker > 0.5 and not self._slid
        (x, y), variance = self._here if moving else self._seat, self._variance
        vx, vy = self.sighting.velocity[:2].tolist() if moving else (0.0, 0.0)
        if before is None:
            return Memory(
                self.last_heard, x, y, variance, (vx, vy), walker, 1, self.heard, self.voice
            )
        if walker < 0.5 and hypot(x - before.x, y - before.y) < self._habits.seat_reach:
            rate = self.heard / (self.heard + min(before.heard, self._habits.seat_inertia))
            x, y = before.x + rate * (x - before.x), before.y + rate * (y - before.y)
            variance = before.variance + rate * (variance - before.variance)
        turns = before.turns + (self.began - before.time > 1)
        heard, both = before.heard + self.heard, voice.joined(before.voice, self.voice)
        return Memory(self.last_heard, x, y, variance, (vx, vy), walker, turns, heard, both)
