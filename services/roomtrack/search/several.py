"""What the searches for several peaks share: telling talkers from lesser peaks (Hughes §6.2.5)."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from roomtrack.search.base import (
    NO_PEAKS,
    Peaks,
    Request,
    Search,
    floor_distances,
    highest,
    is_flat,
)
from roomtrack.search.flight import FlightSettings
from roomtrack.search.objective import Objective

PROBES = 200  # points from which the mean power is taken
CANDIDATES = 40  # §7.3.3
NEAR = 0.08  # m


class SeveralPeaksSettings(FlightSettings):
    """Hughes pairs all the room's microphones, which makes peaks stand alone.

    Pairs within arrays instead draw a ridge from each array through each talker, and ridges cross
    where nobody is. So a peak is credited only with the power that no higher peak explains.
    """

    personal_space: float = Field(
        0.5, ge=0.05, le=5, description="Metres on the floor within which two peaks are one."
    )
    notch: float = Field(
        0.01,
        ge=0,
        le=0.2,
        description="Metres of path difference cut from the GCC curves at each peak found; "
        "0 leaves them whole.",
    )
    min_contrast: float = Field(
        0.005, ge=-1, le=1, description="Least rise of a peak above the room's mean SRP."
    )
    min_share: float = Field(
        0.1, ge=0, le=1, description="Least power of a peak, as a share of the highest."
    )


def explained(settings: SeveralPeaksSettings, objective: Objective, peak: np.ndarray) -> Objective:
    return objective.without(peak, settings.notch) if settings.notch else objective


def several_peaks(
    candidates: Search,
    settings: SeveralPeaksSettings,
    objective: Objective,
    request: Request,
    rng: np.random.Generator,
) -> Peaks:
    """`candidates` gives optima in any order, duplicates and all; a power of -inf is none."""
    end = objective.evaluations + request.budget
    probes = objective.at(request.uniform(min(PROBES, request.budget // 4), rng))
    if is_flat(probes):
        return NO_PEAKS
    budget = request.budget - len(probes) - min(CANDIDATES * request.count, request.budget // 4)
    found = candidates(settings, objective, replace(request, budget=budget), rng)
    left = highest(*found, CANDIDATES, settings.personal_space / 4).positions
    bar, positions, credits = probes.mean() + settings.min_contrast, [], list[float]()
    while len(left) and len(credits) < request.count and objective.evaluations < end:
        left = left[: end - objective.evaluations]
        powers = objective.at(left)
        if powers.max() < bar:
            break
        positions.append(left[powers.argmax()])
        credits.append(powers.max())
        bar = max(bar, settings.min_share * credits[0]) if settings.min_share else bar
        objective = explained(settings, objective, positions[-1])
        left = left[floor_distances(left, positions[-1][None])[:, 0] > settings.personal_space]
    return highest(np.reshape(positions, (-1, 3)), np.array(credits), request.count)


def start_near_known(
    positions: np.ndarray, request: Request, each: int, rng: np.random.Generator
) -> None:
    """Move up to half of the `positions` beside the talkers already tracked (§6.2.1)."""
    near = np.tile(request.known, (each, 1))[: len(positions) // 2]
    positions[: len(near)] = np.clip(rng.normal(near, NEAR), request.low, request.high)
