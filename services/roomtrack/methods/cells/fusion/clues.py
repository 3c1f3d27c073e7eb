"""What one place says of the poses and the walls: its bearings and its echoes, linearised."""

from typing import NamedTuple

import numpy as np

from roomtrack.jit import kernel
from roomtrack.methods.cells.fusion.bearings import jacobian, usual_bias, walledness
from roomtrack.methods.cells.fusion.evidence import Geometry
from roomtrack.methods.cells.fusion.places import POSE, Places, pose_slopes
from roomtrack.methods.cells.fusion.small_matrices import (
    copy_into,
    discount,
    distance,
    invert,
    product,
    times,
    towards,
)
from roomtrack.methods.cells.fusion.steering import AXIS, PLACE, WALLS
from roomtrack.methods.cells.fusion.walls import (
    AZIMUTH,
    CONTRAST,
    EXTRA_PATH,
    RUNS,
    WIDTH,
    Soundings,
    expected_echo,
    image_in,
)
from roomtrack.methods.cells.tuning import Tuning

SHARED = POSE + 1  # the errors that a clue shares with other places': of one pose, and one wall


class Clues(NamedTuple):
    """A clue is a bearing, or an echo's azimuth and extra path and a zero."""

    misses: np.ndarray  # (3,): heard, less what the room file expects
    weights: np.ndarray  # (3, 3): their information
    slopes: np.ndarray  # (SHARED + 3, 3): in those errors, and then in the place's position
    columns: np.ndarray  # (SHARED,): where those lie among all poses' errors, then all walls'


@kernel
def new_clues(near: int) -> Clues:
    most = near * (1 + WALLS)
    slopes, columns = np.zeros((most, SHARED + 3, 3)), np.zeros((most, SHARED), np.int64)
    return Clues(np.zeros((most, 3)), np.zeros((most, 3, 3)), slopes, columns)


@kernel
def gather_clues(
    places: Places,
    soundings: Soundings,
    p: int,
    doubt: float,
    geometry: Geometry,
    errors: np.ndarray,
    tuning: Tuning,
    clues: Clues,
) -> int:
    """Returns how many. `doubt` multiplies the variances of the errors that stay with a place."""
    count, about, stated = 0, np.empty(3), np.empty(3)
    for i in range(3):
        about[i] = places.abouts[p, i] / (places.abouts[p, 3] + 1e-30)
    for n, a in enumerate(places.near[p]):
        first = count
        _bearing(places, p, n, doubt * tuning.place_bias_share, geometry, tuning, clues, count)
        count += 1
        for i in range(3):
            stated[i] = geometry.centres[a, i] - errors[POSE * a + i]
        for w in range(WALLS * (soundings.steps[p] > 0)):
            wall, echo = geometry.mirrors[a, w], soundings.echoes[p, n, w]
            chance = tuning.least_contrast + tuning.chance_contrast / max(echo[RUNS], 1)
            clarity = echo[CONTRAST] - chance
            if clarity > 0:
                _echo(echo, wall, stated, about, clues.misses[count], clues.slopes[count])
                blur = tuning.echo_width_share * echo[WIDTH] / clarity
                path = tuning.echo_path_error + tuning.walled_path_error * walledness(geometry, a)
                copy_into(clues.weights[count], np.zeros((3, 3)))
                clues.weights[count, 0, 0] = 1 / (doubt * (tuning.echo_azimuth_error**2 + blur**2))
                clues.weights[count, 1, 1] = 1 / (doubt * path**2 * (1 + 1 / clarity**2))
                side = 2 * int(wall[AXIS]) + (wall[PLACE] > 0)
                clues.columns[count, POSE] = len(errors) - WALLS + side
                count += 1
        for row in range(first, count):
            for j in range(POSE):
                clues.columns[row, j] = POSE * a + j
    return count


@kernel
def _bearing(
    places: Places,
    p: int,
    n: int,
    bias_share: float,
    geometry: Geometry,
    tuning: Tuning,
    clues: Clues,
    row: int,
) -> None:
    a, position = places.near[p, n], places.positions[p]
    curvature = places.curvatures[p, n] + 0.1 * np.eye(3)
    _, lasting = usual_bias(geometry, a, position, False, tuning)
    copy_into(clues.weights[row], product(discount(curvature, bias_share * lasting)[0], curvature))
    copy_into(clues.misses[row], times(invert(curvature)[0], places.pulls[p, n]))
    by_pose, by_position = pose_slopes(geometry, a, position), jacobian(geometry, a, position)
    for i in range(3):
        for j in range(POSE):
            clues.slopes[row, j, i] = by_pose[i, j]
        clues.slopes[row, POSE, i] = 0
        for j in range(3):
            clues.slopes[row, SHARED + j, i] = by_position[i, j]


@kernel
def _echo(
    echo: np.ndarray,
    wall: np.ndarray,
    centre: np.ndarray,
    source: np.ndarray,
    misses: np.ndarray,
    slopes: np.ndarray,
) -> None:
    image, axis = image_in(wall, source), int(wall[AXIS])
    azimuth, extra = expected_echo(centre, image, source)
    misses[0] = (echo[AZIMUTH] - azimuth + np.pi) % (2 * np.pi) - np.pi
    misses[1], misses[2] = echo[EXTRA_PATH] - extra, 0
    reach = distance(centre, image, 2)
    turning = -np.sin(azimuth) / reach, np.cos(azimuth) / reach, 0.0
    direct, echoed = towards(centre, source), towards(centre, image)
    copy_into(slopes, np.zeros((SHARED + 3, 3)))
    for i in range(3):
        flip = -1 if i == axis else 1
        slopes[i, 0], slopes[i, 1] = -turning[i], direct[i] - echoed[i]
        slopes[SHARED + i, 0] = flip * turning[i]
        slopes[SHARED + i, 1] = flip * echoed[i] - direct[i]
    slopes[POSE - 1, 0] = -1
    slopes[POSE, 0], slopes[POSE, 1] = 2 * turning[axis], 2 * echoed[axis]
