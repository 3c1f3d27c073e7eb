"""A folder with each person's voice, the turns, and a page on which to hear them."""

import json
import pickle
import tempfile
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np
import soundfile

from roomtrack.core.errors import InputError
from roomtrack.core.messages import RATE
from roomtrack.files.writing import replacing
from roomtrack.meeting.diarisation import Progress, diarise, stage
from roomtrack.meeting.page import page_text
from roomtrack.meeting.result import Meeting, Person
from roomtrack.meeting.unmixing import unmixed
from roomtrack.results.speaker_turns import labels, try_writing, write_json, write_rttm
from roomtrack.room.file import load_room
from roomtrack.room.model import Room

PAGE, RTTM, INDEX = "index.html", "turns.rttm", "turns.json"
DIARISING_SHARE = 0.3  # of the work
LEVEL, HIGHEST_PEAK = 0.06, 0.95  # of full scale: a voice's rms while it speaks, and its peak
SILENCE_SAMPLES = 10 * RATE  # written at a time


def separate(
    room: Room | Meeting | str | Path,
    folder: str | Path,
    *,
    people: int | None = None,
    method: str | None = None,
    settings: Mapping[str, Any] | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Meeting:
    """Write a mono 16 kHz FLAC file for each person, turns.rttm, turns.json and index.html.

    `room` may be what `diarise` returned; otherwise the keywords are passed to it. An earlier run's
    files are replaced, and only once all are written. Other files are never replaced.
    """
    folder = Path(folder)
    earlier = earlier_files(folder)
    if isinstance(room, Meeting):
        meeting, share = room, 0.0
    else:
        room, share = room if isinstance(room, Room) else load_room(room), DIARISING_SHARE
        try_writing(folder)
        report = stage(progress, 0, share)
        meeting = diarise(
            room, people=people, method=method, settings=settings, seed=seed, progress=report
        )
    words = labels(turn.speaker for turn in meeting.turns)
    files = {name: f"{word}.flac" for name, word in words.items()}
    _refuse_replacing(folder, [name for name in files.values() if name not in earlier])
    inputs = {file.resolve() for array in meeting.room.arrays for file in array.audio}
    if clash := [name for name in earlier if (folder / name).resolve() in inputs]:
        raise InputError(
            f"{folder / clash[0]} is an input, and is never overwritten. Choose another folder."
        )
    with ExitStack() as stack:

        def scratch(name: str) -> Path:
            return stack.enter_context(replacing(folder / name))

        voices = {person: scratch(files[person.name]) for person in meeting.people}
        if voices:
            _write_voices(meeting, voices, folder, stage(progress, share, 1))
        with scratch(RTTM).open("w", encoding="utf-8") as file:
            write_rttm(meeting.turns, file, meeting.recording)
        scratch(PAGE).write_text(page_text(meeting, files), encoding="utf-8")
        with scratch(INDEX).open("w", encoding="utf-8") as file:
            write_json(meeting.turns, file, files)
    for name in set(earlier) - set(files.values()):
        # Where case is ignored, an earlier name may be one of the new files.
        if (folder / name).is_file() and not any(
            (folder / name).samefile(folder / f) for f in files.values()
        ):
            (folder / name).unlink()
    return meeting


def earlier_files(folder: Path) -> list[str]:
    """The voices that an earlier run left. A folder that cannot be used is refused."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give the name of a folder to write.")
    try:
        names = json.loads((folder / INDEX).read_bytes())["files"].values()
        return [name for name in names if name == Path(name).name and name.endswith(".flac")]
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        _refuse_replacing(folder, [PAGE, RTTM, INDEX])
        return []


def _refuse_replacing(folder: Path, names: Sequence[str]) -> None:
    for name in names:
        if (folder / name).exists():
            raise InputError(
                f"{folder / name} exists and is not from `roomtrack separate`, so it will not be "
                "replaced. Choose another folder."
            )


def _write_voices(
    meeting: Meeting, paths: Mapping[Person, Path], folder: Path, progress: Progress
) -> None:
    """The pieces wait on disk, since a voice's level is known only once it has all been heard."""
    places: dict[Person, list[int]] = defaultdict(list)
    energies, peaks = dict.fromkeys(paths, 1e-20), dict.fromkeys(paths, 1e-10)
    try:
        with tempfile.TemporaryFile(dir=folder) as store:
            for person, start, sound in unmixed(meeting, progress):
                places[person].append(store.tell())
                pickle.dump((start, sound), store)
                energies[person] += float(sound @ sound)
                peaks[person] = max(peaks[person], float(np.abs(sound).max()))
            for person, path in paths.items():
                rms = (energies[person] / (person.seconds * RATE)) ** 0.5
                gain = min(LEVEL / rms, HIGHEST_PEAK / peaks[person])
                _write_voice(path, store, places[person], gain, round(meeting.seconds * RATE))
    except soundfile.LibsndfileError as error:
        raise InputError(f"{folder}: {error.error_string} Is the disk full?") from None
    except OSError as error:
        raise InputError(
            f"{folder}: {error.strerror}. Make room, or choose another folder."
        ) from None


def _write_voice(
    path: Path, store: IO[bytes], places: Sequence[int], gain: float, samples: int
) -> None:
    with soundfile.SoundFile(path, "w", RATE, 1, "PCM_16", format="FLAC") as file:
        held, written = np.zeros(0, np.float32), 0  # a piece's end waits for the next one's start

        def write_until(end: int) -> np.ndarray:
            end = min(end, samples)
            for at in range(written, end, SILENCE_SAMPLES):
                count = min(SILENCE_SAMPLES, end - at)
                block = held[at - written :][:count]
                file.write(np.pad(block, (0, count - len(block))))
            return held[max(end - written, 0) :]

        for place in places:
            store.seek(place)
            start, sound = pickle.load(store)
            tail, written = write_until(start), start
            held = np.pad(gain * sound, (0, max(len(tail) - len(sound), 0)))
            held[: len(tail)] += tail
        write_until(samples)
    # libsndfile says nothing if the disk fills while it closes the file.
    with soundfile.SoundFile(path) as file:
        file.seek(samples - 1)
        if file.frames != samples or not len(file.read(1)):
            raise InputError(f"{path.parent}: a voice was cut short. Is the disk full?")
