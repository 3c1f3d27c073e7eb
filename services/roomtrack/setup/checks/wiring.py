"""Whether the delays within one array fit its microphones in the order given."""

from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from roomtrack.audio.faults import name_mics
from roomtrack.setup.calibration.bearings import CLEAR, HEARD, LEAST_WINDOWS, plane_waves, spread
from roomtrack.setup.calibration.listening import Hearing

GOOD_FIT = 0.04  # a misfit that needs no explanation
BAD_FIT = 0.12  # twice the worst seen in rooms with a T60 of 0.85 s
CLEAR_GAIN = 2.5  # by which a change must divide the misfit
TOO_LONG = 1.3  # times the delays that the array's size allows
LONG = 1.08  # the same, beyond what cold air and errors of timing explain
NEAREST = 0.25  # m from an array to a mouth
LEAST_CLEAR = 4
LEAST_MISFITS = 3  # windows; noise alone can spoil one or two


@dataclass(frozen=True)
class Miswiring:
    """Channel orders that would mend an array, all equally likely, or else what is wrong."""

    orders: list[list[int]] = field(default_factory=list)  # of the live microphones
    text: str = ""


def clear_windows(hearing: Hearing) -> np.ndarray:
    """Those that can test an array's geometry; none, if there are too few."""
    strength = hearing.snapshots.strength if hearing.snapshots else np.zeros(0)
    if (strength > HEARD).sum() < LEAST_WINDOWS:
        return np.zeros(0, int)
    # Wrong geometry shows in every window, so the clearer half will do.
    clear = np.flatnonzero(strength >= max(np.median(strength[strength > HEARD]), CLEAR))
    return spread(clear, 60) if len(clear) >= LEAST_CLEAR else clear[:0]


def check_wiring(hearing: Hearing, speed_of_sound: float) -> Miswiring | None:
    if hearing.snapshots is None or not len(clear := clear_windows(hearing)):
        return None
    paths = hearing.snapshots.arrivals[clear] * speed_of_sound
    mics = hearing.array.mics[hearing.live]
    curvature = 0.1 * hearing.array.aperture  # a near talker's wavefront is not plane

    misfits = _misfits(mics, paths)
    # Four microphones leave one residual, which another order may cancel by chance.
    allowed = GOOD_FIT * (1.5 if len(mics) <= 4 else 1) + curvature
    if _typical(misfits) > allowed and (misfits > allowed).sum() >= LEAST_MISFITS:
        wanted = min(_typical(misfits) / CLEAR_GAIN, 2 * GOOD_FIT + curvature)
        if orders := _better_orders(mics, paths, wanted):
            return Miswiring(orders)
        rests = [np.delete(np.arange(len(mics)), odd) for odd in range(len(mics))]
        fits = [_typical(_misfits(mics[rest], paths[:, rest])) for rest in rests]
        # Leaving a channel out also mends the few windows in which it caught an echo.
        lasting = (misfits > allowed).sum() > min(len(clear) / 2, 2 * LEAST_CLEAR)
        if len(mics) > 4 and min(fits) < wanted and lasting:
            odd = name_mics(hearing.array, [hearing.live[int(np.argmin(fits))]])
            return Miswiring(
                text=f"the timing of {odd} does not fit its place. It is a processed or "
                "duplicated channel, or its position is wrong. Check `channels` and the geometry."
            )
    if np.percentile(misfits, 50 if len(clear) > 3 * LEAST_CLEAR else 25) > BAD_FIT + curvature:
        return Miswiring(
            text="its delays fit no direction, so its channels are processed or swapped, or its "
            "geometry is wrong. Check `channels` and the model, and record raw channels."
        )
    lengths = np.linalg.norm(plane_waves(mics, paths)[1], axis=1)
    if np.median(lengths) > TOO_LONG:
        return Miswiring(
            text=f"its delays are {np.median(lengths):.1f} times what its size allows. Check that "
            "its lengths are in metres, its sample rate is right, and no channel is swapped or "
            "processed."
        )
    # Height and echoes only shorten delays, so a few talkers' long ones are enough.
    long = lengths[(lengths > LONG) & (lengths < TOO_LONG + 0.1) & (misfits < GOOD_FIT + curvature)]
    if len(long) >= max(2 * LEAST_CLEAR, 0.3 * len(lengths)):
        return Miswiring(
            text=f"it sounds {np.median(long):.2f} times as large as described. Measure between "
            "the microphones' ports and correct its size, or check its sample rate."
        )
    return None


def _misfits(mics: np.ndarray, paths: np.ndarray) -> np.ndarray:
    """As of plane waves, but with enough microphones the wavefront may bulge as a near talker's."""
    axes, vectors, misfits = plane_waves(mics, paths)
    offsets = mics - mics.mean(axis=0)
    if len(mics) < len(axes) + 4:
        return misfits
    bulges = (offsets**2).sum(axis=1) - (vectors @ offsets.T) ** 2
    flat = np.linalg.qr(np.c_[np.ones(len(mics)), offsets @ axes.T])[0]
    left, bulges = (each - each @ flat @ flat.T for each in (paths, bulges))
    nearness = (left * bulges).sum(axis=1) / ((bulges**2).sum(axis=1) + 1e-18)
    left -= nearness.clip(0, 0.5 / NEAREST)[:, None] * bulges
    return np.asarray(np.linalg.norm(left, axis=1) / np.linalg.norm(offsets))


def _typical(misfits: np.ndarray) -> float:
    """A capped mean, since a swap spares the talkers who are equally far from both microphones."""
    return float(np.minimum(misfits, 0.3).mean())


def _better_orders(mics: np.ndarray, paths: np.ndarray, wanted: float) -> list[list[int]]:
    """Swap the best pair again and again, until the misfit is below `wanted` or stops falling."""

    def misfits(order: list[int]) -> np.ndarray:
        return _misfits(mics, paths[:, order])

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
