"""Running the sources over a room's observations, and matching them with its truth."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from roomtrack.methods.cells.fusion import bank
from roomtrack.methods.cells.fusion.judge import SPEAKS
from roomtrack.methods.cells.fusion.motion import SUMMARY
from roomtrack.methods.cells.fusion.space import RADIUS, STEEP
from roomtrack.methods.cells.parts import CellSettings, array_sources, room_sources
from roomtrack.room.view import view_of

CUTOFF = 0.7  # m, of OSPA
GATE = 0.8  # m within which a source may stand for a talker
SAME_BEARING = 0.13  # rad
FAINTNESS_COST = 0.7  # m; of two sources near a talker, the more vigorous is the better match


class Step(NamedTuple):
    tallies: np.ndarray
    positions: np.ndarray
    features: np.ndarray
    speaks: np.ndarray
    leads: np.ndarray


def lately(active, steps):
    return np.any([np.roll(active, shift, axis=0) for shift in range(steps + 1)], axis=0)


def record(room, observations, tuning, array=None):
    """Each step's living sources: of the room, or the directions from one array."""
    if array is None:
        sources = room_sources(room, CellSettings(), tuning)
    else:
        sources = array_sources(room, array, CellSettings(), tuning)
    steps = []
    for heard in observations:
        sources.step(heard)
        live = np.flatnonzero(sources.bank.tallies[:, bank.SERIAL])
        means = sources.bank.means[live, SUMMARY, :3]
        steps.append(
            Step(
                sources.bank.tallies[live],
                means,
                sources.features[live],
                sources.log_odds[live, SPEAKS] > 0,
                sources.leads[live],
            )
        )
    return steps


def see_as_directions(folder, array, *truths):
    """Move the truths onto one array's sphere, and return its centre."""
    stated, true = folder.room.arrays[array], folder.true_room.arrays[array]
    for truth in truths:
        moved = truth.places + stated.centre - true.centre
        truth.places = _as_directions(moved, stated, view_of(folder.room, stated))
    return stated.centre


def _as_directions(places, array, view):
    """True places as the array's sources would have them: on its sphere, and on its own side."""
    units = places - array.centre
    units /= np.linalg.norm(units, axis=-1, keepdims=True)
    if view.shape == "line":
        along = np.cross(view.front, [0, 0, 1])
        cosines = (units @ along)[..., None]
        units = cosines * along + np.sqrt(1 - cosines.clip(-1, 1) ** 2) * view.front
    elif view.shape != "solid":
        units -= 2 * np.minimum(units @ view.front, 0)[..., None] * view.front
    return array.centre + RADIUS * units


def gaps(places, positions, centre=None):
    """(places, positions). About a `centre` they are as in `space.apart`, but stricter."""
    true, found = _on_floor(places), _on_floor(positions)
    if centre is None:
        return abs(true[:, None] - found)
    true, found = true - _on_floor(centre), found - _on_floor(centre)
    true, found = (each * RADIUS / np.maximum(abs(each), STEEP * RADIUS) for each in (true, found))
    return 1.2 * abs(true[:, None] - found)


def _on_floor(positions):
    return positions[..., 0] + 1j * positions[..., 1]


def _turns(places, positions, arrays):
    """(places, positions): the most by which any array's bearings to the two differ, in radians."""
    true, found = (_on_floor(each[:, None] - arrays) for each in (places, positions))
    return abs(np.angle(true[:, None] * found.conj())).max(axis=2)


def match(places, step, centre=None, arrays=None):
    """Indices of `places` and of the step's sources, and their distances.

    Given the `arrays`' centres, a source also matches whose bearings are right but leave its range
    open. It is still a talker, and its covariance tells the rest.
    """
    if not (len(places) and len(step.positions)):
        return np.zeros(0, int), np.zeros(0, int), np.zeros(0)
    distances = gaps(places, step.positions, centre)
    near = distances < GATE
    if arrays is not None:
        near |= (_turns(places, step.positions, arrays) < SAME_BEARING) & (distances < 3 * GATE)
    costs = distances + FAINTNESS_COST / (1 + step.tallies[:, bank.VIGOUR] / 2)
    rows, columns = linear_sum_assignment(np.where(near, costs, 9))
    close = near[rows, columns]
    return rows[close], columns[close], distances[rows, columns][close]
