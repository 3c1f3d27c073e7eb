"""Faults that show in the samples alone: dead, clipped and duplicated channels."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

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
    audio = np.ascontiguousarray(block.T)
    with np.errstate(all="ignore"):
        top, bottom = audio.max(axis=1), audio.min(axis=1)
        if invalid := _indices(~(top - bottom < 1e15)):
            return [Fault("invalid", invalid)]
    if np.signbit(audio[:, [0, -1]]).all(axis=0)[~audio[:, [0, -1]].any(axis=0)].any():
        return []  # a GAP
    if (top == bottom).all():
        return [Fault("silent", tuple(range(len(audio))))]
    # The second difference leaves out offset, hum and rumble, which neighbours share anyway.
    detail = np.diff(audio, 2) / (top - bottom).max()
    products = (detail @ detail.T).astype(float)
    power = products.diagonal()
    typical = np.sort(power[power > 0])[np.count_nonzero(power) // 2] if power.any() else 0.0
    dead = power <= typical * 10 ** (-DEAD_DB / 10)
    clipped = [not dead[m] and _is_clipped(audio[m], bottom[m], top[m]) for m in range(len(audio))]
    alike = products**2 > DUPLICATE_CORRELATION**2 * np.outer(power, power)
    groups = {_indices(row & ~dead) for row in alike[~dead & (alike.sum(axis=1) > 1)]}
    faults = [Fault("dead", _indices(dead)), Fault("clipped", _indices(np.array(clipped)))]
    faults += [Fault("duplicated", group) for group in sorted(groups) if len(group) > 1]
    return [fault for fault in faults if fault.mics]


def _is_clipped(signal: np.ndarray, bottom: float, top: float) -> bool:
    """Whether samples pile up at an extreme, whatever its level: gain may follow the clipping."""
    least = max(CLIPPED_SHARE * len(signal), 8)
    for extreme in (bottom, top):
        at_extreme = signal == extreme
        if np.count_nonzero(at_extreme) < least / 2:
            continue
        # Sound that is not clipped thins out towards its extremes, however coarse its steps are.
        levels, counts = np.unique(np.abs(signal[~at_extreme] - extreme), return_counts=True)
        beside = max(counts[levels <= 0.01 * (top - bottom)].sum(), counts[:3].max())
        is_rest_level = abs(signal.mean() - extreme) < 0.1 * (top - bottom)
        piled = np.count_nonzero(at_extreme)
        if piled > 3 * beside + 2 * np.sqrt(piled) and not is_rest_level:
            return True
    return False


def _indices(mask: np.ndarray) -> tuple[int, ...]:
    return tuple(np.flatnonzero(mask).tolist())
