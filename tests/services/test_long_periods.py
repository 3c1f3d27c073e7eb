"""Real edges whose recorders hand over half a second of audio at a time."""

import itertools
import subprocess
import threading
import time
from dataclasses import replace

import soundfile

from roomtrack.room.file import load_room
from roomtrack.room.writer import write_room
from tests.services.harness import states, until
from tests.services.rooms import at_talker

PERIOD = 0.5  # s


def test_fusion_waits_for_long_periods_and_says_so(services, room_file, tmp_path):
    room, stop = load_room(room_file), threading.Event()
    sounds = [soundfile.read(array.audio[0], dtype="float32")[0] for array in room.arrays]
    piped = [replace(array, audio=(), rate=16000, pcm_format="f32le") for array in room.arrays]
    write_room(replace(room, arrays=tuple(piped)), tmp_path / "room.toml")
    fusion = services.fusion(tmp_path / "room.toml")
    edges = [
        services.edge(tmp_path / "room.toml", name, fusion.address, stdin=subprocess.PIPE)
        for name in "abc"
    ]
    client = fusion.client()
    until(lambda: set(states(client).values()) == {"stalled"})

    def record():
        start, frames = time.monotonic(), round(16000 * PERIOD)
        for block in itertools.count():
            if stop.wait(start + (block + 1) * PERIOD - time.monotonic()):
                return
            for edge, sound in zip(edges, sounds, strict=True):
                edge.popen.stdin.write(sound[block * frames % len(sound) :][:frames].tobytes())
                edge.popen.stdin.flush()

    def three_seconds_with_nothing_late():
        before, frames = client.status().arrays, list(itertools.islice(client.watch(), 60))
        after = client.status().arrays
        late = [array.late_observations for array in (*before, *after)]
        return late[:3] == late[3:] and (after, frames)

    (recorder := threading.Thread(target=record)).start()
    try:
        until(lambda: all(array.wait > PERIOD - 0.05 for array in client.status().arrays))
        arrays, frames = until(three_seconds_with_nothing_late)
        until(lambda: set(states(client).values()) == {"streaming"})
    finally:
        stop.set()
        recorder.join()
    assert sum(bool(at_talker(frame.rows)) for frame in frames) >= 45
    assert all(any("bursts" in warning for warning in array.warnings) for array in arrays)
    assert "bursts" in fusion.log
