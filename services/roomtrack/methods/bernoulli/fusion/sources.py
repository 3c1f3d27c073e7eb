"""What the tracker says of each track after a step."""

from typing import NamedTuple

import numpy as np

from roomtrack.filters.lmb import LmbFilter
from roomtrack.jit import kernel
from roomtrack.methods.bernoulli.edge.clusters import STEP
from roomtrack.methods.bernoulli.fusion.motion import BIASES, VELOCITY, WALKING
from roomtrack.methods.bernoulli.fusion.network import SHIFT, VERDICT
from roomtrack.methods.bernoulli.fusion.numbers import Numbers
from roomtrack.methods.bernoulli.fusion.space import Space

LEAST_SPREAD = 0.012  # m; the filter's errors have heavier tails than it assumes
SPREAD_UNIT = 0.3  # of the network's `log_spread`, in the log of a variance
RECENT_RATE = STEP / 1.5  # of a track's recent mean
ESTABLISHED = 0.8  # existence from which a track may pass another without merging
PASSING_SECONDS = 0.6  # at their relative speed, by which those count as further apart
APART = 0.5  # m between clusters, from which their bearings differ
_FLOOR = LEAST_SPREAD**2 * np.eye(3)


class Sources(NamedTuple):
    """By track, in the middle of the step. The chances after `existence` assume that it exists."""

    labels: np.ndarray
    existence: np.ndarray
    sounding: np.ndarray
    active: np.ndarray
    speech: np.ndarray
    still: np.ndarray
    positions: np.ndarray  # (3,); directions are as `Space.on_plan` lays them
    velocities: np.ndarray  # (3,)
    covariances: np.ndarray  # (3, 3)
    evidence: np.ndarray
    hears: np.ndarray  # (clusters,)
    voices: np.ndarray  # not by track: as in `Evidence`
    # What the network was given and had to correct, which a fit needs.
    features: np.ndarray
    shift_vectors: np.ndarray  # (SHIFT, 2)
    shifts: np.ndarray  # (2,)
    filtered_covariances: np.ndarray


def estimate(
    tracks: LmbFilter,
    space: Space,
    posterior: tuple[np.ndarray, np.ndarray],
    verdicts: np.ndarray,
    sounding: np.ndarray,
    evidence: np.ndarray,
    hears: np.ndarray,
    voices: np.ndarray,
    features: np.ndarray,
    vectors: np.ndarray,
) -> Sources:
    states = posterior[0][:, : BIASES + 1].copy()
    shifts = (verdicts[:, None, -len(SHIFT) :] @ vectors)[:, 0]
    states[:, :2] += shifts
    space.confine(states)
    states[:, :2], states[:, BIASES] = space.on_plan(states), 0  # nobody rises or sinks
    scales = np.exp(verdicts, dtype=float)
    chances = scales / (1 + scales)
    return Sources(
        tracks.labels,
        tracks.existence,
        sounding,
        chances[:, VERDICT.active],
        chances[:, VERDICT.speech],
        tracks.density.weights[:, :WALKING].sum(axis=1),
        states[:, :VELOCITY],
        states[:, VELOCITY:],
        posterior[1][:, :3, :3] * scales[:, VERDICT.log_spread, None, None] ** SPREAD_UNIT + _FLOOR,
        evidence,
        hears,
        voices.copy(),
        features,
        vectors,
        shifts,
        posterior[1][:, :2, :2],
    )


def twins(sources: Sources, centres: np.ndarray, numbers: Numbers) -> np.ndarray:
    """The tracks to merge into a likelier one. Two that are established may pass each other."""
    resolved = numbers.resolved_range if np.ptp(centres, axis=0).max() > APART else np.inf
    moving = sources.positions.copy(), sources.velocities.copy()
    return _twins(*moving, sources.existence, centres, numbers.merge_within, resolved)


@kernel
def _twins(
    positions: np.ndarray,
    velocities: np.ndarray,
    existence: np.ndarray,
    centres: np.ndarray,
    within: float,
    resolved: float,
) -> np.ndarray:
    merged = np.zeros(len(existence), np.bool_)
    for t in range(len(existence)):
        for k in range(len(existence)):
            gap = np.hypot(positions[t, 0] - positions[k, 0], positions[t, 1] - positions[k, 1])
            if min(existence[t], existence[k]) > ESTABLISHED and k < t:
                apart = velocities[t, 0] - velocities[k, 0], velocities[t, 1] - velocities[k, 1]
                merged[t] |= gap + PASSING_SECONDS * np.hypot(*apart) < 0.75 * within
            elif existence[t] < min(existence[k], ESTABLISHED):
                turn = 1e-9
                for a in range(len(centres)):
                    x, y = positions[t, 0] - centres[a, 0], positions[t, 1] - centres[a, 1]
                    u, v = positions[k, 0] - centres[a, 0], positions[k, 1] - centres[a, 1]
                    turn = max(turn, abs(np.arctan2(x * v - y * u, x * u + y * v)))
                merged[t] |= min(gap, resolved * turn) < within
    return merged


@kernel
def shift_vectors(
    means: np.ndarray,
    covariances: np.ndarray,
    predicted: np.ndarray,
    plan: np.ndarray,
    anchors: np.ndarray,
) -> np.ndarray:
    """(tracks, SHIFT, 2). It also moves on each track's recent mean, the first of its `anchors`."""
    vectors = np.zeros((len(means), len(SHIFT), 2))
    for t in range(len(means)):
        for i in range(2):
            vectors[t, SHIFT.velocity, i] = STEP * means[t, VELOCITY + i]
            vectors[t, SHIFT.last_update, i] = min(max(means[t, i] - predicted[t, i], -0.2), 0.2)
            vectors[t, SHIFT.if_higher, i] = covariances[t, i, 2] / np.sqrt(covariances[t, 2, 2])
            for anchor, shift in enumerate((SHIFT.to_recent_mean, SHIFT.to_seat)):
                gap = anchors[t, anchor, i] - plan[t, i]
                vectors[t, shift, i] = 0 if np.isnan(gap) else gap / (1 + (gap / 0.4) ** 2)
            gap = plan[t, i] - anchors[t, 0, i]
            anchors[t, 0, i] = plan[t, i] if np.isnan(gap) else anchors[t, 0, i] + RECENT_RATE * gap
    return vectors
