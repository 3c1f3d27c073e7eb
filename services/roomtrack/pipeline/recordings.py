"""Running the pipeline over a room's audio files."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from roomtrack.audio.lineup import LinedUp
from roomtrack.audio.reader import Recording
from roomtrack.core.messages import Row
from roomtrack.pipeline.blocks import Pipeline
from roomtrack.pipeline.recipe import choose_recipe
from roomtrack.roles import SearchPool
from roomtrack.room.file import load_room
from roomtrack.room.model import Room


def track(
    room: Room | str | Path,
    *,
    method: str | None = None,
    settings: Mapping[str, Any] | None = None,
    seed: int = 0,
    pool: SearchPool | None = None,
    progress: Callable[[float, float], None] | None = None,
    on_finish: Callable[[Pipeline], None] | None = None,
) -> Iterator[Row]:
    """Yield the rows of a room's recordings in time order, reading a second at a time.

    Rows are Tracks, or Directions where the method yields those. `progress` is called with the
    seconds done and the seconds in all, and `on_finish` with the pipeline after the last row.
    """
    room = room if isinstance(room, Room) else load_room(room)
    choose_recipe(room, method, settings)  # a bad setting is reported before any audio is read
    with ExitStack() as stack:
        recordings = {array.name: stack.enter_context(Recording(array)) for array in room.arrays}
        rates = {name: recording.rate for name, recording in recordings.items()}
        pipeline = Pipeline(room, rates, method=method, settings=settings, seed=seed, pool=pool)
        lined_up = LinedUp(room, list(recordings.values()))
        for second, blocks in enumerate(lined_up, start=1):
            yield from pipeline.push(blocks)
            for name, block in blocks.items():
                if len(block) < rates[name]:
                    yield from pipeline.finish(name)
            if progress:
                progress(min(second, lined_up.seconds), lined_up.seconds)
    if on_finish:
        on_finish(pipeline)
