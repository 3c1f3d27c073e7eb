"""The places that sound has come from.

They are the seats at which births are likelier, they tell the network where clatter and ghosts
live, and they hold the bearings from which the arrays' poses are refined.
"""

from typing import NamedTuple

import numpy as np

from roomtrack.jit import kernel
from roomtrack.methods.bernoulli.edge.clusters import STEP
from roomtrack.models.files import names

MOST_PLACES = 96
WIDTH = 0.35  # m
TALLY = names("spoke", "clattered", "misled", "sat")  # seconds: the third as a likely ghost
HALF_SEAT = 0.4  # s sat
POSITION_SECONDS = 6.0  # over which a place's position is averaged
KEPT = 1 - STEP / 120  # of all that is known, each time that a place is heard: arrays get moved
SEAT_GATE = 7.0  # squared deviations


class Places(NamedTuple):
    positions: np.ndarray  # (MOST_PLACES, 3)
    plan: np.ndarray  # (MOST_PLACES, 2): see `Space.on_plan`
    covariances: np.ndarray  # (MOST_PLACES, 3, 3), of the last track there
    tallies: np.ndarray  # (MOST_PLACES, TALLY)

    @classmethod
    def none(cls) -> "Places":
        return cls(*(np.zeros((MOST_PLACES, *s)) for s in ((3,), (2,), (3, 3), (len(TALLY),))))

    def seats(self) -> np.ndarray:
        return (self.tallies[:, TALLY.sat] > HALF_SEAT).nonzero()[0]


@kernel
def tallies_at(places: Places, plan: np.ndarray) -> np.ndarray:
    """(n, TALLY): the sums over the places round each of (n, 2)."""
    sums = np.zeros((len(plan), len(TALLY)))
    for t in range(len(plan)):
        for p in range(MOST_PLACES):
            square = (places.plan[p, 0] - plan[t, 0]) ** 2 + (places.plan[p, 1] - plan[t, 1]) ** 2
            if square < (2.5 * WIDTH) ** 2:
                weight = np.exp(-0.7 * square / WIDTH**2)
                for index in range(len(TALLY)):
                    sums[t, index] += weight * places.tallies[p, index]
    return sums


@kernel
def likeliest_seat(places: Places, plan: np.ndarray, covariance: np.ndarray, fidget: float) -> int:
    """The seat that an uncertain spot on the floor plan is compatible with, or −1."""
    best, least = -1, SEAT_GATE
    a, b, d = covariance[0, 0] + fidget**2, covariance[0, 1], covariance[1, 1] + fidget**2
    for p in range(MOST_PLACES):
        x, y = places.plan[p, 0] - plan[0], places.plan[p, 1] - plan[1]
        if places.tallies[p, TALLY.sat] > HALF_SEAT and x * x + y * y < 1:
            misfit = (d * x * x - 2 * b * x * y + a * y * y) / (a * d - b * b)
            misfit += HALF_SEAT / places.tallies[p, TALLY.sat]
            if misfit < least:
                best, least = p, misfit
    return best


@kernel
def remember(
    places: Places, means: np.ndarray, plan: np.ndarray, covariances: np.ndarray, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Add a step of the tracks, each with its `shares` (TALLY,) of that step.

    Returns each one's place, −1 where it was too quiet, and whether that place is new.
    """
    chosen, is_new = np.full(len(means), -1), np.zeros(len(means), np.bool_)
    for t in range(len(means)):
        real = shares[t, TALLY.spoke] + shares[t, TALLY.clattered]
        if real + shares[t, TALLY.misled] < 0.3:
            continue
        nearest, least, poorest, poorest_heard = -1, WIDTH**2, 0, np.inf
        for p in range(MOST_PLACES):
            heard = places.tallies[p, TALLY.spoke] + places.tallies[p, TALLY.clattered]
            heard += 0.3 * places.tallies[p, TALLY.misled]
            square = (places.plan[p, 0] - plan[t, 0]) ** 2 + (places.plan[p, 1] - plan[t, 1]) ** 2
            if heard and square < least:
                nearest, least = p, square
            if heard < poorest_heard:
                poorest, poorest_heard = p, heard
        is_new[t], chosen[t] = nearest < 0, poorest if nearest < 0 else nearest
        p = chosen[t]
        for index in range(len(TALLY)):
            for other in range(
                MOST_PLACES if is_new[t] else 0
            ):  # or a full memory takes nothing new
                places.tallies[other, index] *= 0 if other == p else 1 - min(poorest_heard, 1) / 100
            places.tallies[p, index] = KEPT * places.tallies[p, index] + STEP * shares[t, index]
        heard = places.tallies[p, TALLY.spoke] + places.tallies[p, TALLY.clattered] + 1e-6
        rate = 1.0 if is_new[t] else STEP * real / min(heard, POSITION_SECONDS)
        for i in range(2):
            places.plan[p, i] += rate * (plan[t, i] - places.plan[p, i])
        for i in range(3):
            places.positions[p, i] += rate * (means[t, i] - places.positions[p, i])
            for j in range(3):
                change = covariances[t, i, j] - places.covariances[p, i, j]
                places.covariances[p, i, j] += max(rate, real) * change
    return chosen, is_new
