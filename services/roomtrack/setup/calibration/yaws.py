"""A first guess at every array's yaw, when none is known.

Supposing one window's talker to stand at some point fixes all the yaws at once, so the search is
over the floor and not over every combination of angles.
"""

from collections.abc import Sequence

import numpy as np

from roomtrack.setup.calibration.bearings import Bearings, floor_grid, spread
from roomtrack.setup.calibration.delays import Delays

REFERENCE_WINDOWS = 6
TESTED_WINDOWS = 30
ANGLE_TOLERANCE = 0.15  # rad; wide, since the positions are rough too
DELAY_TOLERANCE = 0.4  # m


def guess_yaws(arrays: Sequence[Bearings], delays: Delays, size: np.ndarray) -> list[np.ndarray]:
    """Sets of turns in degrees, one for each array, that make the bearings meet; the best first."""
    heard = np.array([each.heard for each in arrays]).T
    centres = np.array([complex(*each.centre[:2]) for each in arrays])
    x, y = floor_grid(size, 500)
    towards = np.exp(1j * np.angle((x + 1j * y)[:, None] - centres))  # (points, arrays)
    fullest = np.flatnonzero(heard.sum(axis=1) == heard.sum(axis=1).max())
    tested = spread(np.arange(len(heard)), TESTED_WINDOWS)
    guesses = []
    for sides in _choices_of_side(arrays, size):
        rays = np.array([_azimuths(a, side) for a, side in zip(arrays, sides, strict=True)]).T
        for window in spread(fullest, REFERENCE_WINDOWS):
            turns = np.where(heard[window], towards * rays[window].conj(), 1)
            turned = turns[:, None] * rays[tested]
            sights = _crossings(turned, heard[tested], centres, size)[:, :, None] - centres
            costs = _robust(np.angle(sights * turned.conj()) / ANGLE_TOLERANCE, heard[tested])
            costs += _delay_costs(delays.at(tested), np.abs(sights))
            guesses.append((costs.min(), np.angle(turns[costs.argmin()], deg=True)))
    return [turns for _, turns in sorted(guesses, key=lambda guess: guess[0])]


def _blind_axis(array: Bearings) -> np.ndarray:
    """The horizontal direction whose sign a line or an upright array cannot tell, or zeros."""
    _, spans, directions = np.linalg.svd(array.axes[:, :2])
    return directions[1] if len(spans) < 2 or spans[1] < 0.3 else np.zeros(2)


def _choices_of_side(arrays: Sequence[Bearings], size: np.ndarray) -> list[np.ndarray]:
    """Which side of each such array the talker is on: inwards as described, or for a few, not."""
    inward = [1.0 if _blind_axis(a) @ (size - 2 * a.centre)[:2] >= 0 else -1.0 for a in arrays]
    choices = [np.array(inward)]
    for index in [i for i, array in enumerate(arrays) if _blind_axis(array).any()][:4]:
        choices += [np.where(np.arange(len(arrays)) == index, -each, each) for each in choices]
    return choices


def _azimuths(array: Bearings, side: float) -> np.ndarray:
    unseen = np.sqrt(np.maximum(1 - (array.vectors**2).sum(axis=1), 0))
    flat = array.vectors[:, :2] + side * np.outer(unseen, _blind_axis(array))
    return np.exp(1j * np.arctan2(flat[:, 1], flat[:, 0]))


def _crossings(
    rays: np.ndarray, heard: np.ndarray, centres: np.ndarray, size: np.ndarray
) -> np.ndarray:
    """Where in the room (guesses, windows, arrays) of rays come closest, as complex numbers."""
    # The least-squares crossing z of lines through c along r solves n z - s conj(z) = b.
    count, squares = heard.sum(axis=1) + 1e-6, (heard * rays**2).sum(axis=2)
    right = (heard * (centres - rays**2 * centres.conj())).sum(axis=2)
    crossing = (count * right + squares * right.conj()) / (count**2 - np.abs(squares) ** 2)
    return np.asarray(np.clip(crossing.real, 0, size[0]) + 1j * np.clip(crossing.imag, 0, size[1]))


def _delay_costs(delays: Delays, ranges: np.ndarray) -> np.ndarray:
    """Delays are compared by their changes over a few windows, in which the clocks cancel."""
    excess = delays.metres - ranges[:, :, delays.pairs[:, 1]] + ranges[:, :, delays.pairs[:, 0]]
    changes = (excess[:, 3:] - excess[:, :-3]) / DELAY_TOLERANCE
    return _robust(changes, delays.heard[3:] & delays.heard[:-3])


def _robust(errors: np.ndarray, heard: np.ndarray) -> np.ndarray:
    return np.asarray((heard * errors**2 / (errors**2 + 1)).sum(axis=(1, 2)))
