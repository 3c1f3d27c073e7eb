"""The ways in which a source's filter may be off, for the judge to weigh.

A lead is a displacement on the floor plan, such as the one to the source's seat. The judge gives
each a gain, so what it learns holds however a room is turned or mirrored.
"""

import numpy as np

from roomtrack.jit import kernel
from roomtrack.methods.cells.edge.clusters import FREQUENCIES
from roomtrack.methods.cells.fusion import bank as slot
from roomtrack.methods.cells.fusion.bank import Bank, living
from roomtrack.methods.cells.fusion.bearings import BIASES, OWN, Aim, jacobian, usual_bias
from roomtrack.methods.cells.fusion.evidence import Geometry, Heard
from roomtrack.methods.cells.fusion.motion import SEATED, SUMMARY, WALKING
from roomtrack.methods.cells.fusion.places import MOST_PLACES, SAT, WIDTH, Places
from roomtrack.methods.cells.fusion.small_matrices import distance, dot, product, times, towards
from roomtrack.methods.cells.fusion.space import Bounds
from roomtrack.methods.cells.fusion.surroundings import PEAKS, Surroundings
from roomtrack.methods.cells.fusion.table import AIM
from roomtrack.methods.cells.lanes import real_at, total
from roomtrack.methods.cells.tuning import Tuning

LEADS = (
    "to_seat",
    "to_recent_mean",
    "to_lasting_mean",
    "to_recent_bearings",  # where those cross, without the biases that the filter allows them
    "to_lasting_bearings",
    "to_treble_bearings",  # from the bass's, which echoes pull differently
    "to_onset_bearings",  # from those of the cells that the edge trusts less
    "velocity",
    "seated_from_walking",
    "outwards",  # a deviation away from the clusters
    "upwards",  # what a deviation of the height would bring with it
    "from_walls",
    "to_neighbours",
    *(f"to_{peak}" for peak in PEAKS),
)
VELOCITY, LASTING_BEARINGS = LEADS.index("velocity"), LEADS.index("to_lasting_bearings")
AHEAD, OFF_WALL = 0.3, 0.2  # s and m, which make those leads about as long as the rest
KEPT = (0.75, 0.965)  # by each step, of what is recent and of what lasts
# A trail sums, for each of those: a weight, the positions, and the bearings' information and pulls.
WEIGHT, PLACE, INFORMATION, PULL, CONTRASTS, TRAIL = 0, 1, 3, 7, 9, 13
TREBLE = np.log(FREQUENCIES / 2500).clip(-1, 1).astype(np.float32)
HALF_ONSET = 0.3  # of a cell's aim
LOOSE = 0.3**-2  # m⁻², the information that the filter's own position counts for
LONGEST = 0.8  # m


@kernel
def _contrasts(terms: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """(2, 3): one cluster's slopes as in `add_bearings`, weighed by treble and by onset."""
    aim, contrasts = real_at(shape, AIM), np.empty((2, 3))
    for i in range(3):
        slope = real_at(terms, OWN) * real_at(terms, i)
        contrasts[0, i] = total(slope * real_at(TREBLE))
        contrasts[1, i] = total(slope * (aim - HALF_ONSET) / (aim + HALF_ONSET))
    return contrasts


@kernel
def _hear(
    bank: Bank,
    k: int,
    terms: np.ndarray,
    shapes: np.ndarray,
    geometry: Geometry,
    tuning: Tuning,
) -> np.ndarray:
    """This step's part of a trail, but for the trust in it."""
    about, step = bank.about[k], np.zeros(TRAIL)
    step[WEIGHT] = 1
    for i in range(2):
        step[PLACE + i] = bank.means[k, SUMMARY, i]
    for n, a in enumerate(bank.near[k]):
        error, _ = usual_bias(geometry, a, about[:3], False, tuning)
        for i in range(3):
            error[i] = about[BIASES + 3 * n + i] - error[i]
        slopes, curvature = jacobian(geometry, a, about[:3]), bank.curvatures[k, n]
        pull, stiffness = times(curvature, error), product(curvature, slopes)
        contrasts = _contrasts(terms[n], shapes[a])
        for i in range(2):
            for p in range(3):
                step[PULL + i] += slopes[p, i] * (bank.slopes[k, n, p] + pull[p])
                for j in range(2):
                    step[INFORMATION + 2 * i + j] += slopes[p, i] * stiffness[p, j]
                    step[PULL + i] += slopes[p, i] * stiffness[p, j] * about[j]
                    step[CONTRASTS + 2 * j + i] += slopes[p, i] * contrasts[j, p]
    return step


@kernel
def _yield_to(trail: np.ndarray, x: float, y: float, lead: np.ndarray) -> None:
    """Fill `lead` with how far the trail's bearings give way to the pull (x, y)."""
    a, b, d = trail[INFORMATION] + LOOSE, trail[INFORMATION + 1], trail[INFORMATION + 3] + LOOSE
    lead[0], lead[1] = (d * x - b * y) / (a * d - b * b), (a * y - b * x) / (a * d - b * b)


@kernel
def _along_trails(trails: np.ndarray, mean: np.ndarray, leads: np.ndarray) -> None:
    for n, trail in enumerate(trails):
        for i in range(2):
            leads[n, i] = (trail[PLACE + i] - trail[WEIGHT] * mean[i]) / (trail[WEIGHT] + 0.01)
        x = trail[PULL] - trail[INFORMATION] * mean[0] - trail[INFORMATION + 1] * mean[1]
        y = trail[PULL + 1] - trail[INFORMATION + 2] * mean[0] - trail[INFORMATION + 3] * mean[1]
        _yield_to(trail, x, y, leads[2 + n])
        _yield_to(
            trails[1], trails[1, CONTRASTS + 2 * n], trails[1, CONTRASTS + 2 * n + 1], leads[4 + n]
        )


@kernel
def _to_seat(places: Places, mean: np.ndarray, lead: np.ndarray) -> None:
    weights = 0.3
    for p in range(MOST_PLACES):
        gap = distance(places.positions[p], mean, 2) / WIDTH
        if gap < 3:
            weight = places.tallies[p, SAT] * np.exp(-0.5 * gap * gap)
            weights += weight
            for i in range(2):
                lead[i] += weight * (places.positions[p, i] - mean[i])
    for i in range(2):
        lead[i] /= weights


@kernel
def _from_state(
    bank: Bank, k: int, slots: np.ndarray, geometry: Geometry, bounds: Bounds, leads: np.ndarray
) -> None:
    mean, covariance, outwards = bank.means[k, SUMMARY], bank.covariances[k, SUMMARY], np.zeros(3)
    for a in bank.near[k]:
        unit, reach = towards(geometry.centres[a], mean), distance(geometry.centres[a], mean, 3)
        for i in range(2):
            outwards[i] += unit[i] / (0.5 + reach)
    spread = times(covariance, outwards)
    for i in range(2):
        leads[0, i] = AHEAD * mean[3 + i]
        leads[1, i] = bank.means[k, SEATED, i] - bank.means[k, WALKING, i]
        leads[2, i] = spread[i] / np.sqrt(abs(dot(outwards, spread)) + 1e-4)
        leads[3, i] = covariance[i, 2] / np.sqrt(abs(covariance[2, 2]) + 1e-4)
        for plane in bounds.planes:
            leads[4, i] += OFF_WALL * plane[i] * np.exp(min(plane[3] - dot(plane, mean), 0))
        for j in slots:
            other, vigour = bank.means[j, SUMMARY], bank.tallies[j, slot.VIGOUR]
            share = vigour / (vigour + bank.tallies[k, slot.VIGOUR] + 0.5)
            leads[5, i] += share * (other[i] - mean[i]) * np.exp(-(distance(other, mean, 2) ** 2))


@kernel
def find_leads(
    bank: Bank,
    aims: Aim,
    places: Places,
    around: Surroundings,
    geometry: Geometry,
    heard: Heard,
    step: int,
    bounds: Bounds,
    tuning: Tuning,
    trails: np.ndarray,
    leads: np.ndarray,
) -> None:
    """Fill the living rows of `leads` (sources, LEADS, 2). `trails` are (sources, KEPT, TRAIL)."""
    slots = living(bank)
    for k in slots:
        own, newborn = np.zeros((len(LEADS), 2)), bank.tallies[k, slot.AGE] == 0
        trust = 1.0 if newborn else bank.tallies[k, slot.TRUST]
        cells = aims.terms[k], heard.shapes[step]
        news = _hear(bank, k, *cells, geometry, tuning) if trust > 0 else np.zeros(TRAIL)
        for n, kept in enumerate(KEPT):
            for i in range(TRAIL):
                trails[k, n, i] = (0.0 if newborn else kept * trails[k, n, i]) + trust * news[i]
        _to_seat(places, bank.means[k, SUMMARY], own[0])
        _along_trails(trails[k], bank.means[k, SUMMARY], own[1:])
        _from_state(bank, k, slots, geometry, bounds, own[VELOCITY:])
        for n in range(len(PEAKS)):
            for i in range(2):
                own[n - len(PEAKS), i] = around.peaks[k, n, i]
        for n in range(len(own)):
            scale = 1 / np.sqrt(1 + (own[n, 0] ** 2 + own[n, 1] ** 2) / LONGEST**2)
            leads[k, n, 0], leads[k, n, 1] = scale * own[n, 0], scale * own[n, 1]
