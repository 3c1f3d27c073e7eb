"""A picture of where sound is coming from, drawn only when someone is looking."""

import numpy as np
from scipy.spatial import KDTree

PIXELS = 64  # along the longer wall
FADE = 0.7  # per drawing
FULL_HEAT = 20.0  # nats; fainter evidence is drawn fainter


class HeatMap:
    def __init__(self, points: np.ndarray, size: np.ndarray) -> None:
        columns, rows = np.ceil(size[:2] / size[:2].max() * PIXELS).astype(int)
        y, x = (np.indices((rows, columns)) + 0.5) * (size[1::-1] / [rows, columns])[:, None, None]
        heights = np.quantile(points[:, 2], [0.1, 0.5, 0.9])
        pixels = np.array([np.stack([x, y, np.full_like(x, z)], axis=-1) for z in heights])
        self._points = KDTree(points).query(pixels)[1]
        self._heat = np.zeros((rows, columns))

    def draw(self, evidence: np.ndarray) -> np.ndarray:
        """From the evidence at each point."""
        self._heat = FADE * self._heat + np.maximum(evidence[self._points].max(axis=0), 0)
        return np.asarray(self._heat / max(self._heat.max(), FULL_HEAT))
