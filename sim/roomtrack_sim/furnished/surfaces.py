"""How much each wall reflects in each band, and how long the room then rings."""

from dataclasses import dataclass

import numpy as np

from roomtrack_sim.furnished.bands import BANDS
from roomtrack_sim.scene_parts import Furnishing, SceneRoom

# Typical absorption by band. Only the proportions count, since the T60 sets the scale.
ABSORPTION = {
    "plaster": (0.12, 0.06, 0.06, 0.08),
    "glass": (0.08, 0.03, 0.02, 0.02),
    "concrete": (0.01, 0.02, 0.02, 0.03),
    "wood": (0.18, 0.10, 0.09, 0.10),
    "carpet": (0.08, 0.25, 0.45, 0.55),
    "curtain": (0.20, 0.45, 0.55, 0.60),
    "books": (0.25, 0.30, 0.35, 0.40),
    "tiles": (0.40, 0.60, 0.65, 0.60),
}
CONTENTS_ABSORPTION = 0.08  # of people and furniture, spread over the walls
AIR_LOSS_PER_M = np.array([0.0003, 0.001, 0.003, 0.015])  # nepers of energy
SCATTERING_BY_BAND = np.array([0.4, 1.0, 1.6, 2.2])  # small things scatter short waves
SMOOTH = {"glass": 0.3, "concrete": 0.6}  # their share of the room's scattering
DECAY_60_DB = 6 * np.log(10)  # nepers of energy


@dataclass(frozen=True, eq=False)
class Surfaces:
    mirrored: np.ndarray  # (3, 2, bands): amplitude reflected as by a mirror, by axis and end
    unscattered: np.ndarray  # (bands,): the share of a reflection's energy, on average
    t60: np.ndarray  # (bands,)
    free_path: float  # mean metres between reflections


def surfaces(room: SceneRoom, furnishing: Furnishing) -> Surfaces:
    """Scaled so that Eyring's formula gives the room's T60, over the two middle bands."""
    size, materials = np.array(room.size), furnishing.materials()
    areas = np.repeat(size.prod() / size, 2)
    free_path, weights = 4 * size.prod() / areas.sum(), areas / areas.sum()
    closed = np.array([[material != "open"] for material in materials])
    losses = np.array([ABSORPTION.get(material, (0,) * BANDS) for material in materials])
    scales = np.geomspace(0.01, 100, 400)[:, None, None]
    kept = closed * np.exp(-scales * (losses + CONTENTS_ABSORPTION))  # (scales, walls, bands)
    loss_per_m = AIR_LOSS_PER_M - np.log(weights @ kept + 1e-12) / free_path
    t60s = DECAY_60_DB / (loss_per_m * room.speed_of_sound)
    best = np.abs(t60s[:, 1:3].mean(axis=1) - room.t60).argmin()
    roughness = np.array([[SMOOTH.get(material, 1.0)] for material in materials])
    unscattered = (1 - furnishing.scattering) ** (roughness * SCATTERING_BY_BAND)
    mirrored = np.sqrt(kept[best] * unscattered) * (room.t60 > 0)
    return Surfaces(mirrored.reshape(3, 2, BANDS), weights @ unscattered, t60s[best], free_path)
