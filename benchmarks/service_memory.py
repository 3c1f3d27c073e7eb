"""Resident memory of fusion and an edge while a long recording is replayed at full speed.

python -m benchmarks.service_memory [MINUTES]
"""

import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil

from benchmarks.service_rooms import busy_room, piped_room_file
from tests.services.harness import Services

LOOP = 6  # s of sound, repeated


def main(minutes):
    simulation = busy_room(arrays=2, talkers=2, seconds=LOOP)
    with tempfile.TemporaryDirectory() as folder, Services() as services:
        room = piped_room_file(simulation.room, Path(folder))
        fusion = services.fusion(room, "--replay", "--db", Path(folder) / "history.db")
        edges = {
            name: services.edge(room, name, fusion.address, stdin=subprocess.PIPE)
            for name in simulation.audio
        }
        watched = [psutil.Process(each.popen.pid) for each in (fusion, edges["a0"])]

        def feed(name):
            for _ in range(60 // LOOP):
                edges[name].popen.stdin.write(simulation.audio[name].tobytes())

        print("minute  fusion (MB)  edge (MB)")
        with ThreadPoolExecutor(len(edges)) as feeders:
            for minute in range(1, minutes + 1):
                list(feeders.map(feed, edges))
                if minute == 1 or minute % 10 == 0 or minute == minutes:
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
