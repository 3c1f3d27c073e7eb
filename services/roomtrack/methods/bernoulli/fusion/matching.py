"""How each cell of each cluster fits one exact state, and which way it pulls the bearing."""

from typing import NamedTuple

import numpy as np

from roomtrack.core.fastmath import ONE, ZERO, f32, fast_log
from roomtrack.jit import kernel
from roomtrack.methods.bernoulli.edge.clusters import CELLS
from roomtrack.methods.bernoulli.fusion.evidence import SHAPE, Evidence
from roomtrack.methods.bernoulli.fusion.geometry import Geometry, Views
from roomtrack.methods.bernoulli.fusion.motion import BIASES
from roomtrack.methods.bernoulli.fusion.numbers import Numbers
from roomtrack.methods.bernoulli.fusion.steering import DIRECT, ECHO, TANGENTS, steer
from roomtrack.methods.bernoulli.vectors import inner

MOST_ODDS = f32(1e15)
HEARD = 5  # the row of the cell's own vector, after those of a steering


class Match(NamedTuple):
    """By track. Slopes and curvatures are those of a cell's log likelihood, in the bearing."""

    about: np.ndarray  # the state
    alone: np.ndarray  # its evidence, as if there were no other tracks
    ratios: np.ndarray  # (clusters, CELLS); 1 for a cluster that is not near
    hears: np.ndarray  # (clusters,); 0 there
    slopes: np.ndarray  # (near, 3, CELLS)
    curvatures: np.ndarray  # (near, 6, CELLS): the lower triangle, row by row
    certainties: np.ndarray  # (near, CELLS) that the cell lies at the top of its peak


def match_states(
    evidence: Evidence,
    geometry: Geometry,
    speed: float,
    views: Views,
    moments: tuple[np.ndarray, np.ndarray],
    widening: float,
    numbers: Numbers,
) -> Match:
    """At the means. Peaks are widened by the covariances, in place of an integral over them."""
    (means, covariances), (count, near), clusters = moments, views.near.shape, len(geometry.centres)
    out = Match(
        means,
        np.empty(count),
        np.ones((count, clusters, CELLS), np.float32),
        np.zeros((count, clusters), np.float32),
        np.empty((count, near, 3, CELLS), np.float32),
        np.empty((count, near, 6, CELLS), np.float32),
        np.empty((count, near, CELLS), np.float32),
    )
    heard, seen = evidence[:3], (views.near, views.hears, views.jacobians)
    _match(
        *heard,
        geometry,
        speed,
        *seen,
        covariances,
        (numbers.blur_scale, widening, numbers.bearing_sharpness, numbers.cell_share),
        out,
    )
    return out


@kernel
def _match(
    vectors: np.ndarray,
    shapes: np.ndarray,
    whiteners: np.ndarray,
    geometry: Geometry,
    speed: float,
    near: np.ndarray,
    hears: np.ndarray,
    jacobians: np.ndarray,
    covariances: np.ndarray,
    scales: tuple[float, float, float, float],
    out: Match,
) -> None:
    blur_scale, widened, bearing_sharpness, share = scales
    about, alone, ratios, all_hears, slopes, curvatures, certainties = out
    gram = np.zeros((HEARD + 1, HEARD + 1, 2, CELLS), np.float32)  # the rows' inner products
    rise, stiffness = np.empty(CELLS, np.float32), np.empty(CELLS, np.float32)
    for t in range(len(near)):
        odds = np.full(CELLS, f32(share / (1 - share)))
        for n in range(near.shape[1]):
            a, at = near[t, n], BIASES + 3 * n
            mics, all_hears[t, a] = geometry.mic_counts[a], hears[t, n]
            rows, blur = np.zeros((HEARD, mics, 2, CELLS), np.float32), np.zeros(CELLS, np.float32)
            cluster = geometry.offsets[a, :mics], geometry.centres[a], geometry.mirrors[a]
            filled = steer(*cluster, whiteners[a], speed, about[t, :3], about[t, at : at + 3], rows)
            filled |= 1 << HEARD
            for j in range(TANGENTS, HEARD + 1):
                for i in range(DIRECT if j == HEARD else ECHO, min(j + 1, HEARD)):
                    other = vectors[a] if j == HEARD else rows[j]
                    inner(rows[i], other, mics if filled >> i & filled >> j & 1 else 0, gram[i, j])

            # The echo's strength is unknown, so a tangent counts only as far as it is across it.
            for i in range(3):
                for j in range(i + 1):
                    spread, entry = covariances[t, at + i, at + j], i * (i + 1) // 2 + j
                    for p in range(3):
                        spread += jacobians[t, n, i, p] * covariances[t, p, at + j]
                        spread += jacobians[t, n, j, p] * covariances[t, p, at + i]
                        spread += jacobians[t, n, i, p] * jacobians[t, n, j, p] * widened**2
                        for q in range(3):
                            spread += (
                                jacobians[t, n, i, p] * covariances[t, p, q] * jacobians[t, n, j, q]
                            )
                    widening, x, y = (
                        f32(blur_scale * spread * (1 + (i != j))),
                        TANGENTS + i,
                        TANGENTS + j,
                    )
                    for c in range(CELLS):
                        metric = gram[y, x, 0, c] - gram[ECHO, x, 0, c] * gram[ECHO, y, 0, c]
                        metric -= gram[ECHO, x, 1, c] * gram[ECHO, y, 1, c]
                        curvatures[t, n, entry, c] = metric
                        blur[c] += widening * metric

            for c in range(CELLS):
                direct = gram[DIRECT, HEARD, 0, c] ** 2 + gram[DIRECT, HEARD, 1, c] ** 2
                echo = gram[ECHO, HEARD, 0, c] ** 2 + gram[ECHO, HEARD, 1, c] ** 2
                misfit, base = max(ONE - direct - echo, ZERO), shapes[a, SHAPE.base, c]
                narrowing = ONE / (ONE + shapes[a, SHAPE.sharpness, c] * max(blur[c], ZERO))
                sharpness = shapes[a, SHAPE.sharpness, c] * narrowing
                height, root = (
                    shapes[a, SHAPE.peak, c] * np.sqrt(narrowing),
                    ONE / (ONE + sharpness * misfit),
                )
                ratios[t, a, c] = base + height * (root * root) * (root * root)
                sharpness *= f32(bearing_sharpness)
                root = ONE / (ONE + sharpness * misfit)
                peak = height * (root * root) * (root * root)
                certainties[t, n, c] = root * peak / (base + peak)
                rise[c] = (
                    f32(8) * sharpness * shapes[a, SHAPE.precision, c] * root * peak / (base + peak)
                )
                stiffness[c] = rise[c] * direct
            for entry in range(6):
                for c in range(CELLS):
                    curvatures[t, n, entry, c] *= stiffness[c]
            for i in range(3):
                for c in range(CELLS):
                    p, q = gram[ECHO, TANGENTS + i, 0, c], gram[ECHO, TANGENTS + i, 1, c]
                    u, v = gram[ECHO, HEARD, 0, c], gram[ECHO, HEARD, 1, c]
                    real = gram[TANGENTS + i, HEARD, 0, c] - p * u - q * v
                    imaginary = gram[TANGENTS + i, HEARD, 1, c] - p * v + q * u
                    along = gram[DIRECT, HEARD, 0, c] * real + gram[DIRECT, HEARD, 1, c] * imaginary
                    slopes[t, n, i, c] = rise[c] * along
            for c in range(CELLS):
                odds[c] = min(odds[c] * (ONE + hears[t, n] * (ratios[t, a, c] - ONE)), MOST_ODDS)
        summed = ZERO
        for c in range(CELLS):
            summed += fast_log(ONE + odds[c])
        alone[t] = summed + CELLS * np.log(1 - share)
