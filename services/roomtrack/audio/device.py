"""Sound cards, through PortAudio."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from types import ModuleType

import numpy as np

from roomtrack.core.errors import InputError
from roomtrack.room.model import MicArray

log = logging.getLogger(__name__)

BUFFER = 0.2  # s; large enough for a busy machine, and it adds no delay to a prompt reader


@dataclass(frozen=True)
class Device:
    index: int
    name: str
    channels: int
    rate: int  # its default, in Hz


def input_devices() -> list[Device]:
    return [
        Device(index, info["name"], info["max_input_channels"], round(info["default_samplerate"]))
        for index, info in enumerate(_portaudio().query_devices())
        if info["max_input_channels"]
    ]


def find_device(wanted: str) -> Device:
    """By index, by name, or by a part of the name that only one device has."""
    devices = input_devices()
    matches = [device for device in devices if wanted in (device.name, str(device.index))] or [
        device for device in devices if wanted.casefold() in device.name.casefold()
    ]
    if len(matches) == 1:
        return matches[0]
    names = "; ".join(f"{device.index}: {device.name}" for device in matches or devices)
    if matches:
        raise InputError(f"several sound cards match {wanted!r} ({names}). Give more of the name.")
    raise InputError(
        f"no sound card matches {wanted!r}. It may be unplugged or in use; "
        f"`roomtrack devices` finds {names or 'none'}."
    )


def record(array: MicArray, block_seconds: float) -> Iterator[tuple[np.ndarray, int]]:
    """Blocks of float32 (frames, mics) from the array's device, each with the sample rate."""
    portaudio, device = _portaudio(), find_device(array.device or "default")
    rate, channels = array.rate or device.rate, min(array.expected_channels, device.channels)
    picked = array.pick_channels(channels, f"sound card {device.name!r}")
    frames, overflowed_before = round(block_seconds * rate), False
    try:
        with portaudio.InputStream(
            rate, frames, device.index, channels, "float32", latency=BUFFER
        ) as stream:
            while True:
                block, overflowed = stream.read(frames)
                if overflowed and not overflowed_before:
                    log.warning("sound card %r lost audio, being read too late.", device.name)
                overflowed_before = overflowed
                yield block[:, picked], rate
    except portaudio.PortAudioError as error:
        raise InputError(
            f"sound card {device.name!r} cannot record {channels} channels at {rate} Hz "
            f"({error.args[0]}). Check its cable, and the `rate` and `stream_channels` of array "
            f"{array.name!r}."
        ) from None


def _portaudio() -> ModuleType:
    try:
        import sounddevice
    except OSError:
        raise InputError(
            "sound cards need the PortAudio library. On Debian or Ubuntu: "
            "`sudo apt install libportaudio2`."
        ) from None
    return sounddevice
