"""Objectives with known peaks, and a plain numpy SRP."""

import numpy as np

from roomtrack.room.model import MicArray, Room
from roomtrack.search.objective import Objective, Pairs

SIZE = np.array([6.0, 5.0, 3.0])
LOW, HIGH = np.array([0, 0, 1.0]), np.array([6, 5, 2.0])
TETRAHEDRON = 0.15 * np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
CENTRES = [[0.3, 0.3, 1.2], [5.7, 0.4, 1.8], [5.6, 4.7, 1.2], [0.4, 4.6, 1.8]]
ROOM = Room(SIZE, tuple(MicArray(f"a{k}", at + TETRAHEDRON) for k, at in enumerate(CENTRES)))
PAIRS = Pairs.of(ROOM, 7000)
FREQUENCIES = np.linspace(300, 4000, 60)


def delays(position):
    ranges = np.linalg.norm(PAIRS.mics - position, axis=1)
    return ranges[PAIRS.lags.pairs] @ [1, -1] / ROOM.speed_of_sound


def pulse(seconds):
    return np.cos(2 * np.pi * seconds[..., None] * FREQUENCIES).mean(axis=-1)


def curves_of(sources, shares):
    lags = PAIRS.lags
    total = np.zeros(len(lags.lags))
    for source, share in zip(sources, shares, strict=True):
        total += share * pulse(lags.lags / lags.rate - delays(source)[lags.owners])
    return np.rint(32767 * total).astype(np.int16)


def objective_of(sources, shares):
    return Objective.of(PAIRS, curves_of(sources, shares))


def exact_power(point, source):
    return pulse(delays(point) - delays(source)).mean()
