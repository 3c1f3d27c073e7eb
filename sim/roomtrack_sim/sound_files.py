"""Finding the audio files that a scene names."""

from itertools import islice
from pathlib import Path

from roomtrack.core.errors import InputError
from roomtrack.files.text import resolve_path

MAX_SOUND_FILES = 1000
ENDINGS = (".wav", ".flac", ".ogg", ".mp3", ".aiff")


def sound_files(written: list[str], folder: Path, source: str) -> list[str]:
    """Absolute paths, with each folder replaced by the audio files in it."""
    files: list[str] = []
    for path in (resolve_path(folder, name).absolute() for name in written):
        found = [path]
        if path.is_dir():
            audio = (f for f in path.iterdir() if f.suffix.lower() in ENDINGS and f.name[0] != ".")
            found = sorted(islice(audio, MAX_SOUND_FILES + 1))
            if not 0 < len(found) <= MAX_SOUND_FILES:
                raise InputError(
                    f"{source}: the folder {path} must hold 1 to {MAX_SOUND_FILES} audio files "
                    f"({', '.join(ENDINGS)})."
                )
        elif not path.is_file():
            raise InputError(f"{source}: there is no file {path}. Check the path.")
        files += map(str, found)
    return files
