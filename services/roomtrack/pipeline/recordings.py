"""Running the pipeline over a room's audio files."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from roomtrack.core.messages import Row
from roomtrack.pipeline.blocks import Pipeline
from roomtrack.pipeline.recipe import choose_recipe
from roomtrack.roles import SearchPool, Separates
from roomtrack.room.file import load_room
from roomtrack.room.model import Room
from roomtrack.setup.take import Take, open_take


def track(
    room: Room | str | Path,
    *,
    method: str | None = None,
    settings: Mapping[str, Any] | None = None,
    seed: int = 0,
    pool: SearchPool | None = None,
    voices: Separates | None = None,
    progress: Callable[[float, float], None] | None = None,
    on_open: Callable[[Take], None] | None = None,
    on_finish: Callable[[Pipeline], None] | None = None,
) -> Iterator[Row]:
    """Yield the rows of a room's recordings in time order, reading a second at a time.

    Rows are Tracks, or Directions where the method yields those. `progress` is called with the
    seconds done and the seconds in all, `on_open` with the mended recordings, and `on_finish` with
    the pipeline after the last row.
    """
    room = room if isinstance(room, Room) else load_room(room)
    choose_recipe(room, method, settings)  # a bad setting is reported before any audio is read
    with open_take(room) as take:
        rates = {a.name: each.rate for a, each in zip(room.arrays, take.recordings, strict=True)}
        pipeline = Pipeline(
            room, rates, method=method, settings=settings, seed=seed, pool=pool, voices=voices
        )
        take.warn()
        if on_open:
            on_open(take)
        for second, (blocks, far_end) in enumerate(take.with_far_end(), start=1):
            if far_end:
                pipeline.play(*far_end)
            yield from pipeline.push(blocks)
            for name, block in blocks.items():
                if len(block) < rates[name]:
                    yield from pipeline.finish(name)
            if progress:
                progress(min(second, take.seconds), take.seconds)
    if on_finish:
        on_finish(pipeline)
