"""What an array should hear from a place, by geometry alone."""

import numpy as np

DIRECT_SHARE, HISS_SHARE = 0.7, 0.01  # of a geometric shape; the rest is diffuse
PLACE_ERROR, ANGLE_ERROR = 0.1, 0.06  # m, radians


def geometric_shapes(cycles: np.ndarray, mics: np.ndarray, places: np.ndarray) -> np.ndarray:
    """(bins, places + 1, mics, mics), each with a trace of 1. The last is a diffuse field.

    `cycles` are each bin's per metre.
    """
    wavenumbers = 2 * np.pi * cycles[:, None, None, None]
    offsets = places[:, None] - mics
    ranges = np.maximum(np.linalg.norm(offsets, axis=2), 0.05)
    towards = offsets / ranges[..., None]
    apart = np.linalg.norm(mics[:, None] - mics, axis=2)
    # The variance of each difference in path length, from errors in the place and the pose.
    blur = np.square(PLACE_ERROR * (towards[:, :, None] - towards[:, None])).sum(axis=3)
    blur += np.square(ANGLE_ERROR * apart)
    delays = ranges[:, :, None] - ranges[:, None]
    direct = np.exp((-1j * wavenumbers * delays - wavenumbers**2 * blur / 2).astype(np.complex64))
    diffuse = np.sinc(wavenumbers * apart / np.pi) + HISS_SHARE * np.eye(len(mics))
    shapes = np.concatenate([DIRECT_SHARE * direct + (1 - DIRECT_SHARE) * diffuse, diffuse], axis=1)
    return np.asarray(shapes / len(mics), np.complex64)
