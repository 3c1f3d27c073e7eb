"""Noticing that an array has been turned. People keep their seats, so it alone hears them anew.

A seat is only the azimuth at which each cluster hears it, so this trusts no geometry. It is the
same seat while the other clusters say so. One person may have moved, so several must show the turn.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import atan2, remainder, tau
from typing import NamedTuple

import numpy as np

from roomtrack.methods.bernoulli.fusion.geometry import are_lines
from roomtrack.methods.bernoulli.fusion.tracker import Tracker

SAME_BEARING = 0.1  # rad
LEAST_TURN = 0.19  # rad; pose refinement deals with less
KNOWN_STEPS, VOTING_STEPS = 8, 4  # after which a seat is known, and has shown a turn
LEAST_EVIDENCE = 4.0  # nats, at every cluster
MOST_SEATS = 64


class Turn(NamedTuple):
    cluster: int
    angle: float  # rad, anticlockwise
    since: int  # the first step that showed it


@dataclass(eq=False)
class _Seat:
    azimuths: list[float]
    steps: int = 1
    known_since: float = np.inf
    votes: list[Turn] = field(default_factory=list)

    def gaps(self, azimuths: Sequence[float]) -> list[float]:
        return [remainder(old - new, tau) for old, new in zip(self.azimuths, azimuths, strict=True)]


class TurnWatch:
    """Of the arrays that are one cluster each, and more than a line."""

    def __init__(self, tracker: Tracker) -> None:
        owners, geometry = [each.array for each in tracker.clusters], tracker.geometry
        self._reader, self._centres, lines = tracker.reader, geometry.centres, are_lines(geometry)
        self._watched = [k for k, own in enumerate(owners) if owners.count(own) + lines[k] == 1]
        self._seats: list[_Seat] = []

    def look(self, step: int) -> Turn | None:
        """At the evidence that the tracker has just read."""
        azimuths = []
        for k in self._watched if len(self._watched) > 1 else ():
            evidence, place = self._reader.loudest_place(k)
            if evidence < LEAST_EVIDENCE:
                return None
            azimuths.append(atan2(*(place - self._centres[k])[1::-1]))
        turn = self.add(step, azimuths) if azimuths else None
        return turn and turn._replace(cluster=self._watched[turn.cluster])

    def add(self, step: int, azimuths: Sequence[float]) -> Turn | None:
        """Each watched cluster's azimuth of the loudest sound."""
        odd_ones, same = {}, None
        for seat in self._seats:
            gaps = seat.gaps(azimuths)
            if not (odd := [k for k, gap in enumerate(gaps) if abs(gap) > SAME_BEARING]):
                same = seat if same is None or seat.steps > same.steps else same
            elif len(odd) == 1 and abs(gaps[odd[0]]) > LEAST_TURN and seat.known_since < step:
                odd_ones[seat] = Turn(odd[0], gaps[odd[0]], step)
        self._learn(step, azimuths, same)
        for seat in self._seats:  # a seat that sounds as before refutes all turns since
            if same and seat.votes:
                seat.votes = [each for each in seat.votes if each.since < same.known_since]
        for seat, turn in odd_ones.items():
            if not same or same.known_since > (seat.votes[0].since if seat.votes else step):
                seat.votes = [*seat.votes[:10], *seat.votes[10:][-30:], turn]
                if found := self._agreed(turn, 2 if len(azimuths) > 2 else 3):
                    return found
        return None

    def _learn(self, step: int, azimuths: Sequence[float], same: _Seat | None) -> None:
        if same is None:
            self._seats.sort(key=lambda seat: -seat.steps)
            self._seats[MOST_SEATS - 1 :] = [_Seat(list(azimuths))]
            return
        same.steps += 1
        for k, gap in enumerate(same.gaps(azimuths)):
            same.azimuths[k] -= gap / min(same.steps, 30)
        if same.steps == KNOWN_STEPS:
            same.known_since = step

    def _agreed(self, turn: Turn, needed: int) -> Turn | None:
        """The mean of the votes for a like turn, if they come from so many separate seats."""
        seats: list[_Seat] = []
        votes: list[Turn] = []
        for seat in self._seats:
            alike = [
                each
                for each in seat.votes
                if each.cluster == turn.cluster
                and abs(remainder(each.angle - turn.angle, tau)) < SAME_BEARING
            ]
            is_apart = all(max(map(abs, seat.gaps(each.azimuths))) > LEAST_TURN for each in seats)
            if len(alike) >= VOTING_STEPS and is_apart:
                seats, votes = [*seats, seat], votes + alike
        if len(seats) < needed:
            return None
        angle = float(np.angle(np.exp(1j * np.array([each.angle for each in votes])).sum()))
        return Turn(turn.cluster, angle, min(each.since for each in votes))
