"""Cost of the default method, each figure beside its reference in the same run.

    python -m benchmarks.default_method [ROOM_FILE]

Without a room file, the built-in `meeting` is rendered. Times are CPU time, the best of several.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import json
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy.fft
import soundfile
from numpy.lib.stride_tricks import sliding_window_view

import roomtrack
from roomtrack.audio.reader import Recording
from roomtrack.pipeline.recipe import choose_recipe
from roomtrack.results.writer import write_rows
from roomtrack.room.writer import write_room
from roomtrack_sim import load_scene, render
from roomtrack_sim.scene_file import parse_scene

WINDOW = np.hanning(512).astype(np.float32)

# Linux hands a parent's peak memory on to its child, so the parent has to be a small one.
PEAK_MEMORY = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, capture_output=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
"""


def best_time(work, repeats=7, clock=time.process_time):
    times = []
    for _ in range(repeats):
        start = clock()
        work()
        times.append(clock() - start)
    return min(times)


def floor_time(audio):
    """Ten frames of every channel at a time, so that they stay in the processor's cache."""
    frames = sliding_window_view(np.ascontiguousarray(audio.T), 512, axis=1)[:, ::160]
    start = time.process_time()
    for first in range(0, frames.shape[1], 10):
        scipy.fft.rfft(frames[:, first : first + 10] * WINDOW)
    return time.process_time() - start


def floors(long, short, extra_audio):
    """What `long` costs beyond `short`, over the floor of the audio that it has more."""
    short()  # compiles
    ratios = [
        (best_time(long, 1) - best_time(short, 1)) / floor_time(extra_audio) for _ in range(7)
    ]
    return np.median(ratios)


def read(array):
    with Recording(array) as recording:
        return recording.read(recording.frames), recording.rate


def against_floor(room_file, folder):
    room = roomtrack.load_room(room_file)
    audio, rate = read(room.arrays[0])
    once, thrice = (repeated(room_file, folder, times) for times in (1, 3))

    def edge(times):
        stream = choose_recipe(room).stream(room.arrays[0], rate)
        for start in [*range(0, len(audio), rate // 20)] * times:
            stream.push(audio[start : start + rate // 20])

    def whole(file):
        write_rows(roomtrack.track(file), folder / "tracks.csv", "positions")

    cost = floors(lambda: edge(3), lambda: edge(1), np.tile(audio, (2, 1)))
    print(f"edge, {audio.shape[1]} microphones: {cost:.1f} floors")
    sounds = [read(array)[0] for array in room.arrays]
    everything = np.tile(np.hstack([sound[: min(map(len, sounds))] for sound in sounds]), (2, 1))
    cost = floors(lambda: whole(thrice), lambda: whole(once), everything)
    pace = 3 * len(audio) / rate / best_time(lambda: whole(thrice), 1)
    print(f"track, {everything.shape[1]} channels: {cost:.1f} floors, {pace:.0f} times real time")


def hall_time(columns, rows, size):
    """Tracking two talkers with a lattice of arrays, set-up included."""
    ring = {"shape": "ring", "count": 6, "radius": 0.046}
    places = (np.indices((columns, rows)).reshape(2, -1).T + 0.5) / [columns, rows] * size
    arrays = [
        {"name": f"a{k}", "position": [*p, 0.9], **ring} for k, p in enumerate(places.tolist())
    ]
    talkers = [{"position": [size[0] * x, size[1] * y, 1.6]} for x, y in ((0.4, 0.45), (0.65, 0.6))]
    scene = {"version": 1, "seconds": 8, "snr_db": 25, "arrays": arrays, "talkers": talkers}
    return best_time(
        render(parse_scene({**scene, "room": {"size": [*size, 3], "t60": 0.4}}), 0).track, 3
    )


def scaling():
    few, many = hall_time(2, 2, (10, 8)), hall_time(8, 5, (10, 8))
    print(f"40 against 4 arrays: {many / few:.1f} times the cost")
    small, large = hall_time(2, 2, (6, 5)), hall_time(2, 2, (20, 15))
    print(f"300 against 30 m²: {large / small:.1f} times the cost")


def repeated(room_file, folder, times):
    """The room with its audio repeated, or for a fraction cut short."""
    room, arrays = roomtrack.load_room(room_file), []
    sounds = [read(array) for array in room.arrays]
    seconds = min(len(audio) / rate for audio, rate in sounds)  # or each round would jump in time
    for index, (array, (audio, rate)) in enumerate(zip(room.arrays, sounds, strict=True)):
        audio = audio[: round(seconds * rate)]
        path = folder / f"{index}-{times}.{'flac' if audio.shape[1] <= 8 else 'wav'}"
        soundfile.write(path, np.resize(audio, (int(len(audio) * times), audio.shape[1])), rate)
        arrays.append(replace(array, audio=(path,), channels=None))
    write_room(replace(room, arrays=tuple(arrays)), folder / f"{times}.toml")
    return folder / f"{times}.toml"


def as_a_command(room_file, folder):
    def track(times):
        room = repeated(room_file, folder, times)
        return [*command, "track", str(room), "-o", str(folder / "tracks.csv")]

    def wall_time(arguments):
        return best_time(
            lambda: subprocess.run(arguments, check=True, capture_output=True), 3, time.perf_counter
        )

    command = [sys.executable, "-m", "roomtrack_cli"]
    short, long = (
        json.loads(subprocess.check_output([sys.executable, "-c", PEAK_MEMORY, *track(times)]))
        for times in (1, 10)
    )
    print(f"ten times the audio: {long / short:.2f} times the memory ({short:.0f} MB)")
    print(f"track, start to end of a tenth of the audio: {wall_time(track(0.1)):.2f} s")
    print(f"--help: {wall_time([*command, '--help']):.2f} s")


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        room_file = sys.argv[1] if sys.argv[1:] else render(load_scene("meeting"), 0).save(folder)
        against_floor(room_file, folder)
        scaling()
        as_a_command(room_file, folder)


if __name__ == "__main__":
    main()
