"""Whisper's word errors on separated voices: python -m benchmarks.meeting_words VOICES FOLDER...

VOICES is what `benchmarks.meetings --keep VOICES` left for those folders. It needs
`pip install faster-whisper`, which fetches the model from Hugging Face.

Each true turn of a second or more is transcribed from the talker's separated voice, and from
whichever array's first microphone has the best SDR for it. The reference is model-labelled:
Whisper's transcript of the dry voice. Turns of which it is unsure even there, as in other
languages, are left out. A turn counts at most as many errors as it has words, since Whisper
sometimes repeats itself without end.
"""

import argparse
import re
from collections import Counter
from pathlib import Path

import numpy as np
import soundfile
from faster_whisper import WhisperModel
from scipy.optimize import linear_sum_assignment

from roomtrack import load_room
from roomtrack.core.messages import RATE
from roomtrack.results.speaker_turns import read_turns
from roomtrack.scoring.separation import sdr_db

MARGIN = RATE // 8
LEAST_LOG_PROBABILITY = -0.7


def heard(model: WhisperModel, sound: np.ndarray, start: int, end: int) -> tuple[list[str], float]:
    piece = sound[max(start - MARGIN, 0) : end + MARGIN].astype(np.float32)
    options = {"beam_size": 1, "temperature": 0, "without_timestamps": True, "max_new_tokens": 70}
    options |= {"no_speech_threshold": None, "language": "en"}
    segments = list(model.transcribe(0.5 * piece / (np.abs(piece).max() + 1e-9), **options)[0])
    words = re.findall(r"[\w']+", " ".join(each.text for each in segments).lower())
    return words, min((each.avg_logprob for each in segments), default=-np.inf)


def edits(reference: list[str], words: list[str]) -> int:
    row = list(range(len(words) + 1))
    for count, wanted in enumerate(reference, start=1):
        above, row = row, [count]
        for at, word in enumerate(words):
            row.append(min(above[at] + (word != wanted), above[at + 1] + 1, row[at] + 1))
    return min(row[-1], len(reference))


def errors(model: WhisperModel, folder: Path, voices: Path) -> Counter[str]:
    dry = {file.stem: soundfile.read(file)[0] for file in (folder / "dry").glob("*.flac")}
    raw = [soundfile.read(a.audio[0])[0][:, 0] for a in load_room(folder / "room.toml").arrays]
    separated = [soundfile.read(file)[0] for file in voices.glob("*.flac")]
    long = [turn for turn in read_turns(folder / "truth.rttm") if turn.end - turn.start >= 1]
    turns = [(turn.speaker, int(turn.start * RATE), int(turn.end * RATE)) for turn in long]
    fits = [
        [
            sum(sdr_db(dry[name], sound, *span) for who, *span in turns if who == name)
            for sound in separated
        ]
        for name in dry
    ]
    own = {
        list(dry)[a]: separated[b] for a, b in zip(*linear_sum_assignment(fits, True), strict=True)
    }
    counts: Counter[str] = Counter()
    for name, *span in turns:
        reference, sureness = heard(model, dry[name], *span)
        if sureness >= LEAST_LOG_PROBABILITY:
            best = raw[np.argmax([sdr_db(dry[name], sound, *span) for sound in raw])]
            found = heard(model, own[name], *span)[0] if name in own else []
            counts.update(words=len(reference), separated=edits(reference, found))
            counts.update(raw=edits(reference, heard(model, best, *span)[0]))
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("voices", type=Path)
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--model", default="tiny.en", help="a model's name, or its folder")
    options = parser.parse_args()
    model = WhisperModel(options.model, "cpu", compute_type="int8", cpu_threads=1)
    rooms = {each.name: errors(model, each, options.voices / each.name) for each in options.folders}
    for name, counts in {**rooms, "all": sum(rooms.values(), Counter())}.items():
        raw, separated = counts["raw"] / counts["words"], counts["separated"] / counts["words"]
        print(
            f"{name:<16}{counts['words']:5} words  raw {raw:.3f}  separated {separated:.3f}  "
            f"{1 - separated / raw:.0%} fewer errors"
        )


if __name__ == "__main__":
    main()
