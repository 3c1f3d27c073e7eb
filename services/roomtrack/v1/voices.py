"""Voices, to and from the wire."""

import numpy as np

from roomtrack.core.voices import VoicePiece, VoiceStep
from roomtrack.v1 import voices_pb2

SHARED_SAMPLE, VOICE_SAMPLE = np.dtype("<f2"), np.dtype("<f4")


def to_piece(piece: VoicePiece) -> voices_pb2.VoicePiece:
    return voices_pb2.VoicePiece(
        **vars(piece) | {"audio": piece.audio.astype(VOICE_SAMPLE).tobytes()}
    )


def from_step(step: voices_pb2.VoiceStep) -> VoiceStep:
    pieces = [
        VoicePiece(
            *(each.time, each.id, np.frombuffer(each.audio, VOICE_SAMPLE).astype(np.float32)),
            *(each.zone or None, each.was or None, each.first, each.last, each.gap),
        )
        for each in step.pieces
    ]
    return VoiceStep(step.time, pieces, step.gap)
