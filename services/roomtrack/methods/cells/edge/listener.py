"""One cluster's steps, from its samples to its cells' vectors and verdicts."""

from typing import NamedTuple

import numpy as np

from roomtrack.jit import kernel
from roomtrack.methods.cells import fitted
from roomtrack.methods.cells.calls import FixedCalls
from roomtrack.methods.cells.edge import kernels, levels, matching, onsets, trust
from roomtrack.methods.cells.edge.clusters import (
    BANDS,
    CELLS,
    FRAME,
    FRAMES,
    HOP,
    STEP_SAMPLES,
    diffuse_whitener,
)
from roomtrack.methods.cells.edge.fourier import Fourier
from roomtrack.methods.cells.edge.pitch import pitch_code
from roomtrack.methods.cells.lanes import aligned, each, if_above, put, real_at
from roomtrack.methods.cells.references import by_reference


@by_reference
class Buffers(NamedTuple):
    """Each is described by the kernel that fills it."""

    audio: np.ndarray
    planes: np.ndarray
    white: np.ndarray
    whitener: np.ndarray
    powers: np.ndarray
    power: np.ndarray  # their mean over the step
    above_noise: np.ndarray  # that over the noise
    minima: np.ndarray
    noise: np.ndarray
    recent: np.ndarray
    past: np.ndarray
    cues: np.ndarray
    features: np.ndarray
    vectors: np.ndarray  # of this step and the last, in turns
    gains: np.ndarray
    shares: np.ndarray
    mismatch: np.ndarray
    witnesses: np.ndarray
    agreement: np.ndarray
    signs: np.ndarray


def _new_buffers(mics: np.ndarray, speed_of_sound: float) -> Buffers:
    def zeros(*shape: int) -> np.ndarray:
        return aligned(np.zeros(shape, np.float32))

    count = len(mics)
    return Buffers(
        audio=zeros(count, STEP_SAMPLES + FRAME - HOP),
        planes=zeros(FRAMES, count, 2, CELLS),
        white=zeros(FRAMES, count, 2, CELLS),
        whitener=zeros(count, count, CELLS),
        powers=zeros(FRAMES, CELLS),
        power=zeros(CELLS),
        above_noise=zeros(CELLS),
        minima=zeros(levels.WINDOWS, CELLS),
        noise=zeros(CELLS),
        recent=zeros(2, CELLS),
        past=zeros(onsets.PAST_ROWS, CELLS),
        cues=zeros(FRAMES, len(onsets.CUES), CELLS),
        features=zeros(len(trust.FEATURES), CELLS),
        vectors=zeros(2, count, 2, CELLS),
        gains=zeros(count) + 1,
        shares=np.zeros((3, count)),
        mismatch=np.zeros(2),
        witnesses=levels.polarity_witnesses(mics, speed_of_sound),
        agreement=zeros(count),
        signs=zeros(count) + 1,
    )


class ClusterListener:
    def __init__(self, members: np.ndarray, mics: np.ndarray, speed_of_sound: float) -> None:
        self._members, self._mics, self._speed_of_sound = members, mics, speed_of_sound
        self.buffers, self._call = _new_buffers(mics, speed_of_sound), FixedCalls()
        self._fourier = Fourier(FRAME, HOP, FRAMES, len(members))
        self._step = self._turn = self.grade = 0
        self._use_live_mics()

    def _use_live_mics(self) -> None:
        own, live = self.buffers, self.buffers.gains > 0
        # The last step, and a little before it, at a microphone that works.
        self.one_channel: np.ndarray = own.audio[live.argmax()]
        self.live_bits = int(np.packbits(live, bitorder="little")[0])
        cluster = self._mics, live, self._speed_of_sound
        own.whitener[:] = diffuse_whitener(*cluster, self.grade)
        self._silent_modes = matching.silent_modes(*cluster)
        geometry = trust.describe_cluster(*cluster, self.grade, own.whitener)
        own.features[-trust.GEOMETRY_FEATURES :] = geometry

    def hear(
        self, block: np.ndarray, packed: np.ndarray, codes: np.ndarray, bands: np.ndarray
    ) -> None:
        """Take a step of the whole array's audio, and fill this cluster's rows."""
        self.analyse(block)
        self._turn, layers = 1 - self._turn, fitted.layers("cells")
        self._call(_sum_up, self.buffers, self._turn, packed, codes, bands, *layers)
        bands[BANDS] = pitch_code(self.one_channel)

    def analyse(self, block: np.ndarray) -> None:
        """Fill the buffers up to `cues`."""
        own = self.buffers
        kernels.append_step(block, self._members, own.audio)
        heard = self._fourier(own.audio), self._silent_modes
        grade, changed = self._call(_measure, own, *heard, self._step, self.grade)
        # Digital silence before a recording starts says nothing about its noise.
        self._step += bool(self._step or block[0].any())
        if changed or grade != self.grade:
            self.grade = grade
            self._use_live_mics()
        self._call(_whiten, own, self.live_bits.bit_count())


@kernel
def _measure(
    own: Buffers, spectra: np.ndarray, silent_modes: np.ndarray, step: int, grade: int
) -> tuple[int, bool]:
    """Returns the next grade, and whether a microphone died or revived."""
    gains, clear = own.gains.copy(), np.empty(CELLS, np.float32)
    levels.find_polarities(spectra, own.witnesses, own.agreement, own.signs)
    for m in range(len(gains)):
        gains[m] *= own.signs[m]
    by_mic = kernels.split_spectra(spectra, gains, own.planes, own.powers)
    power = real_at(levels.track_noise(own.powers, step, own.recent, own.minima, own.noise))
    put(power, own.power)
    put(power / real_at(own.noise), own.above_noise)
    put(if_above(real_at(own.above_noise), trust.CLEAR, 1, 0), clear)
    grade = matching.grade_mics(own.planes, own.powers, clear, silent_modes, own.mismatch, grade)
    return grade, levels.balance_mics(by_mic, clear, own.shares, own.gains)


@kernel
def _whiten(own: Buffers, live_mics: int) -> None:
    if live_mics < 2 or not levels.channels_differ(own.audio):
        put(each(0), own.above_noise)
    kernels.whiten_frames(own.planes, own.whitener, own.white)
    onsets.describe_frames(own.powers, own.white, own.noise, own.past, own.cues)


@kernel
def _sum_up(
    own: Buffers,
    turn: int,
    packed: np.ndarray,
    codes: np.ndarray,
    bands: np.ndarray,
    frame_units: np.ndarray,
    frame_output: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    output: np.ndarray,
) -> None:
    vectors, last = own.vectors[turn], own.vectors[1 - turn]
    weights = onsets.weigh_frames(own.cues, frame_units, frame_output)
    energy, principal = kernels.dominant_vectors(own.white, weights, own.powers, vectors)
    trust.describe_cells(weights, own.cues, energy, principal, vectors, last, own.features)
    trust.judge_cells(own.features, own.above_noise, codes, first, second, output)
    kernels.quantise(vectors, packed)
    levels.band_levels(own.power, bands)
