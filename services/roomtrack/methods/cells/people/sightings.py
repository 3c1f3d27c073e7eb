"""The sources as the people see them."""

from math import log

import numpy as np

from roomtrack.jit import kernel
from roomtrack.methods.cells.fusion import bank as slot
from roomtrack.methods.cells.fusion.bank import Bank, living, stillness
from roomtrack.methods.cells.fusion.joint import Rivals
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
POSITION, VELOCITY, COVARIANCE, SHARES = 6, 9, 12, 21  # where each starts in a row of `_sight`


def speaking(sources: Sources, settings: SourceSettings) -> list[Sighting]:
    """The sources that the judge does not rule out."""
    if not sources.count:
        return []
    stricter = STRICTNESS * log(settings.threshold / USUAL_THRESHOLD)
    levels, found = sources.evidence.heard.levels.copy(), []
    rows = np.empty((sources.count, SHARES + len(levels)))
    said = sources.log_odds, SOUNDS if settings.any_sound else SPEAKS, stricter, sources.shifts
    heard = sources.rivals, sources.evidence.now, sources.space.bounds, sources.truing.care
    for n in range(sources.call(_sight, sources.bank, *said, *heard, rows)):
        serial, log_odds, still, silence, vigour, clarity = rows[n, :POSITION].tolist()
        motion = rows[n, POSITION:VELOCITY], rows[n, VELOCITY:COVARIANCE]
        state = *motion, rows[n, COVARIANCE:SHARES].reshape(3, 3), still, silence, vigour, clarity
        found.append(Sighting(int(serial), log_odds, *state, levels, rows[n, SHARES:]))
    return found


@kernel
def _sight(
    bank: Bank,
    verdicts: np.ndarray,
    wanted: int,
    stricter: float,
    shifts: np.ndarray,
    rivals: Rivals,
    step: int,
    bounds: Bounds,
    care: float,
    rows: np.ndarray,
) -> int:
    """Fill `rows`, and return how many."""
    claims, hears = rivals.claims[step], rivals.hears[step]
    slots, count, total = living(bank), 0, 1e-9
    said = verdicts[:, wanted]
    for k in slots:
        total += claims[k]
        slots[count] = k
        count += float(said[k]) - stricter > ENDS
    narrowing = care**0.5, care**0.5, 1.0  # heights rest on tilts, which are not trued up
    for n, k in enumerate(slots[:count]):
        tally, mean, own = bank.tallies[k], bank.means[k, SUMMARY], claims[k]
        clarity = (own / total) ** 2 * own / (own + HALF_CLEAR) * tally[slot.SPEECH]
        known = stillness(bank, k), tally[slot.SILENCE], tally[slot.VIGOUR], clarity
        row, log_odds = rows[n], float(said[k] - stricter)
        for index, value in enumerate((tally[slot.SERIAL], log_odds, *known)):
            row[index] = value
        position = row[POSITION:VELOCITY]
        scale = SURVEY_SCALE * np.interp(log_odds, SURENESS, SPREAD_SCALES)
        for i in range(3):
            position[i], row[VELOCITY + i] = mean[i] + (shifts[k, i] if i < 2 else 0), mean[3 + i]
            for j in range(3):
                spread = scale * narrowing[i] * narrowing[j] * bank.covariances[k, SUMMARY, i, j]
                row[COVARIANCE + 3 * i + j] = spread + (i == j) * LEAST_SPREAD**2
        for plane in bounds.planes:
            outside = max(plane[3] - dot(plane, position), 0.0)
            for i in range(2):
                position[i] += outside * plane[i]
        position[0], position[1] = on_plan(bounds, position)
        heard = 1e-30
        for a in range(hears.shape[1]):
            heard += hears[k, a] ** NEARNESS
        for a in range(hears.shape[1]):
            row[SHARES + a] = hears[k, a] ** NEARNESS / heard
    return count
