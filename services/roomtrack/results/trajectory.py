"""Whole paths, held by talker. Truth and tracks take the same form."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from roomtrack.core.messages import Row, Track

STALE = 0.15
"""Seconds. Rows come at least every 0.1 s, so an older one no longer stands for its track."""


@dataclass(frozen=True, eq=False)
class Trajectory:
    """One talker's rows, in time order."""

    times: np.ndarray  # (rows,)
    positions: np.ndarray  # (rows, 3)
    active: np.ndarray  # (rows,), bool

    @classmethod
    def of(cls, rows: Sequence[Sequence[float]] | np.ndarray) -> "Trajectory":
        """From rows of (time, x, y, z, active) in any order."""
        table = np.array(rows, float).reshape(-1, 5)
        table = table[np.argsort(table[:, 0], kind="stable")]
        return cls(table[:, 0], table[:, 1:4], table[:, 4] > 0)

    def at(self, times: np.ndarray | float) -> np.ndarray:
        """Interpolated positions, (..., 3); the first and last hold beyond the ends."""
        return np.stack([np.interp(times, self.times, axis) for axis in self.positions.T], axis=-1)


Trajectories: TypeAlias = dict[str, Trajectory]
"""By id. A truth file's ids may be names."""


def from_rows(rows: Iterable[Row]) -> Trajectories:
    """Gather the Tracks among `rows` by id."""
    gathered = defaultdict(list)
    for row in rows:
        if isinstance(row, Track):
            gathered[str(row.id)].append((row.time, *row.position, row.active))
    return {name: Trajectory.of(table) for name, table in gathered.items()}


def to_rows(trajectories: Trajectories) -> Iterator[Track]:
    """Exactly known Tracks in time order, numbered from 1 in the order of `trajectories`."""
    paths = list(trajectories.values())
    velocities = [
        np.gradient(path.positions, path.times, axis=0) if len(path.times) > 1 else np.zeros((1, 3))
        for path in paths
    ]
    order = sorted(
        (time, talker, row)
        for talker, path in enumerate(paths)
        for row, time in enumerate(path.times.tolist())
    )
    for time, talker, row in order:
        position, active = paths[talker].positions[row], bool(paths[talker].active[row])
        yield Track(time, talker + 1, position, velocities[talker][row], np.zeros((3, 3)), active)
