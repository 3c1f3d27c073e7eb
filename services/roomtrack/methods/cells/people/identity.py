"""How likely it is that a voice at some place is someone remembered, or a stranger."""

from collections.abc import Sequence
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


def fit(new: Memory, old: Memory, seats: Sequence[Memory], area: float, habits: Habits) -> Fit:
    """`new` is a turn so far, with the time and place at which it began."""

    def density(x: float, y: float, variance: float) -> float:
        return exp(-((new.x - x) ** 2 + (new.y - y) ** 2) / (2 * variance)) / (2 * pi * variance)

    def at(seat: Memory) -> float:
        """With a heavy tail, since echoes can mislead for a whole turn."""
        variance = new.variance + seat.variance + habits.seat_spread**2
        return 0.9 * density(seat.x, seat.y, variance) + 0.1 * density(seat.x, seat.y, 5 * variance)

    silence = max(new.time - old.time, 0)
    x, y = (
        p + v * min(silence, COASTING) for p, v in zip((old.x, old.y), old.velocity, strict=True)
    )
    strayed = new.variance + old.variance + habits.swerve**2 + (habits.walk_spread * silence) ** 2
    # Walls stop the spreading: in the end every place is about as likely as for a stranger.
    roamed = density(x, y, min(strayed, area * habits.roamed_share))
    stands = exp(-silence / habits.stand_seconds) * (not any(old.velocity))
    as_walker = stands * at(old) + (1 - stands) * roamed
    settled = (1 - habits.seat_loyalty) * exp(-silence / habits.seat_seconds) + habits.seat_loyalty
    stays = settled * (1 - habits.sitter_moves)
    others = [at(seat) * (1 - seat.walker) for seat in seats if seat is not old]
    swapped = habits.to_other_seat * (1 - settled) * sum(others) / max(len(others), 1)
    as_sitter = stays * at(old) + swapped + (1 - stays) * (1 - habits.to_other_seat) * roamed
    # What the turn itself shows of walking counts for walkers, against a stranger of either kind.
    as_walker *= old.walker * new.walker / habits.walkers
    as_sitter *= (1 - old.walker) * (1 - new.walker) / (1 - habits.walkers)
    place = as_walker + as_sitter + 1e-12
    prior = min(old.turns, MOST_TURNS) ** habits.turns_power / habits.stranger_turns
    log_odds = log(prior * place * area) + likeness(new.voice, old.voice, habits)
    return Fit(log_odds, min(max(as_walker / place, 1 - SURE), SURE))
