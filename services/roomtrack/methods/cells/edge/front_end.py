"""Audio to local SRP evidence.

A cell is one frequency bin over one step. Its SRP is |dᴴu|² for the whitened steering vector d of
a position, so the cell's vector u stands for its whole SRP map at a few bytes per microphone.
"""

from collections.abc import Sequence

import numpy as np

from roomtrack.core.messages import Slot
from roomtrack.methods.cells.edge import speech, trust
from roomtrack.methods.cells.edge.baselines import BaselineListener, long_pairs
from roomtrack.methods.cells.edge.clusters import BANDS, CELLS, packed_rows, split_into_clusters
from roomtrack.methods.cells.edge.listener import ClusterListener
from roomtrack.room.model import MicArray


class CellFrontEnd:
    """Observations hold each cluster's rows in turn."""

    def __init__(self, array: MicArray, speed_of_sound: float) -> None:
        groups = split_into_clusters(array.mics)
        self._clusters = [ClusterListener(g, array.mics[g], speed_of_sound) for g in groups]
        rows, count = packed_rows(groups)[-1].stop, len(groups)
        self.rows_by_cluster = [2 * len(group) - 1 for group in groups]
        self.layout = {
            "vectors": Slot("int8", (rows, CELLS)),
            "trust": Slot("uint8", (count, 2, CELLS)),
            "levels": Slot("uint8", (count, BANDS + 1)),  # the last is the pitch
            "live": Slot("uint8", (count,)),  # one bit per microphone
            "speech": Slot("int8", (speech.VERDICTS,)),
            "grade": Slot("int8", (count,)),  # by which the vectors are whitened
        }
        self._speech = speech.SpeechListener()
        self._baselines = None
        if len(pairs := long_pairs(array.mics)):
            self._baselines = BaselineListener(array.mics, pairs, speed_of_sound)
            self.layout["baselines"] = Slot("int8", self._baselines.shape)

    def hear(self, steps: np.ndarray) -> dict[str, np.ndarray]:
        """The entries of the layout, each by step. They carry words, and never leave the edge."""
        steps = np.require(steps, np.float32, ["C", "W"])
        reports = [cluster.hear(steps) for cluster in self._clusters]
        packed, codes, bands, live, grades, channels = zip(*reports, strict=True)
        out = {
            "vectors": np.concatenate(packed, axis=1),
            "trust": _by_cluster(codes),
            "levels": _by_cluster(bands),
            "live": _by_cluster(live),
            "speech": self._speech.hear(_liveliest(channels, live)),
            "grade": _by_cluster(grades),
        }
        if self._baselines:
            clear = out["trust"][:, :, 0].max(axis=1) >= trust.CLEAR_BIT
            out["baselines"] = np.array([*map(self._baselines.hear, steps, clear)])
        return out


def _by_cluster(parts: Sequence[np.ndarray]) -> np.ndarray:
    if len(parts) == 1:
        return parts[0][:, None]
    return np.concatenate([part[:, None] for part in parts], axis=1)


def _liveliest(channels: Sequence[np.ndarray], live: Sequence[np.ndarray]) -> np.ndarray:
    """In each step, the channel of the cluster with the most live microphones."""
    if len(channels) == 1:
        return channels[0]
    chosen = np.unpackbits(np.array(live)[..., None], axis=2).sum(axis=2).argmax(axis=0)
    return np.array([channels[cluster][step] for step, cluster in enumerate(chosen)])
