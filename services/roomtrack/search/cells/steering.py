"""One cluster's likelihood at an exact position, and its slope and curvature there."""

import numpy as np

from roomtrack.fastmath import ONE, TINY, TWO, ZERO, cos_sin, f32
from roomtrack.frontend.cells.clusters import CELLS
from roomtrack.jit import kernel
from roomtrack.search.cells.evidence import BASE, PEAK, SHARPNESS

PLAIN, WEIGHTED = 0, 1


@kernel
def path_slopes(mics: np.ndarray, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each microphone's distance and its gradient (mics, 3), both less their mean."""
    paths, slopes = np.empty(len(mics)), np.empty((len(mics), 4))
    mean = np.zeros(4)
    for m in range(len(mics)):
        square = 1e-4  # a talker is never inside a microphone
        for i in range(3):
            square += (position[i] - mics[m, i]) ** 2
        paths[m] = np.sqrt(square)
        mean[3] += paths[m] / len(mics)
        for i in range(3):
            slopes[m, i] = (position[i] - mics[m, i]) / paths[m]
            mean[i] += slopes[m, i] / len(mics)
    for m in range(len(mics)):
        paths[m] -= mean[3]
        for i in range(3):
            slopes[m, i] -= mean[i]
        slopes[m, 3] = paths[m]
    return paths, slopes


@kernel
def steer(
    paths: np.ndarray, turns_per_metre: np.ndarray, precision: np.ndarray, steering: np.ndarray
) -> np.ndarray:
    """Fill `steering` (2, mics, 2, CELLS); return 1 / dᴴGd for the `precision` G.

    PLAIN is the unwhitened steering vector d. WEIGHTED is conj(d)·(Gd), entry by entry.
    """
    mics = len(paths)
    for m in range(mics):
        path = f32(-paths[m])
        for c in range(CELLS):
            steering[PLAIN, m, 0, c], steering[PLAIN, m, 1, c] = cos_sin(path * turns_per_metre[c])
    work, scale = np.zeros((2, CELLS), np.float32), np.full(CELLS, TINY, np.float32)
    for m in range(mics):
        for n in range(mics):
            for c in range(CELLS):
                work[0, c] += precision[m, n, c] * steering[PLAIN, n, 0, c]
                work[1, c] += precision[m, n, c] * steering[PLAIN, n, 1, c]
        plain, weighted = steering[PLAIN, m], steering[WEIGHTED, m]
        for c in range(CELLS):
            weighted[0, c] = plain[0, c] * work[0, c] + plain[1, c] * work[1, c]
            weighted[1, c] = plain[0, c] * work[1, c] - plain[1, c] * work[0, c]
            scale[c] += weighted[0, c]
            work[0, c] = work[1, c] = ZERO
    for c in range(CELLS):
        scale[c] = ONE / scale[c]
    return scale


@kernel
def match(
    plain: np.ndarray,
    scale: np.ndarray,
    vectors: np.ndarray,
    shape: np.ndarray,
    fit: np.ndarray,
    ratio: np.ndarray,
) -> None:
    """Fill the likelihood `ratio`, and `fit` (4, CELLS): dᴴu, the SRP q, and ∂log(ratio)/∂q."""
    fit[:] = ZERO
    for m in range(len(plain)):
        for c in range(CELLS):
            re, im = plain[m, 0, c], plain[m, 1, c]
            fit[0, c] += re * vectors[m, 0, c] + im * vectors[m, 1, c]
            fit[1, c] += re * vectors[m, 1, c] - im * vectors[m, 0, c]
    for c in range(CELLS):
        fit[2, c] = min((fit[0, c] * fit[0, c] + fit[1, c] * fit[1, c]) * scale[c], ONE)
        root = ONE / (ONE + shape[SHARPNESS, c] * (ONE - fit[2, c]))
        direct = shape[PEAK, c] * (root * root) * (root * root)
        ratio[c] = shape[BASE, c] + direct
        fit[4, c] = root * direct / ratio[c]
        fit[3, c] = f32(4) * shape[SHARPNESS, c] * fit[4, c]


@kernel
def add_slope(
    steering: np.ndarray,
    scale: np.ndarray,
    turns_per_metre: np.ndarray,
    vectors: np.ndarray,
    fit: np.ndarray,
    shares: np.ndarray,
    doubt: np.float32,
    slope: np.ndarray,
    stiffness: np.ndarray,
) -> None:
    """Add one step's gradient in the path lengths to `slope`, and its weight to `stiffness`."""
    pull = np.empty(CELLS, np.float32)
    for c in range(CELLS):
        wavenumber = f32(2 * np.pi) * turns_per_metre[c]
        pull[c] = TWO * wavenumber * scale[c] * shares[c] * fit[3, c]
        stiffness[c] += pull[c] * wavenumber * fit[2, c] * (doubt + shares[c] * fit[4, c])
    for m in range(len(slope)):
        plain, weighted, total = steering[PLAIN, m], steering[WEIGHTED, m], ZERO
        for c in range(CELLS):
            re = plain[0, c] * vectors[m, 0, c] + plain[1, c] * vectors[m, 1, c]
            im = plain[0, c] * vectors[m, 1, c] - plain[1, c] * vectors[m, 0, c]
            total += pull[c] * (fit[2, c] * weighted[1, c] - fit[0, c] * im + fit[1, c] * re)
        slope[m] += total


@kernel
def add_curvature(
    steering: np.ndarray,
    scale: np.ndarray,
    precision: np.ndarray,
    stiffness: np.ndarray,
    slopes: np.ndarray,
    curvature: np.ndarray,
) -> None:
    """Add the Gauss-Newton curvature in position, (3, 3).

    It is blind to a common change of all the paths, so a pair of microphones m, n adds its
    coupling times the outer product of their difference in slope.
    """
    for m in range(len(slopes)):
        for n in range(m):
            d, e = steering[PLAIN, m], steering[PLAIN, n]
            a, b = steering[WEIGHTED, m], steering[WEIGHTED, n]
            coupling = ZERO
            for c in range(CELLS):
                along = (a[0, c] * b[0, c] + a[1, c] * b[1, c]) * scale[c]
                plain = (d[0, c] * e[0, c] + d[1, c] * e[1, c]) * precision[m, n, c]
                coupling += stiffness[c] * (along - plain)
            for i in range(4):
                for j in range(4):
                    apart = (slopes[m, i] - slopes[n, i]) * (slopes[m, j] - slopes[n, j])
                    curvature[i, j] += coupling * apart
