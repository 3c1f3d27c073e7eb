"""How many live arrays fusion keeps up with, when it is confined to one core.

python -m benchmarks.fusion_capacity [ARRAYS...]      (needs Linux and two cores)

The edges' observations are computed beforehand and sent from the other core, over one connection
for each array.
"""

import os
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil

from benchmarks.service_rooms import busy_room, latencies, piped_room_file
from roomtrack.pipeline.recipe import choose_recipe
from roomtrack.room.file import load_room
from roomtrack.v1.codec import Codec
from tests.services.harness import Services
from tests.services.puppet import Puppet, hello

SECONDS = 10


def measure(room_file, heard, core):
    recipe = choose_recipe(load_room(room_file))
    step = recipe.time_after(1)
    with Services() as services:
        fusion = services.fusion(room_file, preexec_fn=lambda: os.sched_setaffinity(0, {core}))
        edges = {a.name: Puppet(fusion.address, hello(recipe, a.name)) for a in recipe.room.arrays}
        for name, edge in edges.items():
            edge.play(heard[name], step)
        time.sleep(2)

        def totals():
            arrays = client.status().arrays
            cpu = sum(psutil.Process(fusion.popen.pid).cpu_times()[:2])
            counts = np.sum([(each.observations, each.late_observations) for each in arrays], 0)
            return np.array([time.time(), cpu, client.current().sequence, *counts])

        client = fusion.client()
        before = totals()
        p95 = np.percentile(latencies(client, SECONDS), 95)
        elapsed, cpu, frames, received, late = totals() - before
        for edge in edges.values():
            edge.close()
    tracked = frames * step / elapsed
    verdict = "yes" if p95 <= 0.15 and tracked > 0.98 else "no"
    print(
        f"{len(edges):6} {cpu / (frames * step):14.2f} {tracked:14.0%} "
        f"{1 - late / received:18.0%} {p95 * 1e3:9.0f} {verdict:>9}",
        flush=True,
    )


def main(counts):
    own_core, fusion_core, *_ = sorted(os.sched_getaffinity(0))
    simulation = busy_room(arrays=max(counts), talkers=4, seconds=3)
    recipe = choose_recipe(simulation.room)
    heard = {}
    for array in recipe.room.arrays:
        observations = recipe.stream(array, 16000).push(simulation.audio[array.name])
        heard[array.name] = list(map(Codec(recipe.layout(array)).encode, observations))
    os.sched_setaffinity(0, {own_core})
    print("arrays  CPU s per s of  steps tracked  observations used  p95 (ms)  keeps up")
    print("        tracked audio")
    with tempfile.TemporaryDirectory() as folder:
        for count in counts:
            room = replace(recipe.room, arrays=recipe.room.arrays[:count])
            measure(piped_room_file(room, Path(folder)), heard, fusion_core)


if __name__ == "__main__":
    main([int(word) for word in sys.argv[1:]] or [16, 32, 64, 96, 112, 128])
