"""Labelled Gaussian mixtures and the GM-PHD recursion on them (Hughes 2015, §3.2.3).

States start with the position, which is what detections measure.
"""

from math import exp, pi, sqrt
from typing import NamedTuple

import numpy as np

from roomtrack.jit import kernel

UNLABELLED = 0
HEIR_SHARE = 0.02  # of a merged weight; a lighter component does not pass its label on
TINY_VARIANCE = 1e-12  # stands in for the zero variance of a state entry that never moves


class Mixture(NamedTuple):
    weights: np.ndarray  # (n,)
    means: np.ndarray  # (n, size)
    covariances: np.ndarray  # (n, size, size)
    labels: np.ndarray  # (n,), int64

    @classmethod
    def empty(cls, size: int) -> "Mixture":
        return cls(np.zeros(0), np.zeros((0, size)), np.zeros((0, size, size)), np.zeros(0, int))

    @classmethod
    def join(cls, *parts: "Mixture") -> "Mixture":
        # Any other layout would be compiled anew, in the middle of a run.
        columns = zip(*parts, strict=True)
        return cls(*(np.ascontiguousarray(np.concatenate(column)) for column in columns))


@kernel
def _cholesky(matrix: np.ndarray, root: np.ndarray) -> None:
    for i in range(len(root)):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= root[i, k] * root[j, k]
            root[i, j] = sqrt(max(rest, TINY_VARIANCE)) if i == j else rest / root[j, j]


@kernel
def _whiten(root: np.ndarray, vector: np.ndarray) -> float:
    """Overwrite `vector` with root⁻¹ · vector, and return its squared length."""
    length = 0.0
    for i in range(len(vector)):
        for k in range(i):
            vector[i] -= root[i, k] * vector[k]
        vector[i] /= root[i, i]
        length += vector[i] ** 2
    return length


@kernel
def correct(
    prior: Mixture,
    positions: np.ndarray,
    noises: np.ndarray,
    clutter: np.ndarray,
    detection: np.ndarray,
    lasting: int,
    birth_density: float,
    birth_variances: np.ndarray,
    prune_below: float,
) -> Mixture:
    """Eq. 3.46, without the components no heavier than `prune_below`.

    Each detection has a position, a noise covariance and a clutter density, and each component a
    chance of detection. Only the first `lasting` components outlive a miss. `birth_density` adds
    births that are uniform in position, whose update is one component at each detection, with
    `birth_variances` for the rest of its state.
    """
    weights, means, covariances, labels = prior
    count, size = means.shape
    most = count + len(positions) * (count + 1)
    new_weights, new_labels = np.zeros(most), np.zeros(most, np.int64)
    new_means, new_covariances = np.zeros((most, size)), np.zeros((most, size, size))
    n = 0
    for j in range(lasting):
        new_weights[n] = (1 - detection[j]) * weights[j]
        if new_weights[n] > prune_below:
            new_labels[n] = labels[j]
            for a in range(size):
                new_means[n, a] = means[j, a]
                for b in range(size):
                    new_covariances[n, a, b] = covariances[j, a, b]
            n += 1
    spread, roots = np.zeros((3, 3)), np.zeros((count, 3, 3))
    surprises, gain, shares = np.zeros((count, 3)), np.zeros((size, 3)), np.zeros(count)
    for z in range(len(positions)):
        total = clutter[z] + birth_density
        for j in range(count):
            for a in range(3):
                surprises[j, a] = positions[z, a] - means[j, a]
                for b in range(3):
                    spread[a, b] = covariances[j, a, b] + noises[z, a, b]
            _cholesky(spread, roots[j])
            volume = (2 * pi) ** 1.5 * roots[j, 0, 0] * roots[j, 1, 1] * roots[j, 2, 2]
            density = exp(-0.5 * _whiten(roots[j], surprises[j])) / volume
            shares[j] = detection[j] * weights[j] * density
            total += shares[j]
        for j in range(count):
            if shares[j] <= prune_below * total:
                continue
            new_weights[n], new_labels[n] = shares[j] / total, labels[j]
            for a in range(size):
                for k in range(3):
                    gain[a, k] = covariances[j, a, k]
                _whiten(roots[j], gain[a])
                new_means[n, a] = means[j, a]
                for k in range(3):
                    new_means[n, a] += gain[a, k] * surprises[j, k]
                for b in range(a + 1):
                    rest = covariances[j, a, b]
                    for k in range(3):
                        rest -= gain[a, k] * gain[b, k]
                    new_covariances[n, a, b] = new_covariances[n, b, a] = rest
            n += 1
        if birth_density > prune_below * total:
            new_weights[n] = birth_density / total
            for a in range(3):
                new_means[n, a] = positions[z, a]
                for b in range(3):
                    new_covariances[n, a, b] = noises[z, a, b]
            for a in range(3, size):
                new_covariances[n, a, a] = birth_variances[a - 3]
            n += 1
    return Mixture(new_weights[:n], new_means[:n], new_covariances[:n], new_labels[:n])


def reduce(mixture: Mixture, merge_within: float, most: int) -> Mixture:
    """Algorithm 1: merge around the heaviest components, then keep the `most` heaviest, in order.

    A merged component takes the label of its heaviest labelled part.
    """
    merged = _merge(mixture, np.argsort(-mixture.weights, kind="stable"), merge_within)
    kept = np.argsort(-merged.weights, kind="stable")[:most]
    return Mixture(*(part[kept] for part in merged))


@kernel
def _merge(mixture: Mixture, order: np.ndarray, merge_within: float) -> Mixture:
    weights, means, covariances, labels = mixture
    count, size = means.shape
    new_weights, new_labels = np.zeros(count), np.zeros(count, np.int64)
    new_means, new_covariances = np.zeros((count, size)), np.zeros((count, size, size))
    roots, offset = np.zeros((count, size, size)), np.zeros(size)
    for i in range(count):
        _cholesky(covariances[i], roots[i])
    taken = np.zeros(count, np.int64)
    n = 0
    for rank in range(count):
        head = order[rank]
        if taken[head]:
            continue
        heir = -1
        for i in order[rank:]:
            # The distance along x alone is a lower bound that rules most components out.
            far = (means[i, 0] - means[head, 0]) ** 2 > merge_within * covariances[i, 0, 0]
            if taken[i] or far:
                continue
            for a in range(size):
                offset[a] = means[i, a] - means[head, a]
            if _whiten(roots[i], offset) > merge_within:
                continue
            taken[i] = 1
            if heir < 0 and labels[i] != UNLABELLED:
                heir = i
            # Moments are summed about the head, so that nothing large cancels.
            new_weights[n] += weights[i]
            for a in range(size):
                along = means[i, a] - means[head, a]
                new_means[n, a] += weights[i] * along
                for b in range(size):
                    moment = covariances[i, a, b] + along * (means[i, b] - means[head, b])
                    new_covariances[n, a, b] += weights[i] * moment
        for a in range(size):
            offset[a] = new_means[n, a] / new_weights[n]
            new_means[n, a] = means[head, a] + offset[a]
            for b in range(a + 1):
                central = new_covariances[n, a, b] / new_weights[n] - offset[a] * offset[b]
                new_covariances[n, a, b] = new_covariances[n, b, a] = central
        if heir >= 0 and weights[heir] >= HEIR_SHARE * new_weights[n]:
            new_labels[n] = labels[heir]
        n += 1
    return Mixture(new_weights[:n], new_means[:n], new_covariances[:n], new_labels[:n])
