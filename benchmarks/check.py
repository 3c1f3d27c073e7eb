"""How often `check` names a mistake and its array: python -m benchmarks.check FOLDER...

Each folder holds a correct room.toml. Every mistake is made once in each, in one array.
"""

import sys
import tempfile
from collections import Counter
from pathlib import Path

from benchmarks.mistakes import MISTAKES, Copy
from roomtrack.core.errors import InputError
from roomtrack.room.file import load_room
from roomtrack.setup.checks.room import check_room


def problems(room_file: Path) -> list[str]:
    try:
        findings = check_room(load_room(room_file), room_file)
    except InputError as error:
        return [str(error)]
    return [str(finding) for finding in findings if finding.is_problem]


def main(folders: list[Path], kinds: list[str]) -> None:
    counts: dict[str, Counter[str]] = {kind: Counter() for kind in ["none", *kinds]}
    for number, folder in enumerate(folders):
        alarms = problems(folder / "room.toml")
        counts["none"].update(made=1, alarm=bool(alarms))
        if alarms:
            print(f"{folder}, false alarm: {alarms}", file=sys.stderr)
        for turn, kind in enumerate(kinds):
            copy, mistake = Copy(folder / "room.toml"), MISTAKES[kind]
            index = (number + turn) % len(copy.names)
            if len(copy.mics[index]) < mistake.least_mics:
                continue
            mistake.make(copy, index)
            with tempfile.TemporaryDirectory() as scratch:
                found = problems(copy.save(Path(scratch)))
            right = bool(found) and all(f"array {copy.names[index]!r}" in each for each in found)
            named = right and any(mistake.word in each for each in found)
            counts[kind].update(made=1, alarm=bool(found), right=right, named=named)
            if not named:
                print(f"{folder}, {kind} in {copy.names[index]}: {found}", file=sys.stderr)
    print(
        "| mistake | rooms | alarm | right array alone | and right cause |\n|---|---|---|---|---|"
    )
    for kind, count in counts.items():
        print(
            f"| {kind} | {count['made']} | {count['alarm']} | {count['right']} | {count['named']} |"
        )


if __name__ == "__main__":
    main([Path(argument) for argument in sys.argv[1:]], list(MISTAKES))
