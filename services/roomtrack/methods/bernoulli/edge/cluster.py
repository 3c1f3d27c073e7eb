"""One cluster's step, from its samples to its cells' vectors and their trust."""

from typing import NamedTuple

import numpy as np

from roomtrack.methods.bernoulli.edge.clusters import CELLS, FRAMES, FREQUENCIES
from roomtrack.methods.bernoulli.edge.frames import CUES, FrameDescriber, Frames, frame_weights
from roomtrack.methods.bernoulli.edge.microphones import Microphones
from roomtrack.methods.bernoulli.edge.spectra import Analyser, NoiseFloor
from roomtrack.methods.bernoulli.edge.trust import FEATURE, reduce_cells
from roomtrack.models.files import Weights


class Cells(NamedTuple):
    """Its arrays, but for the vectors, are overwritten by the next step."""

    frames: Frames
    weights: np.ndarray  # (FRAMES, CELLS), of those
    vectors: np.ndarray  # (mics, 2, CELLS), of unit length
    features: np.ndarray  # (FEATURE, CELLS)
    above_noise: np.ndarray  # (CELLS,), a ratio of powers
    live_bits: int  # one for each microphone. This and the grade give the whitener
    grade: int


class ClusterListener:
    def __init__(
        self, channels: np.ndarray, mics: np.ndarray, speed_of_sound: float, frame_model: Weights
    ) -> None:
        self._frame_model = frame_model
        self._analyser, self._noise = Analyser(channels), NoiseFloor()
        self._describer = FrameDescriber(len(mics))
        self.microphones = Microphones(mics, speed_of_sound)
        self._last = np.zeros((len(mics), 2, CELLS), np.float32)
        self._features = np.zeros((len(FEATURE), CELLS), np.float32)
        wavelengths = 2 * np.sqrt(mics.var(axis=0).sum()) * FREQUENCIES / speed_of_sound
        self._features[FEATURE.aperture_in_wavelengths] = np.log(wavelengths + 0.02)
        self._whitening = 0, 0

    def hear(self, block: np.ndarray) -> Cells:
        """Take a step of the whole array, float32 (STEP_SAMPLES, channels)."""
        mics, features = self.microphones, self._features
        if self._whitening != (mics.live_bits, mics.grade):
            self._whitening = mics.live_bits, mics.grade
            features[FEATURE.inverse_mic_count] = 4 / max(mics.live_bits.bit_count(), 2)
            features[FEATURE.grade] = mics.grade / 2
            features[FEATURE.modes] = 2 * np.log(mics.modes.clip(1) / 3)
        spectra = self._analyser.analyse(block, mics.gains)
        noise, above_noise = self._noise.follow(spectra.powers)
        frames = self._describer.describe(spectra, mics.whitener, noise)
        weights = frame_weights(self._frame_model, frames.cues.reshape(CUES, -1))
        weights = weights.reshape(FRAMES, CELLS)
        self._last = reduce_cells(*frames, weights, above_noise, self._last, features)
        mics.learn(spectra, above_noise)
        return Cells(frames, weights, self._last, features, above_noise, *self._whitening)
