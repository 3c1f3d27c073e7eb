"""Resident memory of fusion and an edge while a long recording is replayed at full speed.

python -m benchmarks.service_memory [MINUTES]

People come and go: each minute one of many pairs talks for a while, in seats of its own.
"""

import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import psutil

from benchmarks.service_rooms import busy_room, piped_room_file
from tests.services.harness import Services

CLIP, PAIRS = 6, 50  # s of sound, and how many such


def main(minutes):
    pairs = [busy_room(arrays=2, talkers=2, seconds=CLIP, seed=seed) for seed in range(PAIRS)]
    simulation, rng = pairs[0], np.random.default_rng(0)
    hiss = rng.normal(0, 1e-4, simulation.audio["a0"].shape).astype(np.float32)
    with tempfile.TemporaryDirectory() as folder, Services() as services:
        room = piped_room_file(simulation.room, Path(folder))
        fusion = services.fusion(room, "--replay", "--db", Path(folder) / "history.db")
        edges = {
            name: services.edge(room, name, fusion.address, stdin=subprocess.PIPE)
            for name in simulation.audio
        }
        watched = [psutil.Process(each.popen.pid) for each in (fusion, edges["a0"])]

        def feed(name, pair, clips):
            for clip in range(60 // CLIP):
                sound = hiss + pair.audio[name] if clip < clips else hiss
                edges[name].popen.stdin.write(sound.tobytes())

        print("minute  fusion (MB)  edge (MB)")
        with ThreadPoolExecutor(len(edges)) as feeders:
            for minute in range(1, minutes + 1):
                talk = partial(feed, pair=pairs[rng.integers(PAIRS)], clips=rng.integers(4))
                list(feeders.map(talk, edges))
                if minute == 1 or minute % 60 == 0 or minute == minutes:
                    sizes = [process.memory_info().rss / 1e6 for process in watched]
                    print(f"{minute:6} {sizes[0]:12.1f} {sizes[1]:10.1f}", flush=True)
        for edge in edges.values():
            edge.popen.stdin.close()
        for edge in edges.values():
            edge.wait()
        client = fusion.client()
        rows, size = sum(1 for _ in client.query()), (Path(folder) / "history.db").stat().st_size
        print(f"tracked {client.current().time:.0f} s: {rows} rows of {size / rows:.0f} bytes")
        print(f"fusion after serving them all: {watched[0].memory_info().rss / 1e6:.1f} MB")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 60)
