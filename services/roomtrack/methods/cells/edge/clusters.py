"""The cells, and the compact clusters of microphones that each describe a cell by one vector."""

from itertools import pairwise

import numpy as np

from roomtrack.core.messages import RATE

FRAME = 256  # 16 ms: short, so that a frame at an onset holds little but the direct sound
HOP = 100
FRAMES = 8  # per step
STEP_SAMPLES = HOP * FRAMES
STEP = STEP_SAMPLES / RATE
FIRST_BIN = 3  # above DC and mains hum
CELLS = 96
NARROW_CELLS = 70  # one bin each, to 4.5 kHz; the rest take two bins each, to 7.8 kHz
_BINS = np.append(np.arange(NARROW_CELLS), NARROW_CELLS + 0.5 + 2 * np.arange(CELLS - NARROW_CELLS))
FREQUENCIES = (FIRST_BIN + _BINS) * RATE / FRAME
CELLS_PER_BAND = 4  # of the levels that describe a voice
BANDS = CELLS // CELLS_PER_BAND

MAX_APERTURE = 0.65  # m; beyond it, the delays are a large part of a frame
MAX_MICS = 8  # the cost of a cluster grows with its square
SENSOR_NOISE = 0.03  # relative to diffuse sound; also covers unmatched microphones
GRADE_RATIO, FINEST_GRADE, ROUGHEST_GRADE = 3.0, -2, 1  # each grade multiplies that: see `matching`


def width_in_wavelengths(mics: np.ndarray, speed_of_sound: float) -> np.ndarray:
    return np.asarray(2 * np.sqrt(mics.var(axis=0).sum()) * FREQUENCIES / speed_of_sound)


def split_into_clusters(mics: np.ndarray) -> list[np.ndarray]:
    """Indices of compact groups of microphones. A lone one is paired with its nearest."""
    distances = np.linalg.norm(mics[:, None] - mics, axis=2)
    groups = [np.arange(len(mics))]
    if distances.max() > MAX_APERTURE:
        from scipy.cluster.hierarchy import fcluster, linkage

        labels = fcluster(linkage(mics, "complete"), MAX_APERTURE, "distance")
        groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    np.fill_diagonal(distances, np.inf)
    clusters: set[tuple[int, ...]] = set()
    for group in groups:
        if len(group) == 1:
            group = np.sort([group[0], distances[group[0]].argmin()])
        clusters.update(tuple(part) for part in _deal(group, distances))
    return [np.array(cluster) for cluster in sorted(clusters)]


def packed_rows(clusters: list[np.ndarray]) -> list[slice]:
    """Where each cluster's vectors lie in its array's observation."""
    ends = np.cumsum([0, *(2 * len(members) - 1 for members in clusters)])
    return [slice(start, end) for start, end in pairwise(ends.tolist())]


def _deal(group: np.ndarray, distances: np.ndarray) -> list[list[int]]:
    """Split a crowded group into interleaved parts that each keep most of its aperture."""
    if len(group) <= MAX_MICS:
        return [group.tolist()]
    parts: list[list[int]] = [[] for _ in range(-(-len(group) // MAX_MICS))]
    left = group.tolist()
    for turn in range(len(group)):
        part = parts[turn % len(parts)]
        gaps = distances[np.ix_(left, part)].min(axis=1, initial=np.inf)
        part.append(left.pop(int(gaps.argmax())))
    return [sorted(part) for part in parts]


def diffuse_coherence(mics: np.ndarray, speed_of_sound: float) -> np.ndarray:
    """(CELLS, mics, mics)."""
    distances = np.linalg.norm(mics[:, None] - mics, axis=2)
    return np.sinc(2 * FREQUENCIES[:, None, None] * distances / speed_of_sound)


def diffuse_whitener(
    mics: np.ndarray, live: np.ndarray, speed_of_sound: float, grade: int = 0
) -> np.ndarray:
    """(mics, mics, CELLS): the inverse square root of a diffuse field's coherence.

    Reverberation is nearly the same at close microphones. Whitening it leaves a vector that is
    equally likely to point anywhere, in every cell, unless it holds direct sound.
    """
    both_live = np.outer(live, live)
    noise = SENSOR_NOISE * GRADE_RATIO ** min(max(grade, FINEST_GRADE), ROUGHEST_GRADE)
    coherence = diffuse_coherence(mics, speed_of_sound) * both_live
    values, vectors = np.linalg.eigh(coherence + noise * np.eye(len(mics)))
    root = (vectors / np.sqrt(values)[:, None]) @ vectors.transpose(0, 2, 1) * both_live
    return np.ascontiguousarray(root.transpose(1, 2, 0), np.float32)
