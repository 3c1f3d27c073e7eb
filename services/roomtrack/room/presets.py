"""The arrays that people own, and simple shapes. Each is flat, about its own origin.

The figures come from ODAS's and Acoular's configuration files and are not checked on hardware.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Preset:
    """Microphone positions, with what is known of the stream that carries them."""

    mics: np.ndarray  # (mics, 3)
    channels: tuple[int, ...] | None = None  # counted from 0
    stream_channels: int | None = None
    rate: int | None = None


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
}
