"""The places from which live talkers speak. What is learnt of one outlasts a change of id."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from roomtrack.core.messages import Row
from roomtrack.meeting.spells import Channel

RADIUS = 0.4  # m; someone who goes farther has moved
MOST_SEATS, REMEMBERED = 16, 20.0  # and s of each one's past
LATENESS, HELD_OVER = 0.4, 0.15  # s before and after an active row in which its talker may sound


@dataclass(eq=False)
class Seat:
    place: np.ndarray  # replaced, never changed, when its talker moves
    row: Row  # the latest
    heard: deque[tuple[float, ...]] = field(default_factory=deque)  # time, x, y, z
    given_until: int = 0  # the frame before which its voice has been given
    reference: Channel | None = None  # the microphone of the turn in progress

    def speaking(self, times: np.ndarray) -> np.ndarray:
        heard = [each[0] for each in self.heard]
        begun = np.searchsorted(heard, times + LATENESS)
        return np.asarray(begun > np.searchsorted(heard, times - HELD_OVER))

    def place_at(self, times: np.ndarray | float) -> np.ndarray:
        heard = np.array(self.heard)
        return np.asarray(heard[:, 1:].take(np.searchsorted(heard[:, 0], times), 0, mode="clip"))


def take_seats(
    seats: list[Seat], time: float, talkers: Mapping[int, tuple[Row, np.ndarray]]
) -> None:
    """Note the active rows of one instant and their places, by id. The latest seats come last."""

    def distance(seat: Seat, place: np.ndarray) -> float:
        return float(np.linalg.norm((seat.place - place)[:2]))

    going_on = {s.row.id: s for s in seats if s.heard[-1][0] > time - LATENESS}
    free = [
        seat
        for seat in seats
        if going_on.get(seat.row.id) is not seat or seat.row.id not in talkers
    ]
    for row, place in talkers.values():
        if not (seat := going_on.get(row.id)):
            near = [each for each in free if distance(each, place) < RADIUS]
            seat = min(near, key=lambda each: distance(each, place)) if near else Seat(place, row)
            free = [each for each in free if each is not seat]
        seat.row, seat.place = row, place if distance(seat, place) > RADIUS else seat.place
        seat.heard.append((time, *place))
        while seat.heard[0][0] < time - REMEMBERED:
            seat.heard.popleft()
        seats[:] = [*(each for each in seats[-MOST_SEATS:] if each is not seat), seat]
