"""What an array heard for `check` and `calibrate`, to and from the wire."""

import numpy as np

from roomtrack.room.model import MicArray
from roomtrack.setup.calibration.listening import Hearing
from roomtrack.setup.calibration.snapshots import PATTERN_BANDS, PATTERN_FRAMES, Snapshots
from roomtrack.setup.checks.channels import Examined
from roomtrack.setup.checks.findings import Finding
from roomtrack.v1 import ingest_pb2

MOST_SECONDS = 60


def to_heard(examined: Examined) -> ingest_pb2.Heard:
    heard = ingest_pb2.Heard(
        live=examined.hearing.live,
        problems=[each.text for each in examined.findings if each.is_problem],
        notes=[each.text for each in examined.findings if not each.is_problem],
        unsound=not examined.is_sound,
    )
    if snapshots := examined.hearing.snapshots:
        heard.arrivals.extend(snapshots.arrivals.ravel().tolist())
        heard.strength.extend(snapshots.strength.tolist())
        heard.pattern = np.round(255 * snapshots.pattern).astype(np.uint8).tobytes()
    return heard


def from_heard(heard: ingest_pb2.Heard, array: MicArray) -> Examined:
    """Raises ValueError for a message that does not fit the array."""
    live, windows, snapshots = list(heard.live), len(heard.strength), None
    arrivals, strength = np.array(heard.arrivals), np.array(heard.strength)
    if not (
        live == sorted(set(live) & set(range(len(array.mics))))
        and sorted(heard.order.mics) in ([], list(range(len(array.mics))))
        and (len(live) > 1 or not windows)
        and len(arrivals) == windows * len(live)
        and len(heard.pattern) == windows * PATTERN_FRAMES * PATTERN_BANDS
        and (np.abs(arrivals) < 1).all()
        and np.isfinite(strength).all()
    ):
        raise ValueError(f"what array {array.name!r} heard does not fit its microphones.")
    if windows:
        pattern = np.frombuffer(heard.pattern, np.uint8).reshape(windows, PATTERN_FRAMES, -1)
        silence = np.zeros((windows, 0), np.float32)
        snapshots = Snapshots(arrivals.reshape(windows, -1), strength, silence, pattern / 255)
    findings = [Finding(array.name, text) for text in heard.problems]
    findings += [Finding(array.name, text, is_problem=False) for text in heard.notes]
    return Examined(Hearing(array, 0.0, [], live, snapshots), findings, not heard.unsound)
