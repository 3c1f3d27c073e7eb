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
from roomtrack.methods.cells.edge.fourier import Plan, new_plan, transform
from roomtrack.methods.cells.edge.pitch import pitch_code
from roomtrack.methods.cells.lanes import aligned, each, if_above, put, real_at
from roomtrack.methods.cells.references import by_reference

SAMPLES = STEP_SAMPLES + FRAME - HOP


@by_reference
class Buffers(NamedTuple):
    """Each is described by the kernel that fills it."""

    members: np.ndarray  # its channels
    audio: np.ndarray
    spectra: np.ndarray
    planes: np.ndarray
    white: np.ndarray
    whitener: np.ndarray
    powers: np.ndarray
    above_noise: np.ndarray  # their mean over the step, over the noise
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
    counts: np.ndarray  # of the steps: since sound began, and in all


class Reports(NamedTuple):
    """By step."""

    packed: np.ndarray  # the vectors
    codes: np.ndarray  # their verdicts
    bands: np.ndarray  # the levels, and the pitch
    live: np.ndarray  # one bit per microphone
    grades: np.ndarray
    channel: np.ndarray  # the step and a little before it, at a microphone that works


def _new_buffers(members: np.ndarray, mics: np.ndarray, speed_of_sound: float) -> Buffers:
    def zeros(*shape: int) -> np.ndarray:
        return aligned(np.zeros(shape, np.float32))

    count = len(mics)
    return Buffers(
        members=members,
        audio=zeros(count, SAMPLES),
        spectra=zeros(FRAMES, count, FRAME + 2),
        planes=zeros(FRAMES, count, 2, CELLS),
        white=zeros(FRAMES, count, 2, CELLS),
        whitener=zeros(count, count, CELLS),
        powers=zeros(FRAMES, CELLS),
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
        counts=np.zeros(2, np.int64),
    )


class ClusterListener:
    def __init__(self, members: np.ndarray, mics: np.ndarray, speed_of_sound: float) -> None:
        self._mics, self._speed_of_sound = mics, speed_of_sound
        self.buffers, self._call = _new_buffers(members, mics, speed_of_sound), FixedCalls()
        self._plan, self._grade, self._has_changed = new_plan(FRAME), 0, True

    def hear(self, steps: np.ndarray) -> Reports:
        """Take the whole array's audio, float32 (steps, STEP_SAMPLES, channels)."""
        count, done = len(steps), 0
        out = Reports(
            np.empty((count, 2 * len(self._mics) - 1, CELLS), np.int8),
            np.empty((count, 2, CELLS), np.uint8),
            np.empty((count, BANDS + 1), np.uint8),
            np.empty(count, np.uint8),
            np.empty(count, np.int8),
            np.empty((count, SAMPLES), np.float32),
        )
        while done < count:
            if self._has_changed:
                self._use_live_mics()
            out.live[done:], out.grades[done:] = self._live_bits, self._grade
            own = self.buffers, self._plan, self._silent_modes, fitted.layers("cells")
            done, self._grade, self._has_changed = self._call(_hear, *own, steps, done, out)
        return out

    def _use_live_mics(self) -> None:
        own, live = self.buffers, self.buffers.gains > 0
        self._live_bits = int(np.packbits(live, bitorder="little")[0])
        cluster = self._mics, live, self._speed_of_sound
        own.whitener[:] = diffuse_whitener(*cluster, self._grade)
        self._silent_modes = matching.silent_modes(*cluster)
        geometry = trust.describe_cluster(*cluster, self._grade, own.whitener)
        own.features[-trust.GEOMETRY_FEATURES :] = geometry


@kernel
def _hear(
    own: Buffers,
    plan: Plan,
    silent_modes: np.ndarray,
    layers: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    steps: np.ndarray,
    first: int,
    out: Reports,
) -> tuple[int, int, bool]:
    """Go on from the `first` step until the grade changes, or a microphone dies or revives.

    Returns the steps done, the grade, and whether there was such a change. It is one long kernel,
    as each level of kernels is compiled all over again.
    """
    gains, clear = np.empty_like(own.gains), np.empty(CELLS, np.float32)
    grade, live_mics, working = int(out.grades[first]), 0, 0
    for m in range(len(gains) - 1, -1, -1):
        if own.gains[m] > 0:
            live_mics, working = live_mics + 1, m
    for n in range(first, len(steps)):
        kernels.append_step(steps[n], own.members, own.audio)
        transform(plan, own.audio, HOP, own.spectra)
        levels.find_polarities(own.spectra, own.witnesses, own.agreement, own.signs)
        for m in range(len(gains)):
            gains[m] = own.gains[m] * own.signs[m]
        by_mic = kernels.split_spectra(own.spectra, gains, own.planes, own.powers)
        power = levels.track_noise(own.powers, own.counts[0], own.recent, own.minima, own.noise)
        put(real_at(power) / real_at(own.noise), own.above_noise)
        put(if_above(real_at(own.above_noise), trust.CLEAR, 1, 0), clear)
        if live_mics < 2 or not levels.channels_differ(own.audio):
            put(each(0), own.above_noise)

        kernels.whiten_frames(own.planes, own.whitener, own.white)
        onsets.describe_frames(own.powers, own.white, own.noise, own.past, own.cues)
        vectors, last = own.vectors[own.counts[1] % 2], own.vectors[1 - own.counts[1] % 2]
        weights = onsets.weigh_frames(own.cues, layers[0], layers[1])
        energy, principal = kernels.dominant_vectors(own.white, weights, own.powers, vectors)
        trust.describe_cells(weights, own.cues, energy, principal, vectors, last, own.features)
        trust.judge_cells(own.features, own.above_noise, out.codes[n], *layers[2:])
        kernels.quantise(vectors, out.packed[n])
        levels.band_levels(power, out.bands[n])
        out.bands[n, BANDS] = pitch_code(own.audio[working])
        for sample in range(SAMPLES):
            out.channel[n, sample] = own.audio[working, sample]

        # Digital silence before a recording starts says nothing about its noise.
        own.counts[0] += own.counts[0] > 0 or steps[n, 0].any()
        own.counts[1] += 1
        due = matching.grade_mics(own.planes, own.powers, clear, silent_modes, own.mismatch, grade)
        if levels.balance_mics(by_mic, clear, own.shares, own.gains) or due != grade:
            return n + 1, due, True
    return len(steps), grade, False
