"""Whether a talker who has just appeared is one of those remembered."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import exp, log, pi

import numpy as np

from roomtrack.methods.cells.people.talker import Talker
from roomtrack.methods.cells.people.voice import likeness

MISSING = 0.2  # s unheard before a talker can turn up as a newcomer
OUTSHINES = 4.3  # times a walker's recent evidence, at which a newcomer beside them is them
SWERVE = 0.3  # m that a walker can be off their prediction
STAYS = 0.9  # chance that someone who was still is in the same seat
SITTING = 120.0  # s over which that chance fades
SHIFT = 0.15  # m that they move within it
ROAMING = 0.5  # m/s at which the others stray
SECOND_THOUGHTS = 0.7  # nats; changing an id in mid-speech has a cost of its own
MOVED_ODDS = 0.5  # of a lost talker turning up elsewhere, against a stranger


@dataclass(frozen=True)
class Arrival:
    """How well each remembered talker fitted a newcomer's first position, as log odds."""

    by_place: dict[Talker, float]

    @classmethod
    def of(cls, new: Talker, known: Iterable[Talker], floor_area: float) -> "Arrival":
        missing = (old for old in known if old.label and lost_to(old, new))
        return cls({old: _place_odds(new, old, floor_area) for old in missing})

    def likeliest(self, new: Talker, candidates: Iterable[Talker]) -> Talker | None:
        """By place and by all that has been heard of the newcomer; None for a stranger."""
        odds = self._odds(new, candidates)
        return max(odds, key=odds.__getitem__)

    def reviewed(
        self, new: Talker, taken_for: Talker | None, others: Iterable[Talker]
    ) -> Talker | None:
        """The same, but a first choice stands unless it is clearly beaten."""
        odds = self._odds(new, [*others, taken_for] if taken_for else others)
        odds[taken_for] += SECOND_THOUGHTS
        return max(odds, key=odds.__getitem__)

    def _odds(self, new: Talker, candidates: Iterable[Talker]) -> dict[Talker | None, float]:
        known: dict[Talker | None, float] = {
            old: self.by_place[old] + likeness(new.voice, old.voice)
            for old in candidates
            if old in self.by_place
        }
        return {None: 0.0, **known}


def lost_to(old: Talker, new: Talker) -> bool:
    """Whether `old` has fallen silent, or hears only the fringe of `new` after a sharp turn."""
    outshone = old.stillness < 0.5 and new.vigour > OUTSHINES * old.vigour
    return old.silence > MISSING or bool(outshone and new.distance(old) < 2.5 * SWERVE)


def _place_odds(new: Talker, old: Talker, floor_area: float) -> float:
    def density(variance: float) -> float:
        return exp(-(new.distance(old) ** 2) / (2 * variance)) / (2 * pi * variance)

    seat = float(np.trace(new.covariance[:2, :2] + old.seat_covariance[:2, :2])) / 2 + SHIFT**2
    # Walls stop the spreading: in the end every place is as likely as for a stranger.
    roamed = min(seat + (SWERVE + ROAMING * old.silence) ** 2, floor_area / 6)
    stays = STAYS * old.stillness * exp(-old.silence / SITTING)
    odds = stays * density(seat) + (1 - stays) * MOVED_ODDS * density(roamed)
    return log(odds * floor_area + 1e-9)
