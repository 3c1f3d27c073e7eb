"""Who is speaking where in a room. The names in `__all__` are the public Python interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from roomtrack.core.errors import InputError
    from roomtrack.core.messages import Direction, Slot, Track
    from roomtrack.core.settings import Settings
    from roomtrack.meeting.diarisation import diarise
    from roomtrack.meeting.live import LiveVoices
    from roomtrack.meeting.separation import separate
    from roomtrack.meeting.words.transcription import transcribe
    from roomtrack.methods.base import Method
    from roomtrack.pipeline.blocks import Pipeline
    from roomtrack.pipeline.recordings import track
    from roomtrack.room.file import load_room

__version__ = "0.3.0"

__all__ = [
    "Direction",
    "InputError",
    "LiveVoices",
    "Method",
    "Pipeline",
    "Settings",
    "Slot",
    "Track",
    "diarise",
    "load_room",
    "separate",
    "track",
    "transcribe",
]

_HOMES = {
    "Direction": "core.messages",
    "InputError": "core.errors",
    "LiveVoices": "meeting.live",
    "Method": "methods.base",
    "Pipeline": "pipeline.blocks",
    "Settings": "core.settings",
    "Slot": "core.messages",
    "Track": "core.messages",
    "diarise": "meeting.diarisation",
    "load_room": "room.file",
    "separate": "meeting.separation",
    "track": "pipeline.recordings",
    "transcribe": "meeting.words.transcription",
}


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `roomtrack --help` does not wait for numpy.
    if name not in _HOMES:
        raise AttributeError(f"module 'roomtrack' has no attribute {name!r}")
    return getattr(import_module(f"roomtrack.{_HOMES[name]}"), name)
