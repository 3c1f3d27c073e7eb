"""Adding up the beams of several arrays, in step with each other's direct sound.

A beam gives the voice as one microphone hears it, early echoes included. Those differ from array to
array and the direct sound does not, so the sum has less of them.
"""

from itertools import combinations

import numpy as np
from scipy import fft

from roomtrack.meeting.beams import steered

BINS = 400  # up to 6.2 kHz
FINENESS = 8  # points per sample in the correlation
SLACK = 90  # samples by which a delay may differ from the one expected


def blended(
    weights: np.ndarray, spectra: np.ndarray, mask: np.ndarray, travels: np.ndarray
) -> np.ndarray:
    """`weights` (bins, mics, beams), each with the others added in so far as they are like it.

    `travels` are the samples that the sound should take to each beam's microphone.
    """
    bins, _, count = weights.shape
    beams = [steered(spectra[:BINS], weights[:BINS, :, k]) for k in range(count)]
    shares = np.tile(np.eye(count, dtype=np.complex64), (bins, 1, 1))
    for first, second in combinations(range(count), 2):
        expected = travels[second] - travels[first]
        delay, likeness = _delay(beams[first], beams[second], mask[:BINS], expected, 2 * bins - 2)
        turns = np.exp(-1j * np.pi * np.linspace(0, 1, bins) * delay)
        shares[:, second, first] = likeness**0.5 * turns
        shares[:, first, second] = shares[:, second, first].conj()
    return np.asarray(weights @ (shares / abs(shares).sum(axis=1, keepdims=True)))


def _delay(
    first: np.ndarray, second: np.ndarray, mask: np.ndarray, expected: float, length: int
) -> tuple[float, float]:
    """The samples by which `second` is later, and their correlation then, from 0 to 1."""
    products = second * first.conj() * (mask / (abs(first) + 1e-9))
    coherence = products.sum(axis=1) / (abs(products).sum(axis=1) + 1e-12)
    size = length * FINENESS
    correlation = fft.irfft(coherence, size) * size / (2 * BINS)
    lags = np.arange(round((expected - SLACK) * FINENESS), round((expected + SLACK) * FINENESS))
    best = lags[correlation.take(lags, mode="wrap").argmax()]
    return best / FINENESS, max(float(correlation[best % size]), 0.0)
