"""Which microphone pairs the delay-based trackers listen to, and what delay a position gives."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from roomtrack.core.errors import InputError
from roomtrack.core.messages import Observation
from roomtrack.room.model import MicArray, Room

BEST_SPACING = 0.6  # m; wider pairs resolve better, but their two signals grow less alike
SHORTEST_SPACING = 0.01  # m, seen from above
WIDEST_SPACING = 3.0  # m; bounds the range of delays that is searched
DISTINCT_PLACE = 1.0  # m between two pairs that see the room differently even when parallel
LEAST_WORTH = 0.55  # of the array's best pair


def choose_pairs(array: MicArray, limit: int) -> np.ndarray:
    """Up to `limit` pairs of channel numbers, (pairs, 2), that best place a talker on the floor.

    Each next pair is the one with the best spacing that also points another way, or stands
    elsewhere, than those already taken. A ring gives its diameters, and a line its widest pair.
    """
    pairs = np.array(list(combinations(range(len(array.mics)), 2)), int).reshape(-1, 2)
    ends = array.mics[pairs]
    baseline = ends[:, 0] - ends[:, 1]
    spacing, flat = np.linalg.norm(baseline, axis=1), np.linalg.norm(baseline[:, :2], axis=1)
    usable = (flat >= SHORTEST_SPACING) & (spacing <= WIDEST_SPACING)
    pairs, centres = pairs[usable], ends[usable, :, :2].mean(axis=1)
    spacing, flat = spacing[usable], flat[usable]
    heading = baseline[usable, :2] / flat[:, None]
    quality = flat / spacing * np.minimum(flat / BEST_SPACING, BEST_SPACING / spacing)
    worth, chosen = quality, list[int]()
    while len(chosen) < min(limit, len(pairs)) and worth.max() >= LEAST_WORTH * quality.max():
        best = int(np.argmax(worth.round(6)))  # equal diameters are taken in channel order
        chosen.append(best)
        turn = np.abs(heading[:, 0] * heading[best, 1] - heading[:, 1] * heading[best, 0])
        shift = np.linalg.norm(centres - centres[best], axis=1) / DISTINCT_PLACE
        worth = np.minimum(worth, quality * np.maximum(turn, shift))
    return pairs[chosen]


@dataclass(frozen=True, eq=False)
class ArrayPairs:
    """What one array's front end listens to."""

    mics: int
    channels: np.ndarray  # (pairs, 2)
    longest: np.ndarray  # (pairs,), the greatest possible delay in seconds
    low_hz: float
    high_hz: float


@dataclass(frozen=True, eq=False)
class DelayPairs:
    """Microphone pairs in room coordinates. A delay is positive when the first hears later."""

    ends: np.ndarray  # (pairs, 2, 3)
    counts: tuple[int, ...]  # of pairs in each array, in the room's order
    speed_of_sound: float

    @classmethod
    def of_room(cls, room: Room, limit: int) -> "DelayPairs":
        ends = [array.mics[choose_pairs(array, limit)] for array in room.arrays]
        pairs = cls(np.concatenate(ends), tuple(map(len, ends)), room.speed_of_sound)
        if len(pairs.ends) < 2:
            raise InputError(
                f"{room.source}: this method needs at least two microphone pairs, each within one "
                f"array and {SHORTEST_SPACING} to {WIDEST_SPACING} m wide seen from above, but "
                f"found {len(pairs.ends)}. Add an array, or use the default method."
            )
        return pairs

    @property
    def longest(self) -> np.ndarray:
        """The greatest possible delay of each pair in seconds, (pairs,)."""
        spacing = np.linalg.norm(self.ends[:, 0] - self.ends[:, 1], axis=1)
        return np.asarray(spacing / self.speed_of_sound)

    def gather(
        self, observations: Sequence[Observation | None], name: str, width: int
    ) -> np.ndarray:
        """One entry of every array's observation, (pairs, width), with 0 for a missing array."""
        entries = [
            np.zeros((count, width)) if heard is None else heard[name]
            for count, heard in zip(self.counts, observations, strict=True)
        ]
        return np.concatenate(entries, dtype=float)

    def delays(self, positions: np.ndarray) -> np.ndarray:
        """Seconds, (..., pairs), for positions (..., 3)."""
        distance = np.linalg.norm(positions[..., None, None, :] - self.ends, axis=-1)
        return np.asarray((distance[..., 0] - distance[..., 1]) / self.speed_of_sound)

    def gradients(self, positions: np.ndarray) -> np.ndarray:
        """Seconds per metre, (..., pairs, 3), for positions (..., 3)."""
        offset = positions[..., None, None, :] - self.ends
        unit = offset / np.maximum(np.linalg.norm(offset, axis=-1, keepdims=True), 1e-6)
        return np.asarray((unit[..., 0, :] - unit[..., 1, :]) / self.speed_of_sound)
