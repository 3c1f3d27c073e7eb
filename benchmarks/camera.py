"""How well `roomtrack camera` frames talkers, and how soon an event follows the start of speech.

python -m benchmarks.camera FOLDER...

Each folder holds room.toml, its audio and truth.csv. The audio is piped in real time to real edges.
Two directors follow the one fusion: one with a single mock camera, and one with two and a webhook.
The mocks turn at 100° a second, zoom through 20× in 3 s, and answer one command in ten with "busy".
"""

import subprocess
import sys
import tempfile
import threading
import time
from collections import defaultdict
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import soundfile

from roomtrack.results.reader import read_trajectories
from roomtrack.room.cameras import Camera
from roomtrack.room.file import load_room
from roomtrack.room.writer import write_room
from tests.camera.mocks import MockCamera, MockSwitcher
from tests.services.harness import Services, states, until

LONG_TURN, GRACE = 3.0, 1.5  # s
CLOSE = 3.5  # m across the picture at the talker, at most
SAME_TALKER, SAME_START = 0.5, (-0.3, 2.0)  # m, and s from the true start
TRUTH_STEP = 0.1  # s; a true row stands for the time before it


def true_turns(truth):
    """The talker's path, and the times of a turn's rows."""
    for path in truth.values():
        edges = np.flatnonzero(np.diff(path.active, prepend=False, append=False))
        for first, end in edges.reshape(-1, 2):
            yield path, path.times[first:end]


def camera_places(room, truth):
    """On the end wall further from the one who talks most, 1.9 m up, one central and one aside."""
    x, y, _ = room.size
    talker = max(truth.values(), key=lambda path: path.active.sum()).positions.mean(axis=0)
    wall, yaw = (x - 0.1, 180) if talker[0] < x / 2 else (0.1, 0)
    return [((wall, y / 2, 1.9), yaw), ((wall, y / 2 + 0.8, 1.9), yaw)]


def judge(truth, start, heads, places, cuts):
    """For each judged instant: whether the head is in the picture, and the picture's width."""
    for path, times in true_turns(truth):
        if len(times) * TRUTH_STEP > LONG_TURN:
            for when in times[times - times[0] + TRUTH_STEP > GRACE]:
                on_air = next((n for at, n in reversed(cuts) if at <= start + when), 0)
                head = path.at(when) + np.array([0, 0, 0.05])  # the truth is the mouth
                yield heads[on_air].sees(start + when, head, *places[on_air])


def shot_lengths(heads, cuts):
    """From a cut, or the end of a fast move on air, to the next of either."""
    changes = [(at, at) for at, _ in cuts]
    for number, head in enumerate(heads):
        for ordered, arrived, fast in head.turns[1:]:
            on_air = next((n for at, n in reversed(cuts) if at <= ordered), 0)
            changes += [(ordered, arrived)] * (fast and on_air == number)
    changes.sort()
    return [after[0] - before[1] for before, after in pairwise(changes)]


def delays(truth, start, arrivals):
    """For each true turn, the seconds until its `started` reached the client; infinite if never."""
    for path, times in true_turns(truth):
        began = times[0] - TRUTH_STEP
        yield min(
            (
                at - start - began
                for at, event in arrivals
                if SAME_START[0] < at - start - began < SAME_START[1]
                and np.linalg.norm((path.at(began) - event.position)[:2]) < SAME_TALKER
            ),
            default=np.inf,
        )


def play(edges, sounds):
    start, sent = time.time(), 0
    while sent < min(len(audio) / rate for audio, rate in sounds) * 100:
        time.sleep(max(start + (sent + 1) / 100 - time.time(), 0))
        for edge, (audio, rate) in zip(edges, sounds, strict=True):
            edge.popen.stdin.write(audio[sent * rate // 100 : (sent + 1) * rate // 100].tobytes())
            edge.popen.stdin.flush()
        sent += 1
    return start


def run(folder, scratch, stack):
    room, truth = load_room(folder / "room.toml"), read_trajectories(folder / "truth.csv")
    sounds = [soundfile.read(a.audio[0], dtype="float32") for a in room.arrays]
    arrays = [
        replace(array, audio=(), rate=rate, pcm_format="f32le")
        for array, (_, rate) in zip(room.arrays, sounds, strict=True)
    ]
    room, places = replace(room, arrays=tuple(arrays)), camera_places(room, truth)
    switcher = stack.enter_context(closing(MockSwitcher()))
    mocks = {
        name: [stack.enter_context(closing(MockCamera(each, busy=0.1))) for each in protocols]
        for name, protocols in {"one camera": ["sony"], "two cameras": ["sony", "tcp"]}.items()
    }
    services = stack.enter_context(Services())
    write_room(room, scratch / "room.toml")
    fusion = services.fusion(scratch / "room.toml")
    edges = [
        services.edge(scratch / "room.toml", array.name, fusion.address, stdin=subprocess.PIPE)
        for array in arrays
    ]
    for name, own in mocks.items():
        cameras = [
            Camera(
                name=str(n),
                position=places[n][0],
                yaw=places[n][1],
                address=f"127.0.0.1:{mock.port}",
                protocol=mock.protocol,
                webhook=f"{switcher.url}/{n}" if len(own) > 1 else None,
            )
            for n, mock in enumerate(own)
        ]
        write_room(replace(room, cameras=tuple(cameras)), scratch / f"{name}.toml")
        services.start("camera", scratch / f"{name}.toml", "--fusion", fusion.address)
    client, arrivals = stack.enter_context(fusion.client()), []
    until(lambda: set(states(client).values()) == {"stalled"} and switcher.cuts, patience=600)
    time.sleep(3)
    started = ((time.time(), e) for e in client.events(resume=True) if e.kind == "started")
    threading.Thread(target=lambda: [arrivals.append(e) for e in started], daemon=True).start()
    start = play(edges, sounds)
    found = {"delays": list(delays(truth, start, arrivals))}
    for name, own in mocks.items():
        cuts = [(at, int(path[1:])) for at, path, _ in switcher.cuts if len(own) > 1]
        heads = [mock.head for mock in own]
        found[name] = list(judge(truth, start, heads, places, cuts))
        found[f"{name}, shots"] = shot_lengths(heads, cuts)
    return found


def report(title, found):
    print(title)
    for name in ("one camera", "two cameras"):
        seen, width = np.transpose(found[name])
        shots, close = found[f"{name}, shots"], np.mean(seen * (width <= CLOSE))
        print(
            f"  {name}: head in the picture {seen.mean():.1%}, in a close-up {close:.1%}; "
            f"{len(shots)} shots, the shortest {min(shots):.2f} s"
        )
    waits = np.array(found["delays"])
    print(
        f"  start of speech to event: median {np.median(waits):.2f} s over {len(waits)} turns, "
        f"of which {np.isinf(waits).sum()} had no event and count as endless",
        flush=True,
    )


def main(folders):
    together = defaultdict(list)
    for folder in map(Path, folders):
        with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
            found = run(folder, Path(scratch), stack)
        report(folder.name, found)
        for name, values in found.items():
            together[name] += values
    report("all", together)


if __name__ == "__main__":
    main(sys.argv[1:] or sys.exit(__doc__))
