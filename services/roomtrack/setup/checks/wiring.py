"""Whether the delays within one array fit its microphones in the order given."""

from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from roomtrack.audio.faults import name_mics
from roomtrack.setup.calibration.bearings import HEARD, LEAST_WINDOWS, plane_waves, spread
from roomtrack.setup.calibration.listening import Hearing

GOOD_FIT = 0.04  # a misfit that needs no explanation
BAD_FIT = 0.12  # twice the worst seen in rooms with a T60 of 0.85 s
CLEAR_GAIN = 2.5  # by which a change must divide the misfit
TOO_LONG = 1.3  # times the delays that the array's size allows


@dataclass(frozen=True)
class Miswiring:
    """Channel orders that would mend an array, all equally likely, or else what is wrong."""

    orders: list[list[int]] = field(default_factory=list)  # of the live microphones
    text: str = ""


def check_wiring(hearing: Hearing, speed_of_sound: float) -> Miswiring | None:
    if hearing.snapshots is None:
        return None
    strength = hearing.snapshots.strength
    heard = np.flatnonzero(strength > HEARD)
    if len(heard) < LEAST_WINDOWS:
        return None
    # Wrong geometry shows in every window, so the clearer half will do.
    clear = heard[strength[heard] >= np.median(strength[heard])]
    paths = hearing.snapshots.arrivals[spread(clear, 60)] * speed_of_sound
    mics = hearing.array.mics[hearing.live]
    curvature = 0.1 * hearing.array.aperture  # a near talker's wavefront is not plane

    misfits = plane_waves(mics, paths)[2]
    # Four microphones leave one residual, which another order may cancel by chance.
    if _typical(misfits) > GOOD_FIT * (1.5 if len(mics) <= 4 else 1) + curvature:
        wanted = min(_typical(misfits) / CLEAR_GAIN, 2 * GOOD_FIT + curvature)
        if orders := _better_orders(mics, paths, wanted):
            return Miswiring(orders)
        rests = [np.delete(np.arange(len(mics)), odd) for odd in range(len(mics))]
        fits = [_typical(plane_waves(mics[rest], paths[:, rest])[2]) for rest in rests]
        if len(mics) > 4 and min(fits) < wanted:
            odd = name_mics(hearing.array, [hearing.live[int(np.argmin(fits))]])
            return Miswiring(
                text=f"the timing of {odd} does not fit its place. It is a processed or "
                "duplicated channel, or its position is wrong. Check `channels` and the geometry."
            )
    if np.median(misfits) > BAD_FIT + curvature:
        return Miswiring(
            text="its delays fit no direction, so its channels are processed or swapped, or its "
            "geometry is wrong. Check `channels` and the model, and record raw channels."
        )
    length = np.median(np.linalg.norm(plane_waves(mics, paths)[1], axis=1))
    if length > TOO_LONG:
        return Miswiring(
            text=f"its delays are {length:.1f} times what its size allows. Check that its lengths "
            "are in metres, its sample rate is right, and no channel is swapped or processed."
        )
    return None


def _typical(misfits: np.ndarray) -> float:
    """A capped mean, since a swap spares the talkers who are equally far from both microphones."""
    return float(np.minimum(misfits, 0.3).mean())


def _better_orders(mics: np.ndarray, paths: np.ndarray, wanted: float) -> list[list[int]]:
    """Swap the best pair again and again, until the misfit is below `wanted` or stops falling."""

    def misfits(order: list[int]) -> np.ndarray:
        return plane_waves(mics, paths[:, order])[2]

    order = list(range(len(mics)))
    best = misfits(order).mean()
    for _ in mics:
        swaps = sorted((misfits(each).mean(), each) for each in _swaps(order))
        if swaps[0][0] >= best:
            break
        best, order = swaps[0]
        if _typical(misfits(order)) < wanted:
            return [each for fit, each in swaps if fit < 1.2 * best]
    return []


def _swaps(order: list[int]) -> list[list[int]]:
    swapped = []
    for a, b in combinations(range(len(order)), 2):
        swapped.append(order.copy())
        swapped[-1][a], swapped[-1][b] = order[b], order[a]
    return swapped
