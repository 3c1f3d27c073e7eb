"""Live captions with speakers: python examples/captions.py [HOST:PORT [WHISPER_MODEL]]

It needs `pip install '.[transcribe]'` and `roomtrack voices`. A listener's token, where one is
needed, comes from $ROOMTRACK_TOKEN.
"""

import os
import sys
import time

import numpy as np
from faster_whisper import WhisperModel

from roomtrack.client import Credentials
from roomtrack.voices_client import hear

RATE = 16_000
SHORTEST, LONGEST = 1, 8  # s of speech in one caption


def main(address="127.0.0.1:7472", model="base"):
    whisper, turns = WhisperModel(model, "cpu", compute_type="int8"), {}

    def caption(speaker):
        pieces = turns.pop(speaker)
        sound = np.concatenate([piece.audio for piece in pieces])
        if len(sound) >= SHORTEST * RATE:
            segments, _ = whisper.transcribe(sound / (abs(sound).max() + 1e-9), "en", beam_size=1)
            began = time.strftime("%H:%M:%S", time.localtime(pieces[0].time))
            print(f"[{began}] speaker {speaker}:{''.join(s.text for s in segments)}", flush=True)

    for step in hear(address, Credentials(token=os.environ.get("ROOMTRACK_TOKEN"))):
        for speaker in list(turns) if step.gap else ():
            caption(speaker)
        for piece in step.pieces:
            turns[piece.id] = [*turns.pop(piece.was or piece.id, []), piece]
            if piece.last or piece.time - turns[piece.id][0].time > LONGEST:
                caption(piece.id)


if __name__ == "__main__":
    main(*sys.argv[1:])
