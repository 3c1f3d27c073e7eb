"""Diarisation and separation of rooms with known truth: python -m benchmarks.meetings FOLDER...

Each folder holds room.toml, truth.rttm and dry/, as `roomtrack simulate` writes them. Folders whose
names differ only in a final number are averaged.
"""

import argparse
import tempfile
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile

from roomtrack import diarise, load_room, separate
from roomtrack.results.speaker_turns import read_turns
from roomtrack.scoring.diarisation import diarisation_figures
from roomtrack.scoring.separation import separation_figures


def measured(folder: Path, first_array: bool, voices: Path | None) -> dict[str, float]:
    room, truth = load_room(folder / "room.toml"), read_turns(folder / "truth.rttm")
    room = replace(room, arrays=room.arrays[:1]) if first_array else room
    meeting = diarise(room)
    figures = diarisation_figures(truth, meeting.turns)
    figures["right_count"] = figures["people"] == figures["people_found"]
    if voices:
        separate(meeting, voices)
        dry = {file.stem: soundfile.read(file)[0] for file in (folder / "dry").glob("*.flac")}
        separated = [soundfile.read(file)[0] for file in voices.glob("*.flac")]
        microphones = [soundfile.read(array.audio[0])[0][:, 0] for array in room.arrays]
        figures |= separation_figures(truth, dry, separated, microphones)
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--first-array", action="store_true", help="use no other array")
    parser.add_argument("--no-voices", action="store_true", help="only diarise")
    parser.add_argument("--keep", type=Path, help="leave each room's voices in a folder under this")
    options = parser.parse_args()
    kinds = defaultdict(list)
    with tempfile.TemporaryDirectory() as scratch:
        for folder in options.folders:
            voices = None if options.no_voices else Path(options.keep or scratch, folder.name)
            figures = measured(folder, options.first_array, voices)
            kinds[folder.name.rstrip("0123456789").rstrip("-_")].append(figures)
            show(folder.name, [figures])
    print()
    for kind, rooms in {**kinds, "all": [each for own in kinds.values() for each in own]}.items():
        show(f"{kind} ({len(rooms)})", rooms)


def show(name: str, rooms: list[dict[str, float]]) -> None:
    means = (f"{key} {np.mean([each[key] for each in rooms]):.3f}" for key in rooms[0])
    print(f"{name:<16}", *means, sep="  ", flush=True)


if __name__ == "__main__":
    main()
