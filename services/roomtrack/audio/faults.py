"""Faults that show in the samples alone: dead, clipped and duplicated channels."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations
from typing import Literal

import numpy as np

from roomtrack.jit import kernel
from roomtrack.room.model import MicArray

DEAD_DB = 25.0  # below the array's typical channel
CLIPPED_SHARE = 0.001  # of the samples
DUPLICATE_CORRELATION = 0.9999
GAP = -0.0
"""Stands for audio that was never recorded. Its sign tells it from the silence of a dead card."""

Kind = Literal["silent", "dead", "clipped", "duplicated", "invalid"]
_ADVICE = {
    "silent": "Check the cable, the mute switch and the choice of device.",
    "dead": "Check the wiring and `channels`, or leave it out of the room file.",
    "clipped": "Lower the recording gain.",
    "duplicated": "Record the raw channels, not a mono mix, and check `channels` and `audio`.",
    "invalid": "They are skipped. If the audio is raw PCM, check `format`.",
}


@dataclass(frozen=True)
class Fault:
    kind: Kind
    mics: tuple[int, ...]  # counted from 0

    def describe(self, array: MicArray) -> str:
        """What is wrong and the likely fix, to follow the array's name."""
        which = name_mics(array, self.mics)
        verb = "is" if len(self.mics) == 1 else "are"
        what = {
            "silent": "every channel is dead (digital silence).",
            "dead": f"{which} {verb} dead: silent, or far quieter than the others.",
            "clipped": f"{which} {verb} clipped.",
            "duplicated": f"{which} are duplicated: they carry identical sound.",
            "invalid": f"{which} gave samples that are not numbers (NaN or infinite).",
        }
        return f"{what[self.kind]} {_ADVICE[self.kind]}"


def live_mics(array: MicArray, faults: Iterable[Fault]) -> list[int]:
    """The microphones that are worth timing."""
    lost = {m for f in faults if f.kind in ("silent", "dead", "duplicated") for m in f.mics}
    return [mic for mic in range(len(array.mics)) if mic not in lost]


def name_mics(array: MicArray, mics: Iterable[int]) -> str:
    """Such as "channels 2 and 3", or with both numbers where they may differ."""
    mics = list(mics)
    plural = "s" * (len(mics) > 1)
    if array.channels is None or all(array.channels[mic] == mic for mic in mics):
        return f"channel{plural} {_listed(mics)}"
    channels = _listed([array.channels[mic] for mic in mics])
    return f"microphone{plural} {_listed(mics)} (channel{plural} {channels} of the full stream)"


def _listed(indices: list[int]) -> str:
    *most, last = (str(index + 1) for index in indices)
    return f"{', '.join(most)} and {last}" if most else last


def find_faults(block: np.ndarray) -> list[Fault]:
    """The faults in (frames, mics) of audio as it was recorded."""
    audio, mics = np.array(block.T, np.float32, order="C"), range(block.shape[1])
    bottoms, tops, piles, products = (each.tolist() for each in _survey(audio))
    if invalid := tuple(m for m in mics if not tops[m] - bottoms[m] < 1e15):
        return [Fault("invalid", invalid)]
    if any(not row[0] and not row.any() and np.signbit(row).all() for row in (block[0], block[-1])):
        return []  # a GAP
    if tops == bottoms:
        return [Fault("silent", tuple(mics))]
    powers = [products[m][m] for m in mics]
    heard = sorted(filter(None, powers)) or [0.0]
    alive = [m for m in mics if powers[m] > heard[len(heard) // 2] * 10 ** (-DEAD_DB / 10)]
    least = max(CLIPPED_SHARE * len(block), 8) / 2
    clipped = tuple(
        m for m in alive if piles[m] >= least and _is_clipped(audio[m], bottoms[m], tops[m], least)
    )
    groups: dict[int, set[int]] = {}
    for a, b in combinations(alive, 2):
        if products[b][a] ** 2 > DUPLICATE_CORRELATION**2 * powers[a] * powers[b]:
            groups.setdefault(a, {a}).add(b)
            groups.setdefault(b, {b}).add(a)
    faults = [Fault("dead", tuple(m for m in mics if m not in alive)), Fault("clipped", clipped)]
    copies = sorted({tuple(sorted(group)) for group in groups.values()})
    return [fault for fault in faults if fault.mics] + [Fault("duplicated", g) for g in copies]


@kernel
def _survey(audio: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each channel's extremes and its samples at the commoner; its products with earlier ones."""
    mics, frames = audio.shape
    bottoms, tops, piles = np.empty(mics), np.empty(mics), np.empty(mics)
    detail, products = np.empty((mics, max(frames - 2, 0))), np.zeros((mics, mics))
    for m in range(mics):
        row, own = audio[m], detail[m]
        # As integers in the floats' order, since their comparisons vectorise. NaN is an extreme.
        bits, lowest, highest = row.view(np.int32), np.int32(2**31 - 1), np.int32(-(2**31))
        for n in range(frames):
            rank = np.int32(bits[n] ^ (bits[n] >> 31 & 0x7FFFFFFF))
            lowest, highest = min(lowest, rank), max(highest, rank)
        bottom = np.int32(lowest ^ (lowest >> 31 & 0x7FFFFFFF)).view(np.float32)
        top = np.int32(highest ^ (highest >> 31 & 0x7FFFFFFF)).view(np.float32)
        at_bottom = at_top = 0
        for n in range(frames):
            at_bottom += row[n] == bottom
            at_top += row[n] == top
        bottoms[m], tops[m], piles[m] = bottom, top, max(at_bottom, at_top)
        # The second difference leaves out offset, hum and rumble, which neighbours share anyway.
        for n in range(len(own)):
            own[n] = np.float64(row[n]) + row[n + 2] - 2.0 * row[n + 1]
        for other in range(m + 1):
            summed = 0.0
            for n in range(len(own)):
                summed += own[n] * detail[other, n]
            products[m, other] = summed
    return bottoms, tops, piles, products


def _is_clipped(signal: np.ndarray, bottom: float, top: float, least: float) -> bool:
    """Whether samples pile up at an extreme, whatever its level: gain may follow the clipping."""
    for extreme in (bottom, top):
        at_extreme = signal == extreme
        if np.count_nonzero(at_extreme) < least:
            continue
        # Sound that is not clipped thins out towards its extremes, however coarse its steps are.
        levels, counts = np.unique(np.abs(signal[~at_extreme] - extreme), return_counts=True)
        beside = max(counts[levels <= 0.01 * (top - bottom)].sum(), counts[:3].max())
        is_rest_level = abs(signal.mean() - extreme) < 0.1 * (top - bottom)
        piled = np.count_nonzero(at_extreme)
        if piled > 3 * beside + 2 * np.sqrt(piled) and not is_rest_level:
            return True
    return False
