"""Sharing out each time-frequency cell among sources, by where its sound seems to come from.

A mixture of complex angular central Gaussians (Ito, Araki and Nakatani 2016), whose weights vary
with time and are common to all frequencies. Each source has a shape, (mics, mics), in each bin.
"""

import numpy as np

from roomtrack.jit import kernel

BLOCK = 128  # frames; sources that are absent from a whole block cost nothing
LOADING = 1e-4  # of a shape's diagonal, which keeps it invertible


def share_out(
    spectra: np.ndarray, shapes: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """One round of EM over (bins, mics, frames), with `weights` by (sources, frames).

    Returns the masks, (bins, sources, frames), and each source's scatter, shaped like `shapes`,
    (bins, sources, mics, mics). Its trace is about the number of frames that it rests on.
    """
    masks = np.zeros((len(spectra), *weights.shape), np.float32)
    scatter = np.zeros(shapes.shape, np.float32)
    _share_out(spectra, _precisions(shapes), weights.astype(np.float32), masks, scatter)
    scales = masks.sum(axis=2) / (np.einsum("...ii", scatter) + 1e-20)
    return masks, _unpacked(scatter) * scales[..., None, None]


def _precisions(shapes: np.ndarray) -> np.ndarray:
    """Inverses of unit determinant, packed so that x*Px is a dot product with packed xx*."""
    packed = np.empty(shapes.shape, np.float32)
    size = shapes.shape[-1]
    _invert(shapes.reshape(-1, size, size).astype(np.complex128), packed.reshape(-1, size, size))
    return packed


def _unpacked(packed: np.ndarray) -> np.ndarray:
    """Real parts lie on and below the diagonal, and imaginary parts above."""
    upper = np.triu(packed, 1)
    real = np.tril(packed) + np.tril(packed, -1).swapaxes(-1, -2)
    return np.asarray(real + 1j * (upper - upper.swapaxes(-1, -2)), np.complex64)


@kernel
def _invert(matrices: np.ndarray, packed: np.ndarray) -> None:
    """Gauss-Jordan elimination in place, which needs no pivoting on these."""
    size = matrices.shape[1]
    for index in range(len(matrices)):
        matrix, trace, log_determinant = matrices[index], 1e-20, 0.0
        for i in range(size):
            trace += matrix[i, i].real
        for i in range(size):
            matrix[i, i] += LOADING * trace / size
        for i in range(size):
            inverse = 1 / matrix[i, i].real
            log_determinant -= np.log(inverse)
            matrix[i, i] = 1
            for j in range(size):
                matrix[i, j] *= inverse
            for row in range(size):
                if row != i:
                    factor = matrix[row, i]
                    matrix[row, i] = 0
                    for j in range(size):
                        matrix[row, j] -= factor * matrix[i, j]
        scale = np.exp(log_determinant / size)
        for i in range(size):
            packed[index, i, i] = scale * matrix[i, i].real
            for j in range(i):
                packed[index, i, j] = 2 * scale * matrix[j, i].real
                packed[index, j, i] = 2 * scale * matrix[j, i].imag


@kernel
def _share_out(
    spectra: np.ndarray,
    precisions: np.ndarray,
    weights: np.ndarray,
    masks: np.ndarray,
    scatter: np.ndarray,
) -> None:
    bins, mics, frames = spectra.shape
    one, tiny = np.float32(1), np.float32(1e-25)
    real, imaginary = np.empty((mics, BLOCK), np.float32), np.empty((mics, BLOCK), np.float32)
    products = np.empty((mics * mics, BLOCK), np.float32)
    fits, shares = np.empty((len(weights), BLOCK), np.float32), np.empty(BLOCK, np.float32)
    best, total = np.empty(BLOCK, np.float32), np.empty(BLOCK, np.float32)
    for first in range(0, frames, BLOCK):
        count = min(BLOCK, frames - first)
        present = [k for k in range(len(weights)) if weights[k, first : first + count].any()]
        for bin in range(bins):
            _directions(spectra[bin], first, count, real, imaginary, total)
            _pack_products(real, imaginary, count, products)
            best[:] = tiny
            for source in present:
                fit, precision = fits[source], precisions[bin, source].ravel()
                weight = weights[source, first:]
                fit[:] = np.float32(1e-6)
                for entry in range(mics * mics):
                    factor, product = precision[entry], products[entry]
                    for t in range(count):
                        fit[t] += factor * product[t]
                for t in range(count):
                    fit[t] = one / max(fit[t], np.float32(1e-6))
                    best[t] = max(best[t], fit[t] if weight[t] > 0 else tiny)
            total[:] = tiny
            for source in present:
                mask, weight, fit = (
                    masks[bin, source, first:],
                    weights[source, first:],
                    fits[source],
                )
                for t in range(count):
                    shares[t] = min(max(fit[t] / best[t], np.float32(0.01)), one)
                    mask[t] = weight[t]
                for _ in range(mics):
                    for t in range(count):
                        mask[t] *= shares[t]
                for t in range(count):
                    total[t] += mask[t]
            for source in present:
                mask, fit = masks[bin, source, first:], fits[source]
                sums = scatter[bin, source].ravel()
                for t in range(count):
                    mask[t] /= total[t]
                    shares[t] = mask[t] * fit[t]
                for entry in range(mics * mics):
                    added, product = np.float32(0), products[entry]
                    for t in range(count):
                        added += shares[t] * product[t]
                    sums[entry] += added


@kernel
def _directions(
    cells: np.ndarray,
    first: int,
    count: int,
    real: np.ndarray,
    imaginary: np.ndarray,
    scales: np.ndarray,
) -> None:
    """Each frame's vector over the microphones, at unit length."""
    scales[:] = np.float32(1e-30)
    for mic in range(len(cells)):
        row = cells[mic, first:]
        for t in range(count):
            real[mic, t], imaginary[mic, t] = row[t].real, row[t].imag
            scales[t] += row[t].real * row[t].real + row[t].imag * row[t].imag
    for t in range(count):
        scales[t] = np.float32(1) / np.sqrt(scales[t])
    for mic in range(len(cells)):
        for t in range(count):
            real[mic, t] *= scales[t]
            imaginary[mic, t] *= scales[t]


@kernel
def _pack_products(real: np.ndarray, imaginary: np.ndarray, count: int, out: np.ndarray) -> None:
    mics = len(real)
    for i in range(mics):
        for j in range(mics):
            product, a, b, c, d = out[i * mics + j], real[i], imaginary[i], real[j], imaginary[j]
            if j <= i:
                for t in range(count):
                    product[t] = a[t] * c[t] + b[t] * d[t]
            else:
                for t in range(count):
                    product[t] = b[t] * c[t] - a[t] * d[t]
