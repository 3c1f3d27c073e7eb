"""Speed and memory of `diarise` and `separate`: python -m benchmarks.meeting_cost ROOM [MINUTES...]

The commands run as a user's would, start-up included. With MINUTES, the recordings are repeated to
each of those lengths, and peak memory is given against the first.
"""

import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import soundfile

from roomtrack import load_room
from roomtrack.room.writer import write_room


def cost(*arguments: object) -> tuple[float, int]:
    """CPU seconds and peak memory."""
    command = [sys.executable, "-m", "roomtrack_cli", *map(str, arguments)]
    _, status, usage = os.wait4(subprocess.Popen(command, stderr=subprocess.DEVNULL).pid, 0)
    if status:
        sys.exit(f"{' '.join(command)} failed.")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss


def repeated(room_file: Path, minutes: float, folder: Path) -> Path:
    room, arrays = load_room(room_file), []
    first = soundfile.info(room.arrays[0].audio[0])
    for number, array in enumerate(room.arrays):
        sound, rate = soundfile.read(
            array.audio[0], round(first.duration * first.samplerate), fill_value=0
        )
        arrays.append(replace(array, audio=(folder / f"{number}.wav",)))
        with soundfile.SoundFile(arrays[-1].audio[0], "w", rate, sound.shape[1]) as file:
            while (left := round(minutes * 60 * rate) - file.frames) > 0:
                file.write(sound[:left])
    write_room(replace(room, arrays=tuple(arrays)), folder / "room.toml")
    return folder / "room.toml"


def main(room_file: Path, lengths: list[float]) -> None:
    first_peaks: dict[str, int] = {}
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        cost("separate", repeated(room_file, 0.2, folder), "-o", folder / "voices")  # compiles
        for minutes in lengths or [None]:
            room = repeated(room_file, minutes, folder) if minutes else room_file
            seconds = soundfile.info(load_room(room).arrays[0].audio[0]).duration
            for command, output in (("diarise", "turns.rttm"), ("separate", "voices")):
                cpu, peak = cost(command, room, "-o", folder / output)
                growth = peak / first_peaks.setdefault(command, peak)
                print(
                    f"{command:<9}{seconds / 60:5.1f} min  {seconds / cpu:5.1f} times real time  "
                    f"{peak / 1024:5.0f} MiB, {growth:.2f} of the first",
                    flush=True,
                )


if __name__ == "__main__":
    main(Path(sys.argv[1]), [float(minutes) for minutes in sys.argv[2:]])
