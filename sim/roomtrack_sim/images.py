"""Impulse responses of a shoebox by the image method (Allen and Berkley 1979, eq. 10).

Fractional delays follow Peterson (1986), but his windowed sinc is not added once per image.
Each image is split between two cells of a finer time grid, and the grid is filtered once.
"""

from dataclasses import dataclass

import numpy as np

from roomtrack.core.messages import RATE
from roomtrack.jit import kernel
from roomtrack.room.model import SPEED_OF_SOUND

OVERSAMPLING = 8
LEAD = 40  # samples by which a response starts early, to hold the first half of a sinc
NEAREST = 0.05  # m; a source that comes closer to a microphone gets no louder
OMNI = np.zeros(3)

_lags = np.arange(-LEAD * OVERSAMPLING, LEAD * OVERSAMPLING + 1) / OVERSAMPLING
SINC = (np.sinc(_lags) * np.hanning(len(_lags))).astype(np.float32)


@dataclass(frozen=True)
class Shoebox:
    size: tuple[float, float, float]
    reflection: float  # of amplitude, at every wall
    seconds: float  # later images are left out
    speed_of_sound: float = SPEED_OF_SOUND

    def responses(
        self,
        source: np.ndarray,
        mics: np.ndarray,
        pattern: np.ndarray = OMNI,
        orders: tuple[int, int] = (0, 1 << 30),
    ) -> np.ndarray:
        """(mics, samples) at RATE, starting LEAD samples early, with unit gain at 1 m.

        The source's gain towards the unit vector u is 1 - |pattern| + pattern·u. Only images
        whose number of reflections lies within `orders`, inclusive, are summed.
        """
        reach = self.seconds * self.speed_of_sound
        most = min(orders[1], int(reach / min(self.size)) + 1)
        places, signs = self.mirrored(source, most)
        gains = self.reflection ** np.abs(np.arange(-most, most + 1))
        responses = np.empty((len(mics), int(self.seconds * RATE) + 2 * LEAD + 2), np.float32)
        grid = np.empty(responses.shape[1] * OVERSAMPLING + len(SINC), np.float32)
        for mic, response in zip(mics, responses, strict=True):
            offsets = mic[:, None] - places
            grid.fill(0)
            _add_images(
                grid[len(SINC) - 1 :],
                (offsets**2).astype(np.float32),
                (offsets * signs * pattern[:, None]).astype(np.float32),
                gains.astype(np.float32),
                np.float32(1 - np.linalg.norm(pattern)),
                *orders,
                np.float32(reach),
                np.float32(OVERSAMPLING * RATE / self.speed_of_sound),
            )
            _decimate(grid, SINC, response)
        return responses

    def mirrored(self, source: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
        """Along each axis, the source's place in the mirrored rooms -most to most.

        Returns those places, (..., 3, rooms), and -1 for each room that is flipped, else 1.
        """
        rooms = np.arange(-most, most + 1)
        flipped = rooms % 2
        signs = 1 - 2 * flipped
        return np.outer(self.size, rooms + flipped) + source[..., None] * signs, signs


@kernel
def _add_images(
    grid: np.ndarray,
    squares: np.ndarray,
    aims: np.ndarray,
    gains: np.ndarray,
    omni: np.float32,
    lowest: int,
    highest: int,
    reach: np.float32,
    cells_per_metre: np.float32,
) -> None:
    """`squares` and `aims` are each axis's share of distance² and of pattern·offset."""
    rooms = len(gains)
    middle = rooms // 2
    cells = np.empty(rooms, np.float32)
    amplitudes = np.empty(rooms, np.float32)
    for x in range(rooms):
        for y in range(rooms):
            order = abs(x - middle) + abs(y - middle)
            square = squares[0, x] + squares[1, y]
            room_left = reach * reach - square
            if order > highest or room_left < 0:
                continue
            first = max(middle - (highest - order), 0)
            end = rooms - first
            while first < end and squares[2, first] > room_left:
                first += 1
            while first < end and squares[2, end - 1] > room_left:
                end -= 1
            aim, gain = aims[0, x] + aims[1, y], gains[x] * gains[y]
            z_squares, z_aims, z_gains = squares[2, first:end], aims[2, first:end], gains[first:end]
            # Kept apart from the scattered additions below, so that it vectorises.
            for z in range(end - first):
                distance = np.sqrt(square + z_squares[z])
                inverse = np.float32(1) / max(distance, np.float32(NEAREST))
                amplitudes[z] = gain * z_gains[z] * inverse * (omni + (aim + z_aims[z]) * inverse)
                cells[z] = distance * cells_per_metre
            for z in range(end - first):
                if order + abs(first + z - middle) >= lowest:
                    cell = np.uint32(cells[z])
                    later = amplitudes[z] * (cells[z] - np.float32(cell))
                    grid[cell] += amplitudes[z] - later
                    grid[cell + np.uint32(1)] += later


@kernel
def _decimate(grid: np.ndarray, taps: np.ndarray, response: np.ndarray) -> None:
    for sample in range(len(response)):
        window = grid[sample * OVERSAMPLING :]
        total = np.float32(0)
        for tap in range(len(taps)):
            total += window[tap] * taps[tap]
        response[sample] = total
