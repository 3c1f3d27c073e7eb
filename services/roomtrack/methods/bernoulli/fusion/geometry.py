"""The clusters of a room, and how each sees a position.

A bearing is the unit vector towards the source plus a lasting bias, which the filter estimates.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from roomtrack.jit import kernel
from roomtrack.methods.bernoulli.edge.clusters import MAX_APERTURE, packed_rows, split_into_clusters
from roomtrack.methods.bernoulli.fusion.numbers import Numbers
from roomtrack.methods.bernoulli.fusion.steering import wall_gap
from roomtrack.room.model import MicArray

WIDEST_PAIR = 2.5 * MAX_APERTURE  # m; beyond it, two microphones' frames hold different sound
USUAL_REACH, BESIDE_WALL = 2.5, 0.4  # m
ONSET_REACH = 0.5  # m added to every distance, as onsets matter more than levels
RANGING_SPREAD = 0.1  # m; a cluster this wide hears the range of a close talker
PLACE, YAW, TILT, SIZE = range(4)  # the columns of the pose errors


class Cluster(NamedTuple):
    array: int
    number: int  # among that array's clusters
    rows: slice  # of its vectors in the observation
    mics: np.ndarray


def clusters_of(arrays: Sequence[MicArray]) -> list[Cluster]:
    found = []
    for index, array in enumerate(arrays):
        groups = split_into_clusters(array.mics)
        for number, (members, rows) in enumerate(zip(groups, packed_rows(groups), strict=True)):
            found.append(Cluster(index, number, rows, array.mics[members]))
    compact = [each for each in found if np.linalg.norm(np.ptp(each.mics, axis=0)) < WIDEST_PAIR]
    return compact or found


class Geometry(NamedTuple):
    """By cluster. Microphones are padded to the largest cluster's number."""

    mic_counts: np.ndarray
    centres: np.ndarray  # (clusters, 3)
    offsets: np.ndarray  # (clusters, mics, 3), from the centre
    solvers: np.ndarray  # (clusters, 3, mics): their pseudo-inverse
    spreads: np.ndarray  # m, RMS of the offsets
    mirrors: np.ndarray  # (clusters, MIRRORS, 3): see `steering`
    pose_errors: np.ndarray  # (clusters, 4): deviations in m, rad, rad, and as a share
    trusted: np.ndarray  # 1, or 0 while a cluster is left out


def geometry_of(clusters: Sequence[Cluster], mirrors: np.ndarray, errors: np.ndarray) -> Geometry:
    counts = np.array([len(each.mics) for each in clusters])
    offsets = np.zeros((len(clusters), counts.max(), 3))
    for padded, each in zip(offsets, clusters, strict=True):
        padded[: len(each.mics)] = each.mics - each.mics.mean(axis=0)
    return Geometry(
        mic_counts=counts,
        centres=np.array([each.mics.mean(axis=0) for each in clusters]),
        offsets=offsets,
        solvers=np.ascontiguousarray(np.linalg.pinv(offsets, 0.02)),
        spreads=np.sqrt((offsets**2).sum(axis=(1, 2)) / counts),
        mirrors=mirrors,
        pose_errors=np.tile(errors, (len(clusters), 1)),
        trusted=np.ones(len(clusters)),
    )


def are_lines(geometry: Geometry) -> np.ndarray:
    """By cluster: whether it is one, seen from above, and so hears mirror images alike."""
    extents = np.linalg.svd(geometry.offsets[..., :2], compute_uv=False)
    return np.asarray(extents[:, 1] < 0.05 * extents[:, 0] + 1e-6)


class Views(NamedTuple):
    """By position, and by each of the clusters that it listens to."""

    near: np.ndarray  # those clusters
    reaches: np.ndarray  # m
    units: np.ndarray  # (3,), towards the position
    jacobians: np.ndarray  # (3, 3): the bearing's slope in the position
    echo_errors: np.ndarray  # (3, 3): the bias's covariance from echoes
    bias_errors: np.ndarray  # (3, 3): and from the pose as well
    hears: np.ndarray  # the chance of hearing the talker, in a cell that is the talker's


def views_of(geometry: Geometry, states: np.ndarray, near: np.ndarray, numbers: Numbers) -> Views:
    """`states` start with the position."""
    return Views(near, *_views(geometry, states, near, numbers))


@kernel
def _views(
    geometry: Geometry, states: np.ndarray, near: np.ndarray, numbers: Numbers
) -> tuple[np.ndarray, ...]:
    count, clusters = near.shape
    reaches, hears = np.empty((count, clusters)), np.empty((count, clusters), np.float32)
    units = np.empty((count, clusters, 3))
    matrices, gap = np.zeros((3, count, clusters, 3, 3)), np.empty(3)
    for t in range(count):
        nearest = np.inf
        for n in range(clusters):
            a, square = near[t, n], 1e-6
            for i in range(3):
                gap[i] = states[t, i] - geometry.centres[a, i]
                square += gap[i] ** 2
            reach = reaches[t, n] = np.sqrt(square)
            nearest = min(nearest, reach)
            for m in range(geometry.mic_counts[a]):  # exact paths, so that it holds close by too
                square = 1e-4
                for j in range(3):
                    square += (gap[j] - geometry.offsets[a, m, j]) ** 2
                for j in range(3):
                    slope = (gap[j] - geometry.offsets[a, m, j]) / np.sqrt(square)
                    for i in range(3):
                        matrices[0, t, n, i, j] -= geometry.solvers[a, i, m] * slope

            walled = 1 / (
                1 + (wall_gap(geometry.centres[a], geometry.mirrors[a]) / BESIDE_WALL) ** 2
            )
            size = (reach / USUAL_REACH) ** numbers.distance_power * (
                1 + numbers.wall_gain * walled
            )
            size /= 1 + geometry.spreads[a] / numbers.halving_spread
            across, along = (numbers.echo_turn * size) ** 2, (numbers.echo_stretch * size) ** 2
            errors = geometry.pose_errors[a]
            shifted = (errors[PLACE] / max(reach, 0.3)) ** 2 + errors[TILT] ** 2
            level = (-gap[1] / reach, gap[0] / reach, 0.0)  # the way that a turn moves it
            for i in range(3):
                units[t, n, i] = gap[i] / reach
                for j in range(3):
                    radial = gap[i] * gap[j] / reach**2
                    echo = matrices[1, t, n, i, j] = along * radial + across * ((i == j) - radial)
                    pose = shifted * ((i == j) - radial) + errors[SIZE] ** 2 * radial
                    pose += (errors[YAW] ** 2 - errors[TILT] ** 2) * level[i] * level[j]
                    matrices[2, t, n, i, j] = echo + pose
        for n in range(clusters):
            a, reach = near[t, n], reaches[t, n]
            falloff = ((nearest + ONSET_REACH) / (reach + ONSET_REACH)) ** numbers.hearing_falloff
            closest = numbers.closest / (1 + (geometry.spreads[a] / RANGING_SPREAD) ** 2)
            chance = (1 - numbers.nearest_misses) * falloff * min(reach / closest, 1) ** 3
            hears[t, n] = chance * geometry.trusted[a]
    return reaches, units, matrices[0], matrices[1], matrices[2], hears
