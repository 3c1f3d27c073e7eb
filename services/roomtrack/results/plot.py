"""Gathering rows for a picture. matplotlib is loaded only when the picture is saved."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from roomtrack.core.errors import InputError
from roomtrack.core.messages import Row, Track
from roomtrack.files.writing import replacing
from roomtrack.results.trajectory import STALE, Trajectories
from roomtrack.results.turns import Turns
from roomtrack.room.model import Room

ENDINGS = (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".webp")
MOST_POINTS = 50_000  # over all paths; past it, paths are thinned


def check_picture_path(path: Path) -> None:
    """Refuse now what `save` would refuse after all the work."""
    if path.suffix.lower() not in ENDINGS or path.is_dir():
        raise InputError(f"{path}: a picture is a file ending in one of {', '.join(ENDINGS)}.")


class Picture:
    """A floor plan with the arrays and each talker's path, above who spoke when."""

    def __init__(self, room: Room, truth: Trajectories | None = None) -> None:
        self._room = room
        self._tracks: dict[str, Turns] = defaultdict(Turns)
        self._truth: dict[str, Turns] = defaultdict(Turns)
        self._spacing = 0.05  # s between kept points
        self._points = 0
        self._end = 0.0
        for name, path in (truth or {}).items():
            gap = 1.5 * float(np.median(np.diff(path.times))) if len(path.times) > 1 else STALE
            spacing = np.ptp(path.times) / MOST_POINTS
            for row in np.flatnonzero(path.active):
                self._truth[name].add(path.times[row], path.positions[row], spacing, gap)
            self._end = max(self._end, path.times[-1])

    def add(self, row: Row) -> None:
        self._end = max(self._end, row.time)
        if not (isinstance(row, Track) and row.active):
            return
        turns = self._tracks[str(row.id)]
        before = len(turns)
        turns.add(row.time, row.position, self._spacing)
        self._points += len(turns) - before
        if self._points > MOST_POINTS + 2 * len(self._tracks):
            self._spacing *= 2
            for each in self._tracks.values():
                each.thin()
            self._points = sum(map(len, self._tracks.values()))

    def watch(self, rows: Iterable[Row]) -> Iterator[Row]:
        """Add each row and pass it on."""
        for row in rows:
            self.add(row)
            yield row

    def save(self, path: str | Path) -> None:
        from roomtrack.results.drawing import draw

        check_picture_path(Path(path))
        with replacing(Path(path)) as scratch:
            draw(self._room, self._tracks, self._truth, self._end, scratch, Path(path))
