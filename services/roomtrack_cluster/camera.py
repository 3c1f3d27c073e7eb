"""A simulated camera that tells a method where it sees heads."""

from collections.abc import Callable, Mapping
from itertools import count
from typing import Any

import numpy as np
from pydantic import Field

from roomtrack.core.messages import Row
from roomtrack.core.settings import Settings
from roomtrack.pipeline.blocks import Pipeline
from roomtrack_sim import Simulation

FRAMES_PER_SECOND = 10


class Camera(Settings):
    error: float = Field(0.1, ge=0, le=10)  # m, the deviation of each coordinate
    misses: float = Field(0.2, ge=0, le=1)  # the chance that a head is hidden in a frame


def track_with_camera(
    room: Simulation,
    camera: Camera,
    method: str,
    settings: Mapping[str, Any],
    seed: int,
    on_finish: Callable[[Pipeline], None],
) -> list[Row]:
    """The camera sees everyone, speaking or not, and cannot tell who is who."""
    pipeline = Pipeline(room.room, room.rates, method=method, settings=settings, seed=seed)
    rng, rows = np.random.default_rng([seed, 1]), list[Row]()
    for frame in count():
        blocks = {}
        for name, rate in room.rates.items():
            start, stop = (each * rate // FRAMES_PER_SECOND for each in (frame, frame + 1))
            blocks[name] = room.audio[name][start:stop]
        if not any(map(len, blocks.values())):
            break
        heads = np.reshape([p.at(frame / FRAMES_PER_SECOND) for p in room.truth.values()], (-1, 3))
        seen = rng.normal(heads, camera.error)[rng.random(len(heads)) >= camera.misses]
        pipeline.tell_people(rng.permutation(seen))
        rows += pipeline.push(blocks)
    rows += pipeline.finish()
    on_finish(pipeline)
    return rows
