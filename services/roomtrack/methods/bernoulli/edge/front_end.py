"""Audio to local SRP evidence.

A cell is one frequency bin over one step. Its SRP is |dᴴu|² for the whitened steering vector d of
a position, so the cell's vector u stands for its whole SRP map at a few bytes per microphone.
"""

from math import log10
from typing import NamedTuple

import numpy as np

from roomtrack.core.messages import Observation, Slot
from roomtrack.methods.bernoulli.edge import speech, trust, voice
from roomtrack.methods.bernoulli.edge.cluster import ClusterListener
from roomtrack.methods.bernoulli.edge.clusters import (
    CELLS,
    STEP_SAMPLES,
    packed_rows,
    split_into_clusters,
)
from roomtrack.methods.bernoulli.edge.frames import FRAME_MODEL
from roomtrack.methods.bernoulli.edge.long_pairs import LongPairListener, long_pairs
from roomtrack.models.files import Weights, digest, load_model, names
from roomtrack.room.model import MicArray

STATE = names("live_bits", "grade", "loudness", "anyone_speaks")  # of a cluster
LOUDNESS_UNIT_DB = 2.0  # of the loudest few cells over their noise
LOUDEST_FEW = 4


class EdgeModels(NamedTuple):
    frames: Weights
    trust: Weights
    speech: Weights

    @classmethod
    def load(cls, folder: str | None) -> "EdgeModels":
        wanted = FRAME_MODEL, trust.TRUST_MODEL, speech.SPEECH_MODEL
        return cls(*(load_model(each, folder) for each in wanted))


class CellFrontEnd:
    def __init__(self, array: MicArray, speed_of_sound: float, models: EdgeModels) -> None:
        groups = split_into_clusters(array.mics)
        self._models, self._groups, self._rows = models, groups, packed_rows(groups)
        self._clusters = [
            ClusterListener(group, array.mics[group], speed_of_sound, models.frames)
            for group in groups
        ]
        self._speech, self._voice = speech.SpeechDetector(models.speech), voice.VoiceSummary()
        self._mono = np.zeros(STEP_SAMPLES + speech.FRAME - speech.HOP, np.float32)
        self.layout = {
            "vectors": Slot("int8", (self._rows[-1].stop, CELLS)),  # each cluster's rows in turn
            "trust": Slot("int8", (len(groups), len(trust.TRUST), CELLS)),
            "state": Slot("int16", (len(groups), len(STATE))),
            "speech": Slot("int8", (len(groups), CELLS)),
            "voice": Slot("int8", (voice.BANDS + 1,)),  # the last is the pitch
        }
        self._long_pairs = None
        if len(pairs := long_pairs(array.mics)):
            self._long_pairs = LongPairListener(array.mics, pairs, speed_of_sound)
            self.layout["long_pairs"] = Slot("int8", self._long_pairs.shape)

    @property
    def models_digest(self) -> str:
        return digest(*self._models)

    def push(self, block: np.ndarray) -> Observation:
        block = np.require(block, np.float32, ["C", "W"])
        out = {name: np.zeros(slot.shape, slot.dtype) for name, slot in self.layout.items()}
        heard = {k: cluster.hear(block) for k, cluster in enumerate(self._clusters)}
        heard = {k: cells for k, cells in heard.items() if cells.live_bits.bit_count() >= 2}
        live = (self._groups[k][cells.live_bits.bit_length() - 1] for k, cells in heard.items())
        self._mono[:-STEP_SAMPLES] = self._mono[STEP_SAMPLES:]
        self._mono[-STEP_SAMPLES:] = block[:, next(live, 0)]
        powers = speech.line_powers(self._mono)
        log_odds, anyone = self._speech.hear(powers)
        out["voice"][:-1] = self._voice.shape(powers)
        out["voice"][-1] = voice.pitch_code(self._mono)
        for k, cells in heard.items():
            trust.quantise(cells.vectors, out["vectors"][self._rows[k]])
            trust.code_trust(trust.cell_trust(self._models.trust, cells.features), out["trust"][k])
            speech.code_cells(log_odds, cells.weights, out["speech"][k])
            loudness = 10 * log10(np.sort(cells.above_noise)[-LOUDEST_FEW] + 1) / LOUDNESS_UNIT_DB
            out["state"][k] = cells.live_bits, cells.grade, loudness, anyone / speech.LOG_ODDS_UNIT
        if self._long_pairs and heard:
            loudest = np.max([cells.above_noise for cells in heard.values()], axis=0)
            out["long_pairs"] = self._long_pairs.hear(block, loudest)
        return out
