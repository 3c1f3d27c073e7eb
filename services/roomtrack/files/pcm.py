"""Raw interleaved PCM."""

import numpy as np

from roomtrack.core.errors import InputError, suggest

# Each format's bytes per sample, the type it is read as, and its full scale in that type.
FORMATS = {
    "u8": (1, "u1", 2.0**7),
    "s8": (1, "i1", 2.0**7),
    "s16le": (2, "<i2", 2.0**15),
    "s16be": (2, ">i2", 2.0**15),
    "s24le": (3, "<i4", 2.0**31),  # packed
    "s24_32le": (4, "<i4", 2.0**31),  # in the low three bytes of four
    "s32le": (4, "<i4", 2.0**31),  # also 24 bits in the high three
    "f32le": (4, "<f4", 1.0),
    "f64le": (8, "<f8", 1.0),
}
_ALSA_NAMES = {
    "s16_le": "s16le",
    "s16_be": "s16be",
    "s24_3le": "s24le",
    "s24_le": "s24_32le",
    "s32_le": "s32le",
    "float_le": "f32le",
    "float64_le": "f64le",
}


def format_named(name: str) -> str:
    """The key in FORMATS of a format as ffmpeg, PulseAudio or ALSA spells it."""
    key = name.strip().lower().replace("-", "_")
    key = _ALSA_NAMES.get(key, key)
    if key not in FORMATS:
        raise InputError(f"unknown raw PCM format {name!r}. {suggest(key, FORMATS)}")
    return key


class PcmDecoder:
    """Turns bytes, cut anywhere, into float32 (frames, channels) with a full scale of 1."""

    def __init__(self, pcm_format: str, channels: int) -> None:
        self._format, self._channels = format_named(pcm_format), channels
        self.frame_bytes = FORMATS[self._format][0] * channels
        self._held = b""

    def push(self, data: bytes) -> np.ndarray:
        data = self._held + data
        whole = len(data) - len(data) % self.frame_bytes
        self._held = data[whole:]
        width, dtype, full_scale = FORMATS[self._format]
        octets = np.frombuffer(data, np.uint8, whole).reshape(-1, width)
        if self._format.startswith("s24"):
            # Moving the three bytes to the top extends the sign, whatever the padding held.
            octets = np.pad(octets[:, :3], ((0, 0), (1, 0)))
        with np.errstate(over="ignore", invalid="ignore"):
            samples = octets.view(dtype).astype(np.float32).reshape(-1, self._channels)
            if self._format == "u8":
                samples -= 128
            samples *= np.float32(1 / full_scale)
        return samples
