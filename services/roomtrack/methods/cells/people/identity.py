"""How likely it is that a voice at some place is someone remembered, or a stranger."""

from collections.abc import Iterable, Mapping
from math import exp, log, pi
from typing import NamedTuple

import numpy as np

from roomtrack.methods.cells.people.voice import likeness
from roomtrack.methods.cells.tuning import Habits

MOST_TURNS = 10  # that count towards someone's being the next to speak
SURE = 0.98  # of being a sitter or a walker; people change
COASTING = 1.0  # s for which a walker keeps their course


class Memory(NamedTuple):
    """A person, as they were when last heard."""

    time: float
    x: float
    y: float
    variance: float  # of each of those
    velocity: tuple[float, float]
    walker: float  # the chance that they go about, rather than keep a seat
    turns: int
    heard: float  # s
    voice: np.ndarray


class Fit(NamedTuple):
    log_odds: float  # against a stranger
    walker: float  # if it is they


class _Match(NamedTuple):
    """What does not depend on who else is remembered."""

    seat: float  # m⁻², the density of the arrival's place if it is that person's last
    as_walker: float  # m⁻², likewise if they are a walker
    as_sitter: float  # or a sitter who has not taken another's seat
    swaps: float  # the chance that they have
    log_odds: float  # from their voice, and their share of the turns


def prior_odds(old: Memory, habits: Habits) -> float:
    return float(min(old.turns, MOST_TURNS) ** habits.turns_power / habits.stranger_turns)


class Arrival:
    """`new` is a turn so far, with the time and place at which it began."""

    def __init__(self, new: Memory, area: float, habits: Habits) -> None:
        self._new, self._area, self._habits = new, area, habits
        self._matches: dict[int, _Match] = {}  # rival accounts share most of their memories

    def as_stranger(self, cost: float) -> Fit:
        return Fit(-cost, self._new.walker)

    def fits(
        self,
        known: Mapping[int, Memory],
        free: Iterable[int],
        just_there: int | None,
        continuity: float,
    ) -> dict[int, Fit]:
        """For those of the `known` who were `free` to speak.

        Whoever was `just_there` is `continuity` nats likelier than a stranger, at least.
        """
        new, habits, fits = self._new, self._habits, {}
        matches = {name: self._match(old) for name, old in known.items()}
        seats = {name: matches[name].seat * (1 - old.walker) for name, old in known.items()}
        all_seats = sum(seats.values())
        for name in free:
            match, old = matches[name], known[name]
            swapped = match.swaps * max(all_seats - seats[name], 0) / max(len(known) - 1, 1)
            # What the turn itself shows of walking counts for walkers, against any stranger.
            as_walker = match.as_walker * old.walker * new.walker / habits.walkers
            sits = (1 - old.walker) * (1 - new.walker) / (1 - habits.walkers)
            place = as_walker + (match.as_sitter + swapped) * sits + 1e-12
            log_odds = log(place * self._area) + match.log_odds
            if name == just_there:
                log_odds = max(log_odds, 0) + continuity
            fits[name] = Fit(log_odds, min(max(as_walker / place, 1 - SURE), SURE))
        return fits

    def _match(self, old: Memory) -> _Match:
        if id(old) not in self._matches:
            self._matches[id(old)] = _match(self._new, old, self._area, self._habits)
        return self._matches[id(old)]


def _density(square: float, variance: float) -> float:
    return exp(-square / (2 * variance)) / (2 * pi * variance)


def _match(new: Memory, old: Memory, area: float, habits: Habits) -> _Match:
    east, north = new.x - old.x, new.y - old.y
    square, variance = east**2 + north**2, new.variance + old.variance + habits.seat_spread**2
    # With a heavy tail, since echoes can mislead for a whole turn.
    seat = 0.9 * _density(square, variance) + 0.1 * _density(square, 5 * variance)
    silence = max(new.time - old.time, 0)
    (vx, vy), coasted = old.velocity, min(silence, COASTING)
    square = (east - vx * coasted) ** 2 + (north - vy * coasted) ** 2
    strayed = new.variance + old.variance + habits.swerve**2 + (habits.walk_spread * silence) ** 2
    # Walls stop the spreading: in the end every place is about as likely as for a stranger.
    roamed = _density(square, min(strayed, area * habits.roamed_share))
    stands = exp(-silence / habits.stand_seconds) * (not any(old.velocity))
    settled = (1 - habits.seat_loyalty) * exp(-silence / habits.seat_seconds) + habits.seat_loyalty
    stays = settled * (1 - habits.sitter_moves)
    return _Match(
        seat,
        stands * seat + (1 - stands) * roamed,
        stays * seat + (1 - stays) * (1 - habits.to_other_seat) * roamed,
        habits.to_other_seat * (1 - settled),
        log(prior_odds(old, habits)) + likeness(new.voice, old.voice, habits),
    )
