"""What the benchmarks of the services share: a busy room, and a subscriber with a stopwatch."""

import time
from dataclasses import replace

import numpy as np

from roomtrack.room.writer import write_room
from roomtrack_sim import render
from roomtrack_sim.scene_file import parse_scene

SIZE = np.array([7.0, 6.0, 3.0])


def busy_room(arrays, talkers, seconds, seed=0):
    """Seated talkers who all speak at once, inside an oval of 7-microphone arrays."""
    # The golden angle spreads any first few of the arrays evenly too.
    angles = 2.39996 * np.arange(arrays)
    places = SIZE / 2 + np.c_[2.9 * np.cos(angles), 2.4 * np.sin(angles), np.full(arrays, -0.5)]
    ring = {"shape": "ring", "count": 6, "centre_mic": True, "radius": 0.045}
    scene = {
        "seconds": seconds,
        "snr_db": 25,
        "area": [[1.8, 1.8], [5.2, 4.2]],
        "room": {"size": SIZE.tolist(), "t60": 0.3},
        "arrays": [{"name": f"a{n}", "position": p, **ring} for n, p in enumerate(places.tolist())],
        "talkers": [{"turns": [[0, seconds]]}] * talkers,
    }
    return render(parse_scene(scene), seed)


def piped_room_file(room, folder):
    """A room file whose arrays take 32-bit floats on standard input."""
    arrays = tuple(replace(array, rate=16000, pcm_format="f32le") for array in room.arrays)
    write_room(replace(room, arrays=arrays), folder / "room.toml")
    return folder / "room.toml"


def latencies(client, seconds):
    """Seconds from the end of each step's audio until this subscriber had its rows."""
    found, end = [], time.time() + seconds
    for frame in client.watch():
        found.append(time.time() - frame.time)
        if time.time() > end:
            break
    return np.array(found)
