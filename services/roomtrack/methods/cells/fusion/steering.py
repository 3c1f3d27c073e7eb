"""One cluster's likelihood at an exact position, and its slope and curvature there."""

import numpy as np

from roomtrack.core.fastmath import ONE, TINY, TWO, ZERO, cos_sin, f32
from roomtrack.jit import kernel
from roomtrack.methods.cells.edge.clusters import CELLS
from roomtrack.methods.cells.fusion.joint import Weighing
from roomtrack.methods.cells.fusion.table import AIM, BASE, PEAK, SHARPNESS

PLAIN, WEIGHTED = 0, 1
REAL, IMAGINARY, SRP, INLIER, RISE = range(FIT_ROWS := 5)
STRETCH = 3  # after x, y and z: a factor on all of a cluster's delays, which echoes disturb


@kernel
def path_slopes(mics: np.ndarray, position: np.ndarray) -> np.ndarray:
    """(mics, 4): the gradient of each distance, less their mean. In STRETCH, that is itself."""
    slopes, mean = np.empty((len(mics), 4)), np.zeros(4)
    for m in range(len(mics)):
        square = 1e-4  # a talker is never inside a microphone
        for i in range(3):
            square += (position[i] - mics[m, i]) ** 2
        slopes[m, STRETCH] = np.sqrt(square)
        for i in range(3):
            slopes[m, i] = (position[i] - mics[m, i]) / slopes[m, STRETCH]
        for i in range(4):
            mean[i] += slopes[m, i] / len(mics)
    for m in range(len(mics)):
        for i in range(4):
            slopes[m, i] -= mean[i]
    return slopes


@kernel
def steer(
    slopes: np.ndarray,
    turns_per_metre: np.ndarray,
    precision: np.ndarray,
    steering: np.ndarray,
    scale: np.ndarray,
) -> None:
    """Fill `steering` (2, mics, 2, CELLS), and `scale` with 1 / dᴴGd for the `precision` G.

    PLAIN is the unwhitened steering vector d. WEIGHTED is conj(d)·(Gd), entry by entry.
    """
    mics = len(slopes)
    for m in range(mics):
        path = f32(-slopes[m, STRETCH])
        for c in range(CELLS):
            steering[PLAIN, m, 0, c], steering[PLAIN, m, 1, c] = cos_sin(path * turns_per_metre[c])
    work = np.zeros((3, CELLS), np.float32)
    for m in range(mics):
        for n in range(mics):
            for c in range(CELLS):
                work[0, c] += precision[m, n, c] * steering[PLAIN, n, 0, c]
                work[1, c] += precision[m, n, c] * steering[PLAIN, n, 1, c]
        plain, weighted = steering[PLAIN, m], steering[WEIGHTED, m]
        for c in range(CELLS):
            weighted[0, c] = plain[0, c] * work[0, c] + plain[1, c] * work[1, c]
            weighted[1, c] = plain[0, c] * work[1, c] - plain[1, c] * work[0, c]
            work[2, c] += weighted[0, c]
            work[0, c] = work[1, c] = ZERO
    for c in range(CELLS):
        scale[c] = ONE / (work[2, c] + TINY)


@kernel
def match(
    plain: np.ndarray,
    scale: np.ndarray,
    vectors: np.ndarray,
    shape: np.ndarray,
    say: np.float32,
    fit: np.ndarray,
    ratio: np.ndarray,
) -> None:
    """Fill the likelihood `ratio`, and `fit` (FIT_ROWS, CELLS).

    Its rows are dᴴu, the SRP, how surely the cell is an inlier, and aim × ∂log(ratio)/∂SRP.
    """
    for c in range(CELLS):
        fit[REAL, c] = fit[IMAGINARY, c] = ZERO
    for m in range(len(plain)):
        for c in range(CELLS):
            re, im = plain[m, 0, c], plain[m, 1, c]
            fit[REAL, c] += re * vectors[m, 0, c] + im * vectors[m, 1, c]
            fit[IMAGINARY, c] += re * vectors[m, 1, c] - im * vectors[m, 0, c]
    for c in range(CELLS):
        re, im = fit[REAL, c], fit[IMAGINARY, c]
        fit[SRP, c] = min((re * re + im * im) * scale[c], ONE)
        root = ONE / (ONE + shape[SHARPNESS, c] * (ONE - fit[SRP, c]))
        direct = say * shape[PEAK, c] * (root * root) * (root * root)
        ratio[c] = ONE + say * (shape[BASE, c] - ONE) + direct
        fit[INLIER, c] = root * direct / ratio[c]
        fit[RISE, c] = f32(4) * shape[SHARPNESS, c] * fit[INLIER, c] * shape[AIM, c]


@kernel
def add_slope(
    steering: np.ndarray,
    scale: np.ndarray,
    turns_per_metre: np.ndarray,
    vectors: np.ndarray,
    fit: np.ndarray,
    shares: np.ndarray,
    weighing: Weighing,
    slopes: np.ndarray,
    gradient: np.ndarray,
    stiffness: np.ndarray,
) -> None:
    """Add one step's `gradient` in position and stretch, and its cells' `stiffness`."""
    pull = np.empty(CELLS, np.float32)
    doubt = f32(weighing.doubt)
    for c in range(CELLS):
        wavenumber = f32(2 * np.pi) * turns_per_metre[c]
        pull[c] = TWO * wavenumber * scale[c] * shares[c] * fit[RISE, c]
        stiffness[c] += pull[c] * wavenumber * fit[SRP, c] * (doubt + shares[c] * fit[INLIER, c])
    for m in range(len(slopes)):
        plain, weighted, total = steering[PLAIN, m], steering[WEIGHTED, m], ZERO
        for c in range(CELLS):
            re = plain[0, c] * vectors[m, 0, c] + plain[1, c] * vectors[m, 1, c]
            im = plain[0, c] * vectors[m, 1, c] - plain[1, c] * vectors[m, 0, c]
            lead = fit[IMAGINARY, c] * re - fit[REAL, c] * im
            total += pull[c] * (fit[SRP, c] * weighted[1, c] + lead)
        for i in range(4):
            gradient[i] += total * slopes[m, i]


@kernel
def add_curvature(
    steering: np.ndarray,
    scale: np.ndarray,
    precision: np.ndarray,
    stiffness: np.ndarray,
    slopes: np.ndarray,
    curvature: np.ndarray,
) -> None:
    """Add the Gauss-Newton curvature in position and stretch, (4, 4).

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
