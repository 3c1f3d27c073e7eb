"""The room with its map of expected error, as text and as a picture."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from roomtrack.files.writing import replacing
from roomtrack.room.model import Room
from roomtrack.setup.checks.coverage import UNRESOLVED, map_coverage

WIDTH, HEIGHT = 60, 20  # characters at most; one is twice as tall as it is wide
_LEVELS = (0.15, 0.3, UNRESOLVED)
_SHADES = " .:#"


def text_map(room: Room) -> str:
    size = room.extent
    scale = min(WIDTH / size[0], 2 * HEIGHT / size[1])
    columns, rows = max(round(size[0] * scale), 1), max(round(size[1] * scale / 2), 1)
    errors = map_coverage(room, columns, rows).errors
    cells = np.array(list(_SHADES))[np.searchsorted(_LEVELS, errors)]
    for number, array in enumerate(room.arrays, start=1):
        for mic in array.mics if array.aperture * scale > 8 else [array.centre]:
            place = (mic[:2] / size[:2] * [columns, rows]).astype(int)
            column, row = np.clip(place, 0, [columns - 1, rows - 1])
            cells[row, column] = str(number) if number < 10 else "*"
    edge = f"+{'-' * columns}+"
    shades = ", ".join(f"{s!r} over {level}" for s, level in zip(_SHADES[1:], _LEVELS, strict=True))
    return "\n".join(
        [
            f"{edge} y = {size[1]:g} m",
            *(f"|{''.join(row)}|" for row in cells[::-1]),
            f"{edge} x = {size[0]:g} m",
            "Seen from above, origin at the bottom left. Digits are the arrays, in file order.",
            f"Expected error in metres: median {np.median(errors):.2f}; {shades}.",
        ]
    )


def save_picture(room: Room, faulty: Collection[str | None], path: Path) -> None:
    """The floor plan. A stroke from each array points to its first microphone off the centre."""
    from matplotlib.colors import LogNorm
    from matplotlib.figure import Figure

    from roomtrack.results.drawing import INK, draw_room
    from roomtrack.results.lettering import plain_lettering

    size, errors = room.extent, map_coverage(room, 120, 120).errors
    floor: dict[str, Any] = {"origin": "lower", "extent": (0, size[0], 0, size[1])}
    names = [array.name for array in room.arrays]
    with replacing(path) as scratch, plain_lettering(names, path):
        figure = Figure(figsize=(8, 6.5), layout="constrained")
        axes = figure.subplots()
        image = axes.imshow(errors, "YlOrBr", LogNorm(0.05, 3), alpha=0.75, zorder=0.5, **floor)
        if errors.min() < UNRESOLVED < errors.max():
            axes.contour(errors, [UNRESOLVED], colors=INK, linestyles="dashed", **floor)
        bar = figure.colorbar(image, label="expected error (m)", shrink=0.7, format="%g")
        bar.set_ticks([0.05, 0.1, 0.2, UNRESOLVED, 1, 2])
        bar.minorticks_off()
        for array in room.arrays:
            offsets = (array.mics - array.centre)[:, :2]
            lengths = np.linalg.norm(offsets, axis=1)
            first = int(np.argmax(lengths > 0.1 * lengths.max()))
            stroke = offsets[first] / (lengths[first] + 1e-9) * 0.04 * size[:2].max()
            axes.plot(*np.transpose([array.centre[:2], array.centre[:2] + stroke]), color=INK)
            if array.name in faulty:
                axes.plot(*array.centre[:2], "o", ms=22, color="crimson", zorder=4)
        draw_room(axes, room)
        figure.savefig(scratch, dpi=120, bbox_inches="tight")
