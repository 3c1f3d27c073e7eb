"""What microphones hear of one source, still or moving.

A mover's direct sound and early reflections are read from a delay line whose delays glide, so
they carry their Doppler shift and never click. Its later reflections are those of points along
the path, faded into each other.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from roomtrack.core.messages import RATE
from roomtrack.jit import kernel
from roomtrack_sim.filters import add_convolved, without_rumble
from roomtrack_sim.images import LEAD, NEAREST, OVERSAMPLING, SINC, Shoebox

KNOT = 160  # samples between the points at which a path is known
EARLY_ORDER = 2
LATE_SPACING = 0.5  # m of path between late responses
CHUNK_KNOTS = 100  # rendered at a time


@dataclass(frozen=True, eq=False)
class Source:
    signal: np.ndarray  # (samples,), at RATE
    positions: np.ndarray  # (knots, 3), from time 0 until past the last sample
    patterns: np.ndarray  # (knots, 3); see Shoebox.responses


def knot_times(samples: int) -> np.ndarray:
    return np.arange(samples // KNOT + 2) * KNOT / RATE


def audible(signal: np.ndarray) -> np.ndarray:
    signal = without_rumble(signal)
    # The filter leaves rounding errors in the silences, which are worth skipping.
    signal[np.abs(signal) < 1e-5 * np.abs(signal).max()] = 0
    return signal


@dataclass(frozen=True, eq=False)
class BareAcoustics:
    room: Shoebox
    mics: np.ndarray

    def add_heard(self, out: np.ndarray, source: Source, direct_only: bool = False) -> None:
        """Add the source's sound to (mics, samples) `out`."""
        room = replace(self.room, reflection=0.0) if direct_only else self.room
        signal = audible(source.signal)
        if not np.ptp(source.positions, axis=0).any():
            responses = room.responses(source.positions[0], self.mics, source.patterns[0])
            add_convolved(out, -LEAD, signal, responses)
            return
        _add_early(out, room, signal, source, self.mics)
        if room.reflection:
            _add_late(out, room, signal, source, self.mics)

    def responses(self, place: np.ndarray) -> np.ndarray:
        """(mics, samples) from an omnidirectional source, starting LEAD samples early."""
        return self.room.responses(place, self.mics)


def _add_early(
    out: np.ndarray, room: Shoebox, signal: np.ndarray, source: Source, mics: np.ndarray
) -> None:
    order = EARLY_ORDER if room.reflection else 0
    rooms = np.array(list(product(range(-order, order + 1), repeat=3)))
    rooms = rooms[np.abs(rooms).sum(axis=1) <= order]
    wall_gains = room.reflection ** np.abs(rooms).sum(axis=1)
    longest = int((order + 1) * np.linalg.norm(room.size) / room.speed_of_sound * RATE) + 2
    padded = np.pad(signal, (longest + LEAD, KNOT * CHUNK_KNOTS + LEAD + 2))
    for first in range(0, len(source.positions) - 1, CHUNK_KNOTS):
        start, knots = first * KNOT, slice(first, first + CHUNK_KNOTS + 1)
        piece = padded[start : start + longest + KNOT * CHUNK_KNOTS + 2 * LEAD + 2]
        if not piece.any():
            continue
        places, signs = room.mirrored(source.positions[knots], order)
        images = places[:, np.arange(3), rooms + order]  # (knots, images, 3)
        patterns = source.patterns[knots, None] * signs[rooms + order]
        offsets = mics[:, None, None] - images
        distances = np.sqrt(np.einsum("mkia,mkia->mki", offsets, offsets))
        inverse = 1 / np.maximum(distances, NEAREST)
        aims = np.einsum("mkia,kia->mki", offsets, patterns) * inverse
        gains = wall_gains * inverse * (1 - np.linalg.norm(patterns, axis=2) + aims)
        reads = longest + KNOT * np.arange(len(images))[:, None]
        reads = (reads - distances * RATE / room.speed_of_sound) * OVERSAMPLING
        _add_glides(
            out, start, _oversampled(piece), np.ascontiguousarray(reads), gains.astype("f", "C")
        )


def _oversampled(signal: np.ndarray) -> np.ndarray:
    """On the fine time grid, without the LEAD samples at each end."""
    phases = np.pad(SINC, (0, OVERSAMPLING - 1)).reshape(-1, OVERSAMPLING).T
    return np.stack([np.convolve(signal, taps, "valid") for taps in phases], axis=1).ravel()


@kernel
def _add_glides(
    out: np.ndarray, start: int, fine: np.ndarray, reads: np.ndarray, gains: np.ndarray
) -> None:
    """`reads` and `gains`, (mics, knots, images), say where in `fine` and how loud, per knot."""
    mics, knots, images = reads.shape
    for mic in range(mics):
        for knot in range(knots - 1):
            block = out[mic, start + knot * KNOT : start + (knot + 1) * KNOT]
            for image in range(images):
                read, gain = reads[mic, knot, image], gains[mic, knot, image]
                read_step = np.float32((reads[mic, knot + 1, image] - read) / KNOT)
                gain_step = (gains[mic, knot + 1, image] - gain) / np.float32(KNOT)
                whole = int(read)
                line, fraction = fine[whole:], np.float32(read - whole)
                for sample in range(len(block)):
                    place = fraction + read_step * np.float32(sample)
                    cell = np.uint32(place)
                    before, after = line[cell], line[cell + np.uint32(1)]
                    value = before + (after - before) * (place - np.float32(cell))
                    block[sample] += (gain + gain_step * np.float32(sample)) * value


def _add_late(
    out: np.ndarray, room: Shoebox, signal: np.ndarray, source: Source, mics: np.ndarray
) -> None:
    steps = np.linalg.norm(np.diff(source.positions, axis=0), axis=1)
    walked = np.concatenate([[0], np.cumsum(steps)])
    spans = int(np.ceil(walked[-1] / LATE_SPACING))
    progress = walked / walked[-1] * spans  # whole at each point that has its own responses
    for point in range(spans + 1):
        first = max(int(np.searchsorted(progress, point - 1, "right")) - 1, 0)
        last = int(np.searchsorted(progress, point + 1))
        piece = signal[first * KNOT : last * KNOT]
        if not piece.any():
            continue
        here = np.interp(first + np.arange(len(piece)) / KNOT, np.arange(len(progress)), progress)
        # Neighbouring tails are unrelated, so it is their powers that must sum to one.
        fade = np.cos(np.pi / 2 * np.clip(here - point, -1, 1)).astype(np.float32)
        knot = np.abs(progress - point).argmin()
        responses = room.responses(
            source.positions[knot], mics, source.patterns[knot], (EARLY_ORDER + 1, 1 << 30)
        )
        add_convolved(out, first * KNOT - LEAD, piece * fade, responses)
