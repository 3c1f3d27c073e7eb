"""Walls that give a room the reverberation time asked for."""

import logging
from dataclasses import replace
from functools import lru_cache

import numpy as np

from roomtrack.core.messages import RATE
from roomtrack_sim.filters import without_rumble
from roomtrack_sim.images import Shoebox

log = logging.getLogger(__name__)

# Pairs of source and microphone, as shares of the room's size. Multiples of irrational numbers
# spread them evenly, and keep them off the room's planes of symmetry.
_spread = np.outer(np.arange(1, 13), np.sqrt([2, 3, 5, 7, 11, 13])) % 1
PROBES = 0.5 + (_spread.reshape(-1, 2, 3) - 0.5) * [[0.6], [0.9]]  # arrays stand nearer the walls
TOLERANCE = 0.01
MOST_ROUNDS = 12


@lru_cache(maxsize=64)
def shoebox(size: tuple[float, float, float], t60: float, speed_of_sound: float) -> Shoebox:
    """A room whose responses measure `t60`.

    Eyring's formula is only the first guess. A shoebox of mirrors rings for longer than it
    says, because sound that runs along the room meets few walls.
    """
    crossing = float(np.linalg.norm(size)) / speed_of_sound
    room = Shoebox(size, 0.0, crossing + t60, speed_of_sound)
    if t60 == 0:
        return room
    free_path = 2 / sum(1 / side for side in size)
    loss = 3 * np.log(10) * free_path / (speed_of_sound * t60)  # nepers per reflection
    tried = []
    for _ in range(MOST_ROUNDS):
        room = replace(room, reflection=float(np.exp(-loss)))
        responses = [room.responses(source, mic[None])[0] for source, mic in PROBES * size]
        ratio = np.mean([measure_t60(without_rumble(each)) for each in responses]) / t60
        tried.append((abs(ratio - 1), room))
        if abs(ratio - 1) < TOLERANCE:
            break
        loss *= np.clip(ratio, 0.7, 1.5)
    error, room = min(tried, key=lambda each: each[0])
    if error > 0.1:
        log.warning(
            "a room of size %s cannot be given a T60 as short as %g s; it is %.0f%% off. "
            "Use 0 for no reflections.",
            *(list(size), t60, 100 * error),
        )
    return room


def measure_t60(response: np.ndarray) -> float:
    """T30 of ISO 3382: the slope of Schroeder's decay curve from -5 to -35 dB."""
    remaining = np.cumsum(response[::-1].astype(float) ** 2)[::-1] + 1e-30
    decay_db = 10 * np.log10(remaining / remaining[0])
    fitted = np.flatnonzero((decay_db <= -5) & (decay_db >= -35))
    if len(fitted) < 2:
        return 0.0
    return float(-60 / min(np.polyfit(fitted / RATE, decay_db[fitted], 1)[0], -1e-6))
