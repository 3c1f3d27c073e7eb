"""Audio to local SRP evidence.

A cell is one frequency bin over one step. Its SRP is |dᴴu|² for the whitened steering vector d of
a position, so the cell's vector u stands for its whole SRP map at a few bytes per microphone.
"""

import numpy as np

from roomtrack.core.messages import Observation, Slot
from roomtrack.methods.cells.edge import speech, trust
from roomtrack.methods.cells.edge.baselines import BaselineListener, long_pairs
from roomtrack.methods.cells.edge.clusters import BANDS, CELLS, packed_rows, split_into_clusters
from roomtrack.methods.cells.edge.listener import ClusterListener
from roomtrack.room.model import MicArray


class CellFrontEnd:
    """Observations hold each cluster's rows in turn."""

    def __init__(self, array: MicArray, speed_of_sound: float) -> None:
        groups = split_into_clusters(array.mics)
        self.clusters = [ClusterListener(g, array.mics[g], speed_of_sound) for g in groups]
        self._rows, count = packed_rows(groups), len(groups)
        self.layout = {
            "vectors": Slot("int8", (self._rows[-1].stop, CELLS)),
            "trust": Slot("uint8", (count, 2, CELLS)),
            "levels": Slot("uint8", (count, BANDS + 1)),  # the last is the pitch
            "live": Slot("uint8", (count,)),  # one bit per microphone
            "speech": Slot("int8", (speech.VERDICTS,), optional=True),
            "grade": Slot("int8", (count,), optional=True),  # by which the vectors are whitened
        }
        self._speech = speech.SpeechListener()
        self._baselines = None
        if len(pairs := long_pairs(array.mics)):
            self._baselines = BaselineListener(array.mics, pairs, speed_of_sound)
            self.layout["baselines"] = Slot("int8", self._baselines.shape)
        self._slots = [(name, s.shape, np.dtype(s.dtype)) for name, s in self.layout.items()]

    def push(self, block: np.ndarray) -> Observation:
        block = np.array(block, np.float32, order="C")
        out = {name: np.empty(shape, dtype) for name, shape, dtype in self._slots}
        for k, cluster in enumerate(self.clusters):
            cluster.hear(block, out["vectors"][self._rows[k]], out["trust"][k], out["levels"][k])
            out["live"][k], out["grade"][k] = cluster.live_bits, cluster.grade
        liveliest = max(self.clusters, key=lambda cluster: cluster.live_bits.bit_count())
        self._speech.hear(liveliest.one_channel, out["speech"])
        if self._baselines:
            clear = out["trust"][:, 0].max(axis=0) >= trust.CLEAR_BIT
            out["baselines"] = self._baselines.hear(block, clear)
        return out
