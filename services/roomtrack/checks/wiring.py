"""Whether the delays within one array fit its microphones in the order given."""

from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from roomtrack.audio.faults import name_mics
from roomtrack.calibration.bearings import HEARD, LEAST_WINDOWS, plane_waves, spread
from roomtrack.calibration.listening import Hearing

GOOD_FIT = 0.06  # median misfit; rooms with a T60 of 0.85 s stay below it
BAD_FIT = 0.13
CLEAR_GAIN = 2.0  # by which a change must divide the misfit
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

    def misfit(order: list[int], places: np.ndarray = mics) -> float:
        return float(np.percentile(plane_waves(places, paths[:, order])[2], 60))

    order = list(range(len(mics)))
    given = misfit(order)
    if given > GOOD_FIT + curvature:
        best = given
        for _ in mics:
            swaps = sorted((misfit(each), each) for each in _swaps(order))
            if swaps[0][0] >= best:
                break
            best, order = swaps[0]
            if best < min(GOOD_FIT + curvature, given / CLEAR_GAIN):
                return Miswiring([each for fit, each in swaps if fit < 1.2 * best])
        everyone = range(len(mics))
        rests = [[mic for mic in everyone if mic != odd] for odd in everyone if len(mics) > 4]
        fits = [misfit(rest, mics[rest]) for rest in rests]
        if fits and min(fits) < min(GOOD_FIT + curvature, given / CLEAR_GAIN):
            odd = name_mics(hearing.array, [hearing.live[int(np.argmin(fits))]])
            return Miswiring(
                text=f"the timing of {odd} does not fit its place. It is a processed or "
                "duplicated channel, or its position is wrong. Check `channels` and the geometry."
            )
        if given > BAD_FIT + curvature:
            return Miswiring(
                text="its delays fit no direction, so its channels are processed or swapped, or "
                "its geometry is wrong. Check `channels` and the model, and record raw channels."
            )
    length = np.median(np.linalg.norm(plane_waves(mics, paths)[1], axis=1))
    if length > TOO_LONG:
        return Miswiring(
            text=f"its delays are {length:.1f} times what its size allows. Check that its lengths "
            "are in metres, its sample rate is right, and no channel is swapped or processed."
        )
    return None


def _swaps(order: list[int]) -> list[list[int]]:
    swapped = []
    for a, b in combinations(range(len(order)), 2):
        swapped.append(order.copy())
        swapped[-1][a], swapped[-1][b] = order[b], order[a]
    return swapped
