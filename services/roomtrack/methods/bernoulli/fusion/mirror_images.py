"""Lines of microphones hear a talker and their mirror image alike. The stated spread says so."""

import numpy as np

from roomtrack.methods.bernoulli.fusion.geometry import Geometry
from roomtrack.methods.bernoulli.fusion.space import Space

BEARING_ERROR = 0.05  # of a unit vector, the grid's coarseness included
RING = 0.45  # m: places beyond a ring so wide in which none fits are another answer
MOUTH_SPREAD = 0.3  # m, about the estimate's height


class MirrorImages:
    def __init__(self, geometry: Geometry, space: Space) -> None:
        self._centres, self._points = geometry.centres, space.grid.points
        self._volumes, self._heard = space.grid.volumes, geometry.solvers @ geometry.offsets
        self._bearings = self._bearings_of(self._points)

    def spread(self, x: float, y: float, z: float) -> np.ndarray:
        """(3, 3): the second moment, about a position, of the far places that sound the same."""
        position = np.array([x, y, z])
        misses = np.square(self._bearings - self._bearings_of(position[None])).sum(axis=1)
        gaps = self._points - position
        weights = np.exp(-(misses / BEARING_ERROR**2 + (gaps[:, 2] / MOUTH_SPREAD) ** 2) / 2)
        weights *= self._volumes / (weights @ self._volumes + 1e-300)
        weights *= np.hypot(gaps[:, 0], gaps[:, 1]) > self._gap(gaps, weights)
        return np.asarray(gaps.T * weights @ gaps)

    @staticmethod
    def _gap(gaps: np.ndarray, weights: np.ndarray) -> float:
        """The least distance at which no place fits. Nearer ones are in the filter's own spread."""
        rings = np.bincount((np.hypot(gaps[:, 0], gaps[:, 1]) / RING).astype(int), weights)
        return float(np.append(rings[1:] < 0.01, True).argmax() + 1) * RING

    def _bearings_of(self, places: np.ndarray) -> np.ndarray:
        """(places, clusters × 3): the part of each unit vector that its cluster hears."""
        rays = places[:, None] - self._centres
        units = rays / (np.linalg.norm(rays, axis=2, keepdims=True) + 1e-9)
        return np.asarray(np.einsum("aij,paj->pai", self._heard, units).reshape(len(places), -1))
