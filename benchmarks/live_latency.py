"""Live latency and an edge's traffic, with audio piped to real edges 10 ms at a time.

python -m benchmarks.live_latency [SECONDS]      (needs Linux's `ss`)
"""

import itertools
import re
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import psutil

from benchmarks.service_rooms import busy_room, latencies, piped_room_file
from tests.services.harness import Services, states, until

BLOCK = 160  # frames
PACKET_HEADERS = 52  # bytes: IPv4, and TCP with timestamps


def record(pipes, sounds, stop):
    start = time.monotonic()
    for block in itertools.count():
        if stop.wait(start + (block + 1) * BLOCK / 16000 - time.monotonic()):
            return
        for pipe, sound in zip(pipes, sounds, strict=True):
            first = block * BLOCK % len(sound)
            pipe.write(sound[first : first + BLOCK].tobytes())
            pipe.flush()


def traffic(process):
    """Bytes and packets that the process has sent over TCP."""
    sockets = subprocess.check_output(["ss", "-tinpOH"], text=True).splitlines()
    own = " ".join(line for line in sockets if f"pid={process.popen.pid}," in line)
    return [sum(map(int, re.findall(rf" {key}:(\d+)", own))) for key in ("bytes_sent", "segs_out")]


def totals(fusion, edge):
    cpu = [sum(psutil.Process(each.popen.pid).cpu_times()[:2]) for each in (fusion, edge)]
    return np.array([time.monotonic(), *traffic(edge), *cpu])


def main(seconds):
    simulation = busy_room(arrays=4, talkers=3, seconds=6)
    with tempfile.TemporaryDirectory() as folder, Services() as services:
        room = piped_room_file(simulation.room, Path(folder))
        fusion = services.fusion(room, "--db", Path(folder) / "history.db")
        edges = [
            services.edge(room, name, fusion.address, stdin=subprocess.PIPE)
            for name in simulation.audio
        ]
        client, stop = fusion.client(), threading.Event()
        until(lambda: set(states(client).values()) == {"stalled"})
        feeds = [edge.popen.stdin for edge in edges], list(simulation.audio.values()), stop
        (recorder := threading.Thread(target=record, args=feeds, daemon=True)).start()
        until(lambda: set(states(client).values()) == {"streaming"})
        before = totals(fusion, edges[0])
        waits = 1e3 * latencies(client, seconds)
        elapsed, *counts = totals(fusion, edges[0]) - before
        arrays = client.status().arrays
        stop.set()
        recorder.join()
    sent, packets, fusion_cpu, edge_cpu = np.array(counts) / elapsed
    median, p95, worst = np.percentile(waits, [50, 95, 100])
    late = sum(a.late_observations for a in arrays) / sum(a.observations for a in arrays)
    print(f"{len(waits)} frames: median {median:.0f} ms, p95 {p95:.0f} ms, worst {worst:.0f} ms")
    print(f"observations too late to use: {late:.1%}")
    with_headers = sent + packets * PACKET_HEADERS
    print(f"one edge sends {sent / 1e3:.1f} kB/s, or {with_headers / 1e3:.1f} with TCP/IP headers")
    print(f"share of a core: fusion {fusion_cpu:.1%}, one edge {edge_cpu:.1%}")


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 60)
