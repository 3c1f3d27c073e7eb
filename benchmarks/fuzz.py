"""Feeds the parsers damaged input: python -m benchmarks.fuzz KIND SECONDS

KIND is wav, table, geometry, turns or visca. Each input must give a result or an InputError, within
a few seconds and a cap on memory.
"""

import io
import logging
import random
import resource
import signal
import sys
import tempfile
import time
import traceback
from collections import Counter
from pathlib import Path

import numpy as np
import soundfile

from roomtrack.audio.reader import Recording
from roomtrack.audio.wav import read_header
from roomtrack.core.errors import InputError
from roomtrack.results.reader import read_trajectories
from roomtrack.results.speaker_turns import read_turns
from roomtrack.room.geometry_files import read_geometry
from roomtrack.room.model import MicArray
from roomtrack.room.presets import line
from roomtrack_camera import visca
from tests.results.test_reader import CLEAN
from tests.room.test_file import ODAS, XML
from tests.room.test_geometry_files import MICS, WRITERS

SAMPLES = Path(__file__).parents[1] / "tests/scoring/samples"
MOST_BYTES, MOST_SECONDS = 2 << 30, 5
PIECES = [
    *(bytes([byte]) * count for byte in (0, 0x7F, 0x80, 0xFF) for count in (1, 2, 4, 8)),
    *(each.encode() for each in "\n\r\t ,;.\"'#%-+e[]{}():&*!|x²٣"),
    *(each.encode() for each in ("1e999", "nan", "null", "9" * 400, "0,1,2\n", "ch", "(mm)")),
    *(b"data", b"fmt ", b"ds64", b"RF64", b"LIST", b"[" * 2000),
]


def seeds(kind: str, folder: Path) -> list[tuple[str, bytes]]:
    if kind == "table":
        record = '{"time": 1, "id": 1, "x": 1, "y": 1, "z": 1, "active": true}\n'
        texts = [CLEAN, CLEAN.replace(",", ";").replace(".", ","), "# " + CLEAN.replace(",", " ")]
        return [(".csv", text.encode()) for text in texts] + [(".jsonl", 3 * record.encode())]
    if kind == "turns":
        return [(path.suffix, path.read_bytes()) for path in sorted(SAMPLES.glob("turns-*"))]
    if kind == "visca":
        bare = [bytes.fromhex(each) for each in ("9041ff9051ff", "906141ff", "905000010203ff")]
        return [("", head + each) for each in bare for head in (b"", b"\x01\x11" + bytes(6))]
    if kind == "geometry":
        for name, write in WRITERS.items():
            write(folder / name, MICS)
        (folder / "a.cfg").write_text(ODAS)
        (folder / "a.xml").write_text(XML)
    for container in ("WAV", "WAVEX", "RF64") if kind == "wav" else ():
        for subtype in ("PCM_16", "PCM_24", "FLOAT"):
            path = folder / f"{container}-{subtype}.wav"
            soundfile.write(path, np.full((8, 2), 0.1), 16_000, subtype, format=container)
    return [(path.suffix, path.read_bytes()) for path in sorted(folder.iterdir())]


def damaged(data: bytes, rng: random.Random) -> bytes:
    for _ in range(rng.choice((1, 1, 2, 3, 8))):
        at, start = rng.randrange(len(data) + 1), rng.randrange(len(data) + 1)
        piece = rng.choice((rng.choice(PIECES), rng.randbytes(1), b"", data[start : start + 30]))
        removed = rng.choice((0, 1, len(piece), len(piece), rng.randrange(40)))
        data = data[:at] + piece + data[at + removed :]
    return data


def parse(kind: str, path: Path) -> None:
    if kind == "table":
        read_trajectories(path, truth=True, height=False)
    elif kind == "turns":
        read_turns(path)
    elif kind == "visca":
        visca.replies(path.read_bytes())
        visca.replies_with_header(path.read_bytes())
    elif kind == "geometry":
        read_geometry(path)
    else:
        with Recording(MicArray("a", line(2, 0.1), (path,))) as recording:
            recording.read(10_000)
        read_header(io.BytesIO(path.read_bytes()[12:]).read, "a pipe")


def main(kind: str, seconds: float, folder: Path) -> None:
    def too_slow(*_: object) -> None:
        raise RuntimeError("too slow")

    samples, rng, outcomes = seeds(kind, folder), random.Random(0), Counter[str]()
    logging.disable()
    resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
    signal.signal(signal.SIGPROF, too_slow)
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        ending, data = rng.choice(samples)
        (path := folder / f"{outcomes.total()}{ending}").write_bytes(data := damaged(data, rng))
        signal.setitimer(signal.ITIMER_PROF, MOST_SECONDS)
        try:
            parse(kind, path)
            outcome = "read"
        except InputError:
            outcome = "refused"
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            outcome = f"{type(error).__name__} at {Path(place.filename).name}:{place.lineno}"
            if outcome not in outcomes:
                print(outcome, error, data[:300], file=sys.stderr)
        outcomes[outcome] += 1
        path.unlink()
    print(dict(outcomes))
    sys.exit(not set(outcomes) <= {"read", "refused"})


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1], float(sys.argv[2]), Path(scratch))
