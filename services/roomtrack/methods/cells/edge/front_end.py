"""Audio to local SRP evidence.

A cell is one frequency bin over one step. Its SRP is |dᴴu|² for the whitened steering vector d of
a position, so the cell's vector u stands for its whole SRP map at a few bytes per microphone.
"""

import numpy as np

from roomtrack.core.messages import Observation, Slot
from roomtrack.methods.cells import fitted
from roomtrack.methods.cells.edge import kernels, levels, matching, onsets, speech, trust
from roomtrack.methods.cells.edge.baselines import BaselineListener, long_pairs
from roomtrack.methods.cells.edge.clusters import (
    BANDS,
    CELLS,
    FRAME,
    FRAMES,
    HOP,
    STEP_SAMPLES,
    diffuse_whitener,
    packed_rows,
    split_into_clusters,
)
from roomtrack.methods.cells.edge.fourier import Fourier
from roomtrack.methods.cells.edge.pitch import pitch_code
from roomtrack.methods.cells.lanes import aligned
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


class ClusterListener:
    def __init__(self, members: np.ndarray, mics: np.ndarray, speed_of_sound: float) -> None:
        def zeros(*shape: int) -> np.ndarray:
            return aligned(np.zeros(shape, np.float32))

        self._members, self._mics, self._speed_of_sound = members, mics, speed_of_sound
        count = len(members)
        self._step = 0
        self._audio = zeros(count, STEP_SAMPLES + FRAME - HOP)
        self._fourier = Fourier(FRAME, HOP, FRAMES, count)
        self._planes, self.white = zeros(2, FRAMES, count, 2, CELLS)
        self._vectors, self._last_vectors = zeros(2, count, 2, CELLS)
        self.powers, self._minima = zeros(FRAMES, CELLS), zeros(levels.WINDOWS, CELLS)
        self._noise, self._recent = zeros(CELLS), zeros(2, CELLS)
        self._past, self.cues = (
            zeros(onsets.PAST_ROWS, CELLS),
            zeros(FRAMES, len(onsets.CUES), CELLS),
        )
        self._gains, self._shares = zeros(count) + 1, np.zeros((3, count))
        self._witnesses = levels.polarity_witnesses(mics, speed_of_sound)
        self._agreement, self._signs = zeros(count), zeros(count) + 1
        self.features = zeros(len(trust.FEATURES), CELLS)
        self.grade, self._mismatch = 0, np.zeros(2)
        self._use_live_mics()

    @property
    def one_channel(self) -> np.ndarray:
        """The last step, and a little before it, at a microphone that works."""
        return np.asarray(self._audio[self._first_live])

    def _use_live_mics(self) -> None:
        live = self._gains > 0
        self._first_live = int(live.argmax())
        self.live_bits = int(np.packbits(live, bitorder="little")[0])
        cluster = self._mics, live, self._speed_of_sound
        self._whitener = aligned(diffuse_whitener(*cluster, self.grade))
        self._silent_modes = matching.silent_modes(*cluster)
        self.features[-trust.GEOMETRY_FEATURES :] = trust.describe_cluster(*cluster, self.grade)

    def hear(
        self, block: np.ndarray, packed: np.ndarray, codes: np.ndarray, bands: np.ndarray
    ) -> None:
        """Take a step of the whole array's audio, and fill this cluster's rows."""
        power, above_noise = self.analyse(block)
        layers = fitted.layers("cells")
        weights = onsets.weigh_frames(self.cues, *layers[:2])
        vectors, last = self._vectors, self._last_vectors = self._last_vectors, self._vectors
        energy, principal = kernels.dominant_vectors(self.white, weights, self.powers, vectors)
        trust.describe_cells(weights, self.cues, energy, principal, vectors, last, self.features)
        trust.judge_cells(self.features, above_noise, codes, *layers[2:])
        kernels.quantise(vectors, packed)
        levels.band_levels(power, bands)
        bands[BANDS] = pitch_code(self.one_channel)

    def analyse(self, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Fill `white`, `powers` and `cues`. Returns each cell's power, and that over the noise."""
        kernels.append_step(block, self._members, self._audio)
        spectra = self._fourier(self._audio)
        powers, noise = self.powers, self._noise
        levels.find_polarities(spectra, self._witnesses, self._agreement, self._signs)
        by_mic = kernels.split_spectra(spectra, self._gains * self._signs, self._planes, powers)
        power = levels.track_noise(powers, self._step, self._recent, self._minima, noise)
        # Digital silence before a recording starts says nothing about its noise.
        self._step += bool(self._step or block[0].any())
        above_noise = power / noise
        clear, probes = above_noise > trust.CLEAR, (self._silent_modes, self._mismatch)
        grade = matching.grade_mics(self._planes, powers, clear, *probes, self.grade)
        if levels.balance_mics(by_mic, clear, self._shares, self._gains) or grade != self.grade:
            self.grade = grade
            self._use_live_mics()
        if self.live_bits.bit_count() < 2 or not levels.channels_differ(self._audio):
            above_noise[:] = 0
        kernels.whiten_frames(self._planes, self._whitener, self.white)
        onsets.describe_frames(powers, self.white, noise, self._past, self.cues)
        return power, above_noise
