"""Azimuth over time, for each array. matplotlib is loaded only when the picture is saved."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from roomtrack.core.messages import Direction
from roomtrack.files.writing import replacing
from roomtrack.results.plot import MOST_POINTS
from roomtrack.room.model import Room


class DirectionPicture:
    def __init__(self, room: Room) -> None:
        self._names = [array.name for array in room.arrays]
        self._rows: list[Direction] = []
        self._steps, self._stride, self._end = 0, 1, 0.0

    def watch(self, rows: Iterable[Direction]) -> Iterator[Direction]:
        """Pass each row on, and keep the active ones of ever fewer steps as they mount up."""
        for row in rows:
            self._steps += row.time > self._end
            self._end = row.time
            if row.active and self._steps % self._stride == 0:
                self._rows.append(row)
            if len(self._rows) > MOST_POINTS:
                kept = set(sorted({each.time for each in self._rows})[::2])
                self._rows = [each for each in self._rows if each.time in kept]
                self._stride *= 2
            yield row

    def save(self, path: Path) -> None:
        from matplotlib.figure import Figure

        from roomtrack.results.drawing import COLOURS, HALO, MOST_NAMED, WIDTH
        from roomtrack.results.lettering import plain_lettering

        with plain_lettering(self._names, path), replacing(path) as scratch:
            figure = Figure((WIDTH, 0.8 + 2.6 * len(self._names)), layout="constrained")
            panels = figure.subplots(len(self._names), sharex=True, squeeze=False)[:, 0]
            for name, axes in zip(self._names, panels, strict=True):
                tracks = self._tracks_of(name)
                for place, rows in enumerate(tracks):
                    colour, first = COLOURS[place % len(COLOURS)], rows[0]
                    times = [row.time for row in rows]
                    axes.plot(times, [row.azimuth_deg for row in rows], ".", ms=4, color=colour)
                    if first.mirror_azimuth_deg is not None:
                        mirrors = [row.mirror_azimuth_deg for row in rows]
                        axes.plot(times, mirrors, ".", ms=1, color=colour, alpha=0.4)
                    if place < MOST_NAMED:
                        spot = (first.time, first.azimuth_deg)
                        style = {"color": colour, "ha": "right", "va": "center"}
                        axes.text(*spot, f"{first.id} ", path_effects=HALO, **style)
                mirrored = any(rows[0].mirror_azimuth_deg is not None for rows in tracks)
                axes.set_title(name + " (faint: mirror images)" * mirrored, loc="left")
                axes.set(xlim=(0, self._end or 1), ylim=(0, 360), yticks=range(0, 361, 90))
                axes.set_ylabel("azimuth (°)")
                axes.grid(alpha=0.3)
            panels[-1].set_xlabel("time (s)")
            figure.savefig(scratch, dpi=120)

    def _tracks_of(self, array: str) -> list[list[Direction]]:
        """The longest first."""
        tracks: dict[int, list[Direction]] = {}
        for row in self._rows:
            if row.array == array:
                tracks.setdefault(row.id, []).append(row)
        return sorted(tracks.values(), key=len, reverse=True)
