"""The sources as the people see them."""

from math import log

import numpy as np

from roomtrack.jit import kernel
from roomtrack.methods.cells.fusion import bank as slot
from roomtrack.methods.cells.fusion.bank import Bank, living, stillness
from roomtrack.methods.cells.fusion.judge import SOUNDS, SPEAKS
from roomtrack.methods.cells.fusion.motion import SUMMARY
from roomtrack.methods.cells.fusion.small_matrices import dot
from roomtrack.methods.cells.fusion.sources import Sources
from roomtrack.methods.cells.fusion.space import Bounds, on_plan
from roomtrack.methods.cells.parts import USUAL_THRESHOLD, SourceSettings
from roomtrack.methods.cells.people.people import ENDS
from roomtrack.methods.cells.people.turns import Sighting

STRICTNESS = 2.0  # log odds that the judge must add, for each factor of e in the threshold
HALF_CLEAR = 4.0  # nats
LEAST_SPREAD = 0.012  # m; the filter's errors have heavier tails than it assumes
SURENESS, SPREAD_SCALES = (2.0, 5.0, 8.0), (1.25, 1.0, 0.7)  # a doubtful source is also less exact
SURVEY_SCALE = 1.55  # at the usual errors of pose, which do not average out as the filter has it
NEARNESS = 4  # the power of a cluster's hearing by which it counts for the voice
NUMBERS = 6


def speaking(sources: Sources, settings: SourceSettings) -> list[Sighting]:
    """The sources that the judge does not rule out."""
    if sources.is_hushed:
        return []
    stricter = STRICTNESS * log(settings.threshold / USUAL_THRESHOLD)
    log_odds = sources.log_odds[:, SOUNDS if settings.any_sound else SPEAKS] - stricter
    now, rivals, bounds = sources.evidence.now, sources.rivals, sources.space.bounds
    heard = rivals.claims[now], rivals.hears[now]
    said = log_odds, sources.shifts, sources.truing.care
    numbers, *arrays = sources.call(_sight, sources.bank, *said, *heard, bounds)
    levels = sources.evidence.heard.levels.copy()
    return [
        Sighting(
            int(serial),
            odds,
            position,
            velocity,
            covariance,
            still,
            silence,
            vigour,
            clarity,
            levels,
            shares,
        )
        for (
            serial,
            odds,
            still,
            silence,
            vigour,
            clarity,
        ), position, velocity, covariance, shares in zip(numbers.tolist(), *arrays, strict=True)
    ]


@kernel
def _sight(
    bank: Bank,
    log_odds: np.ndarray,
    shifts: np.ndarray,
    care: float,
    claims: np.ndarray,
    hears: np.ndarray,
    bounds: Bounds,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    slots, count, total = living(bank), 0, 1e-9
    for k in slots:
        total += claims[k]
        slots[count] = k
        count += log_odds[k] > ENDS
    numbers, shares = np.empty((count, NUMBERS)), np.empty((count, hears.shape[1]))
    positions, velocities, covariances = (
        np.empty((count, 3)),
        np.empty((count, 3)),
        np.empty((count, 3, 3)),
    )
    narrowing = care**0.5, care**0.5, 1.0  # heights rest on tilts, which are not trued up
    for n, k in enumerate(slots[:count]):
        tally, mean, own = bank.tallies[k], bank.means[k, SUMMARY], claims[k]
        clarity = (own / total) ** 2 * own / (own + HALF_CLEAR) * tally[slot.SPEECH]
        known = stillness(bank, k), tally[slot.SILENCE], tally[slot.VIGOUR], clarity
        for index, value in enumerate((tally[slot.SERIAL], log_odds[k], *known)):
            numbers[n, index] = value
        scale = SURVEY_SCALE * np.interp(log_odds[k], SURENESS, SPREAD_SCALES)
        for i in range(3):
            positions[n, i], velocities[n, i] = mean[i], mean[3 + i]
            for j in range(3):
                factor = scale * narrowing[i] * narrowing[j]
                covariances[n, i, j] = factor * bank.covariances[k, SUMMARY, i, j]
            covariances[n, i, i] += LEAST_SPREAD**2
        positions[n, 0], positions[n, 1] = mean[0] + shifts[k, 0], mean[1] + shifts[k, 1]
        for plane in bounds.planes:
            outside = max(plane[3] - dot(plane, positions[n]), 0.0)
            for i in range(2):
                positions[n, i] += outside * plane[i]
        positions[n, 0], positions[n, 1] = on_plan(bounds, positions[n])
        heard = 1e-30
        for a in range(hears.shape[1]):
            heard += hears[k, a] ** NEARNESS
        for a in range(hears.shape[1]):
            shares[n, a] = hears[k, a] ** NEARNESS / heard
    return numbers, positions, velocities, covariances, shares
