"""A position from the crossing of direction-of-arrival lines (Hughes 2015, §2.3.1.4)."""

import numpy as np

from roomtrack.search.objective import Pairs

FAR_FIELD_SPACING = 1.0  # m; microphones this close see a talker in about one direction
PARALLEL = 0.02  # lines whose normal equations are flatter than this do not cross


def bearing(baselines: np.ndarray, path_differences: np.ndarray, inwards: np.ndarray) -> np.ndarray:
    """The unit vector towards a far source, by eq. 2.18 in the least-squares sense.

    What a line or a plane of microphones cannot see is made up along `inwards`, or else upwards.
    """
    inverse = np.linalg.pinv(baselines, rcond=0.05)
    seen, blind = -inverse @ path_differences, np.eye(3) - inverse @ baselines
    rest = blind @ (inwards + np.array([0, 0, 1e-3]))
    if (length := np.linalg.norm(rest)) > 1e-6:
        seen += np.sqrt(max(1 - seen @ seen, 0)) * rest / length
    return np.asarray(seen / max(float(np.linalg.norm(seen)), 1e-9))


def crossing(origins: np.ndarray, directions: np.ndarray) -> np.ndarray | None:
    """The point nearest to all lines, in any dimension, or None if they are about parallel.

    A direction's squared length is its line's weight.
    """
    weights = np.square(directions).sum(axis=1)[:, None, None]
    across = weights * np.eye(origins.shape[1]) - directions[:, :, None] * directions[:, None]
    normal = across.sum(axis=0)
    if np.linalg.eigvalsh(normal)[0] <= PARALLEL * weights.sum():
        return None
    return np.asarray(np.linalg.solve(normal, np.einsum("nij,nj->i", across, origins)))


def floor_crossing(
    pairs: Pairs, delays: np.ndarray, usable: np.ndarray, middle: np.ndarray
) -> np.ndarray | None:
    """(x, y) where the bearings of all clusters of microphones cross, from the usable delays."""
    first, second = pairs.mics[pairs.lags.pairs.T]
    centres = (first + second) / 2
    left = usable & (np.linalg.norm(first - second, axis=1) <= FAR_FIELD_SPACING)
    origins, directions = np.zeros((0, 3)), np.zeros((0, 3))
    while left.any():
        near = np.linalg.norm(centres - centres[left.argmax()], axis=1) <= FAR_FIELD_SPACING / 2
        cluster, left = left & near, left & ~near
        origin = centres[cluster].mean(axis=0)
        differences = delays[cluster] * pairs.speed_of_sound
        direction = bearing((first - second)[cluster], differences, (middle - origin) * [1, 1, 0])
        origins, directions = np.vstack([origins, origin]), np.vstack([directions, direction])
    return crossing(origins[:, :2], directions[:, :2])
