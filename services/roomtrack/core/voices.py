"""What live separation gives, from a Pipeline or from the voices service."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class VoicePiece:
    """The next part of one talker's turn."""

    time: float  # of its first sample, on the clock of the tracks
    id: int
    audio: np.ndarray  # mono float32 at 16 kHz, at the microphones' own level
    zone: str | None = None
    was: int | None = None  # the id that this turn had until now, if the tracker has changed it
    first: bool = False  # of its turn
    last: bool = False
    gap: bool = False  # some of the turn is missing before it


@dataclass(frozen=True)
class VoiceStep:
    """What the voices service gives five times a second."""

    time: float  # of the newest tracks
    pieces: Sequence[VoicePiece]  # at most one for each turn
    gap: bool = False  # sound was lost before it, so some turns may never get their last piece
