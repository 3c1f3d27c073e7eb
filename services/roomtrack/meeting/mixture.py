"""Sharing out each time-frequency cell among sources, by where its sound seems to come from.

A mixture of complex angular central Gaussians (Ito, Araki and Nakatani 2016), whose weights vary
with time and are common to all frequencies. Each source has a shape, (mics, mics), in each bin.
"""

import numpy as np

from roomtrack.jit import kernel
from roomtrack.meeting.hermitian import inverses, mean_diagonal

BLOCK = 128  # frames; sources that are absent from a whole block cost nothing
LOADING = 1e-4  # of a shape's diagonal, which keeps it invertible


def share_out(
    spectra: np.ndarray, shapes: np.ndarray, weights: np.ndarray, learn: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """One round of EM over (bins, mics, frames), with `weights` by (sources, frames).

    Returns the masks, (bins, sources, frames), and each source's scatter, shaped like `shapes`,
    (bins, sources, mics, mics). Its trace is about the number of frames that it rests on. Without
    `learn` it is left at zero, which is quicker.
    """
    masks = np.zeros((len(spectra), *weights.shape), np.float32)
    scatter = np.zeros(shapes.shape, np.complex64)
    precisions, roots = inverses(shapes, LOADING * mean_diagonal(shapes))
    starts = np.arange(0, weights.shape[1], BLOCK)
    present = np.logical_or.reduceat(weights > 0, starts, axis=1)
    cells, weights = np.ascontiguousarray(spectra), np.ascontiguousarray(weights, np.float32)
    _share_out(cells, precisions, roots, weights, present, learn, masks, scatter)
    return masks, scatter


@kernel
def _share_out(
    spectra: np.ndarray,
    precisions: np.ndarray,
    roots: np.ndarray,
    weights: np.ndarray,
    present: np.ndarray,
    learn: bool,
    masks: np.ndarray,
    scatter: np.ndarray,
) -> None:
    """Hermitian matrices are packed into real rows, so that x*Px is a dot product with xx*."""
    (bins, mics, frames), sources = spectra.shape, len(weights)
    one, tiny, entries = np.float32(1), np.float32(1e-25), (mics * mics + 3) // 4 * 4
    parts, products = np.empty((2, mics, BLOCK), np.float32), np.zeros((entries, BLOCK), np.float32)
    packed, sums = (
        np.zeros((sources, entries), np.float32),
        np.empty((sources, entries), np.float32),
    )
    fits, shares = np.empty((sources, BLOCK), np.float32), np.empty((sources, BLOCK), np.float32)
    best, total = np.empty(BLOCK, np.float32), np.empty(BLOCK, np.float32)
    counted = np.empty(sources, np.float32)
    for bin in range(bins):
        for k in range(sources):
            for i in range(mics):
                for j in range(i + 1):  # at unit determinant
                    entry, scale = precisions[bin, k, j, i], roots[bin, k] * (2 if j < i else 1)
                    packed[k, j * mics + i] = scale * entry.imag
                    packed[k, i * mics + j] = scale * entry.real
        sums[:], counted[:] = 0, 0
        for block in range(present.shape[1]):
            first = block * BLOCK
            count = min(BLOCK, frames - first)
            _directions(spectra[bin], first, count, parts, total, products)
            best[:], total[:] = tiny, tiny
            for k in range(sources):
                if present[k, block]:
                    fits[k], weight = np.float32(1e-6), weights[k, first:]
                    for e in range(0, entries, 4):
                        a, b, c, d = (
                            packed[k, e],
                            packed[k, e + 1],
                            packed[k, e + 2],
                            packed[k, e + 3],
                        )
                        for t in range(count):
                            two = a * products[e, t] + b * products[e + 1, t]
                            fits[k, t] += two + c * products[e + 2, t] + d * products[e + 3, t]
                    for t in range(count):
                        fits[k, t] = one / max(fits[k, t], np.float32(1e-6))
                        best[t] = max(best[t], fits[k, t] if weight[t] > 0 else tiny)
            for k in range(sources):
                if present[k, block]:
                    mask, weight = masks[bin, k, first:], weights[k, first:]
                    for t in range(count):
                        shares[k, t] = min(max(fits[k, t] / best[t], np.float32(0.01)), one)
                        mask[t] = weight[t]
                    for _ in range(mics):
                        for t in range(count):
                            mask[t] *= shares[k, t]
                    for t in range(count):
                        total[t] += mask[t]
            for k in range(sources):
                if present[k, block]:
                    mask, mass = masks[bin, k, first:], np.float32(0)
                    for t in range(count):
                        mask[t] /= total[t]
                        shares[k, t] = mask[t] * fits[k, t]
                        mass += mask[t]
                    counted[k] += mass
                    if learn:
                        _add_up(shares[k], products, count, sums[k])
        for k in range(sources if learn else 0):
            scale = counted[k] / (sums[k, : mics * mics : mics + 1].sum() + np.float32(1e-20))
            for i in range(mics):
                for j in range(i + 1):
                    real = scale * sums[k, i * mics + j]
                    imag = scale * sums[k, j * mics + i] if j < i else np.float32(0)
                    scatter[bin, k, i, j] = complex(real, -imag)
                    scatter[bin, k, j, i] = complex(real, imag)


@kernel
def _add_up(shares: np.ndarray, products: np.ndarray, count: int, sums: np.ndarray) -> None:
    for e in range(0, len(products), 4):
        a, b, c, d = sums[e], sums[e + 1], sums[e + 2], sums[e + 3]
        for t in range(count):
            a, b = a + shares[t] * products[e, t], b + shares[t] * products[e + 1, t]
            c, d = c + shares[t] * products[e + 2, t], d + shares[t] * products[e + 3, t]
        sums[e], sums[e + 1], sums[e + 2], sums[e + 3] = a, b, c, d


@kernel
def _directions(
    cells: np.ndarray,
    first: int,
    count: int,
    parts: np.ndarray,
    scales: np.ndarray,
    products: np.ndarray,
) -> None:
    """xx* of each frame's x at unit length: real parts below the diagonal, and imaginary above."""
    mics = len(cells)
    scales[:] = np.float32(1e-30)
    for mic in range(mics):
        row = cells[mic, first:]
        for t in range(count):
            parts[0, mic, t], parts[1, mic, t] = row[t].real, row[t].imag
            scales[t] += row[t].real * row[t].real + row[t].imag * row[t].imag
    for t in range(count):
        scales[t] = np.float32(1) / np.sqrt(scales[t])
    for i in range(mics):
        for t in range(count):
            a, b = parts[0, i, t] * scales[t], parts[1, i, t] * scales[t]
            parts[0, i, t], parts[1, i, t], products[i * mics + i, t] = a, b, a * a + b * b
        for j in range(i):
            for t in range(count):
                a, b, c, d = parts[0, i, t], parts[1, i, t], parts[0, j, t], parts[1, j, t]
                products[i * mics + j, t], products[j * mics + i, t] = a * c + b * d, d * a - c * b
