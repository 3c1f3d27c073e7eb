"""Each source's evidence at the grid points round it.

The filter climbs only the slope on which it stands, so a walker can outrun it, and a wrong range
can hold it. These maps show the judge where the sound would fit better.
"""

from typing import NamedTuple

import numpy as np

from roomtrack.core.fastmath import ZERO, f32
from roomtrack.jit import kernel
from roomtrack.methods.cells.fusion.bank import MOST_SOURCES, Bank, living
from roomtrack.methods.cells.fusion.grid import Grid
from roomtrack.methods.cells.fusion.joint import Rivals, against, scan
from roomtrack.methods.cells.fusion.motion import SUMMARY
from roomtrack.methods.cells.fusion.small_matrices import distance
from roomtrack.methods.cells.references import by_reference
from roomtrack.methods.cells.tuning import Tuning

REACH, HERE = 1.1, 0.25  # m on the floor plan
KEPT = (0.8, 0.955)  # by each step, of what is recent and of what lasts
FLAT = 2.0  # nats; a map that is lower than this shows little
PEAKS = ("recent_hill", "recent_peak", "lasting_hill", "lasting_peak")
SHAPES = (
    *(f"{a}_{b}" for a in ("recent", "lasting") for b in ("top", "climb", "width", "rise")),
    "best_nearby",
)


@by_reference
class Surroundings(NamedTuple):
    points: np.ndarray  # (3, points)
    volumes: np.ndarray
    rows: np.ndarray  # (points, clusters), of `Evidence.ratios`
    # The rest are by source.
    centres: np.ndarray  # (2,), about which its members were chosen
    members: np.ndarray  # the points round it, then their count
    maps: np.ndarray  # (points, KEPT)
    peaks: np.ndarray  # (PEAKS, 2): the ways to them
    shapes: np.ndarray  # (SHAPES,)


def new_surroundings(grid: Grid, rows: np.ndarray) -> Surroundings:
    def zeros(*shape: int, dtype: type = np.float32) -> np.ndarray:
        return np.zeros((MOST_SOURCES, *shape), dtype)

    count = len(grid.points)
    return Surroundings(
        np.ascontiguousarray(grid.points.T, np.float32),
        grid.volumes.astype(np.float32),
        rows,
        zeros(2),
        zeros(count + 1, dtype=np.uint32),
        zeros(count, len(KEPT)),
        zeros(len(PEAKS), 2),
        zeros(len(SHAPES)),
    )


@kernel
def inherit(around: Surroundings, k: int, novelty: np.ndarray) -> None:
    """A newborn's maps start as what nobody explained."""
    around.centres[k, 0] = np.inf
    for point in range(len(novelty)):
        around.maps[k, point, 0] = around.maps[k, point, 1] = novelty[point]


@kernel
def _choose_members(around: Surroundings, k: int, position: np.ndarray) -> None:
    x, y, members, count = f32(position[0]), f32(position[1]), around.members[k], 0
    around.centres[k, 0], around.centres[k, 1] = x, y
    for point in range(around.points.shape[1]):
        if (around.points[0, point] - x) ** 2 + (around.points[1, point] - y) ** 2 < REACH**2:
            members[count] = point
            count += 1
        else:
            around.maps[k, point, 0] = around.maps[k, point, 1] = 0
    members[-1] = count


@kernel
def _describe(around: Surroundings, k: int, position: np.ndarray, span: int, top: float) -> None:
    here, scale = ZERO, f32(1 / (top + FLAT))
    hill = hill_x = hill_y = peak = peak_x = peak_y = width = rise = f32(1e-20)
    for point in around.members[k, : around.members[k, -1]]:
        value = around.maps[k, point, span]
        x = around.points[0, point] - f32(position[0])
        y = around.points[1, point] - f32(position[1])
        here = max(here, value if x * x + y * y < HERE**2 else ZERO)
        broad = max((value + f32(FLAT)) * scale, f32(0.3)) ** 8
        wide, sharp = around.volumes[point] * broad, around.volumes[point] * broad**4
        hill, hill_x, hill_y = hill + wide, hill_x + wide * x, hill_y + wide * y
        peak, peak_x, peak_y = peak + sharp, peak_x + sharp * x, peak_y + sharp * y
        width += wide * (x * x + y * y)
        rise += sharp * (around.points[2, point] - f32(position[2]))
    peaks, shapes = around.peaks[k, 2 * span :], around.shapes[k, 4 * span :]
    peaks[0, 0], peaks[0, 1] = hill_x / hill, hill_y / hill
    peaks[1, 0], peaks[1, 1] = peak_x / peak, peak_y / peak
    shapes[0], shapes[1] = top, 20 * (top - here) * scale
    shapes[2] = 20 * (width / hill - peaks[0, 0] ** 2 - peaks[0, 1] ** 2)
    shapes[3] = 5 * rise / peak


@kernel
def survey(
    around: Surroundings, bank: Bank, rivals: Rivals, ratios: np.ndarray, step: int, tuning: Tuning
) -> None:
    """Add a step to the living sources' maps, and describe them."""
    for k in living(bank):
        position, near, maps = bank.means[k, SUMMARY], bank.near[k], around.maps[k]
        if distance(position, around.centres[k], 2) > HERE / 2:
            _choose_members(around, k, position)
        inverses, share = against(rivals, step, near, k, tuning)
        members = around.members[k, : around.members[k, -1]]
        rows, news = np.empty((len(members), len(near)), np.uint32), np.zeros(len(members), f32)
        hears = np.empty(rows.shape, np.float32)
        for n, a in enumerate(near):
            for index, point in enumerate(members):
                rows[index, n], hears[index, n] = around.rows[point, a], rivals.hears[step, k, a]
        scan(ratios, rows, hears, inverses, share, 1.0, news)
        best = recent = lasting = ZERO
        for index, point in enumerate(members):
            evidence = news[index]
            for span, kept in enumerate(KEPT):
                maps[point, span] = max(f32(kept) * maps[point, span] + evidence, ZERO)
            best = max(best, evidence)
            recent, lasting = max(recent, maps[point, 0]), max(lasting, maps[point, 1])
        _describe(around, k, position, 0, float(recent))
        _describe(around, k, position, 1, float(lasting))
        around.shapes[k, -1] = best
