"""The arrays that people own, and simple shapes. Each is flat, about its own origin.

The figures come from ODAS's, Acoular's and makers' files, and are not checked on hardware.
"""

import re
from dataclasses import dataclass
from difflib import SequenceMatcher

import numpy as np

from roomtrack.core.errors import InputError


@dataclass(frozen=True, eq=False)
class Preset:
    """Microphone positions, with what is known of the stream that carries them."""

    mics: np.ndarray  # (mics, 3)
    channels: tuple[int, ...] | None = None  # counted from 0
    stream_channels: int | None = None
    rate: int | None = None
    pcm_format: str | None = None  # of audio without a header


def ring(
    count: int,
    radius: float,
    *,
    centre_mic: bool = False,
    first_deg: float = 0.0,
    clockwise: bool = False,
) -> np.ndarray:
    """`count` microphones on a circle, after one at the centre if asked."""
    angles = np.radians(first_deg + (-360 if clockwise else 360) * np.arange(count) / count)
    mics = radius * np.stack([np.cos(angles), np.sin(angles), np.zeros(count)], axis=1)
    return np.vstack([np.zeros(3), mics]) if centre_mic else mics


def line(count: int, spacing: float) -> np.ndarray:
    """Microphones in order along +x."""
    return np.outer(spacing * (np.arange(count) - (count - 1) / 2), [1.0, 0.0, 0.0])


def _millimetres(*points: tuple[float, float]) -> np.ndarray:
    return np.array([(x / 1000, y / 1000, 0.0) for x, y in points])


_UMA_16 = _millimetres(
    *((21, -63), (63, -63), (21, -21), (63, -21), (21, 21), (63, 21), (21, 63), (63, 63)),
    *((-63, 63), (-21, 63), (-63, 21), (-21, 21), (-63, -21), (-21, -21), (-63, -63), (-21, -63)),
)

MODELS = {
    "respeaker-usb-4": Preset(ring(4, 0.032, first_deg=180), (1, 2, 3, 4), 6, 16_000),
    "respeaker-4-hat": Preset(ring(4, 0.0405, first_deg=180, clockwise=True), None, 4, 16_000),
    "respeaker-6": Preset(ring(6, 0.0463, first_deg=120), tuple(range(6)), 8, 16_000),
    "minidsp-uma-8": Preset(
        ring(6, 0.043, centre_mic=True, first_deg=90, clockwise=True), tuple(range(7)), 8, 48_000
    ),
    "minidsp-uma-16": Preset(_UMA_16, None, 16),
    "matrix-creator": Preset(ring(8, 0.0525, first_deg=-67.5, clockwise=True), None, 8, 48_000),
    "matrix-voice": Preset(
        ring(7, 0.0383, centre_mic=True, first_deg=174.6, clockwise=True), None, 8, 48_000
    ),
    "ps-eye": Preset(_millimetres((0, -30), (0, 10), (0, -10), (0, 30)), None, 4),
    "respeaker-xvf3800": Preset(
        _millimetres((33, -33), (33, 33), (-33, 33), (-33, -33)), (2, 3, 4, 5), 6, 16_000
    ),
    "azure-kinect": Preset(ring(6, 0.04, centre_mic=True, clockwise=True), None, 7, 48_000),
}


def model_named(name: str) -> str:
    """The key in MODELS, whatever the name's case, spaces and hyphens."""
    squeezed = {_squeezed(key): key for key in MODELS}
    wanted = _squeezed(name)
    if wanted in squeezed:
        return squeezed[wanted]
    # A neighbouring number or word is another device, whose geometry would be silently wrong.
    meant = [key for short, key in squeezed.items() if _is_slip_of(wanted, short, key)]
    advice = f"Did you mean {meant[0]!r}?" if len(meant) == 1 else ""
    choices = f"The models are {', '.join(MODELS)}. Describe another with `mics` or `shape`."
    raise InputError(f"unknown model {name!r}. {advice or choices}")


def _squeezed(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _is_slip_of(wanted: str, short: str, key: str) -> bool:
    """Whether only the maker's name is left out, or a letter or so is mistyped."""
    if wanted == _squeezed(key.partition("-")[2]):
        return len(wanted) > 3 and any(map(str.isdigit, wanted))
    edits = [op for op in SequenceMatcher(None, wanted, short).get_opcodes() if op[0] != "equal"]
    letters = sum(max(a_end - a, b_end - b) for _, a, a_end, b, b_end in edits)
    digits = [re.findall(r"\d+", each) for each in (wanted, short)]
    return letters <= (2 if len(wanted) == len(short) else 1) and digits[0] == digits[1]
