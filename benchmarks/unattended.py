"""How soon an edge hears, and what a silent room costs: python -m benchmarks.unattended

Two arrays of six microphones are on virtual sound cards that run in real time.
"""

import os
import statistics
import tempfile
import time
from itertools import islice
from pathlib import Path
from unittest.mock import patch

import numpy as np
import psutil

from roomtrack.audio.cards.stream import CardStream
from roomtrack.room.model import MicArray, Room
from roomtrack.room.presets import ring
from roomtrack.room.writer import write_room
from tests.edge.paced import RATE, PacedCards
from tests.services.harness import Services, states, until

IDLE_SECONDS = 30
STARTS = 5


def cpu_seconds(process: psutil.Process) -> float:
    return sum(process.cpu_times()[:2])


def card_delay(folder: Path) -> None:
    """Each sample of this card holds the time at which it is complete."""
    clock = np.arange(1, 20 * RATE + 1)[:, None] / RATE * np.ones(2)
    array = MicArray("a", np.eye(3)[:2], device="clock", rate=RATE)
    with (
        PacedCards(folder, {"clock": clock}) as cards,
        patch.dict(os.environ, cards.environment),
        CardStream(array) as card,
    ):
        blocks = islice(card, 100, 1100)
        delays = [time.monotonic() - cards.began - block[-1, 0] for block in blocks]
    median, worst = 1000 * np.percentile(delays, (50, 95))
    print(f"a block reaches the edge after {median:.1f} ms (median) and {worst:.1f} ms (95%)")


def main(folder: Path) -> None:
    places = {"north": (1, 4, 1), "south": (5, 1, 1)}
    arrays = [MicArray(n, ring(6, 0.046) + at, device=n, rate=RATE) for n, at in places.items()]
    write_room(Room(np.array([6.0, 5, 3]), tuple(arrays)), room := folder / "room.toml")
    hiss = np.random.default_rng(0).normal(0, 1e-4, (2, 20 * RATE, 6))
    with PacedCards(folder, dict(zip(places, hiss, strict=True))) as cards, Services() as services:
        fusion = services.fusion(room)
        client = fusion.client()

        def start(name: str) -> tuple[psutil.Process, float]:
            began = time.monotonic()
            edge = services.edge(room, name, fusion.address, env=cards.environment)
            until(lambda: states(client)[name] == "streaming")
            return psutil.Process(edge.popen.pid), time.monotonic() - began

        edge, _ = start("north")
        starts = []
        for number in range(STARTS):
            other, seconds = start("south")
            starts.append((seconds, cpu_seconds(other)))
            if number < STARTS - 1:
                other.terminate()
                until(lambda: states(client)["south"] == "absent")
        elapsed, used = (statistics.median(each) for each in zip(*starts, strict=True))
        print(f"a second start hears after {elapsed:.1f} s, {used:.1f} s of them on a core")
        processes = {"fusion": psutil.Process(fusion.popen.pid), "edge": edge}
        processes["its recorder"] = edge.children()[0]
        time.sleep(5)
        before = {name: cpu_seconds(each) for name, each in processes.items()}
        time.sleep(IDLE_SECONDS)
        for name, each in processes.items():
            print(f"{name}: {(cpu_seconds(each) - before[name]) / IDLE_SECONDS:.1%} of a core")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        card_delay(Path(scratch))
        main(Path(scratch))
