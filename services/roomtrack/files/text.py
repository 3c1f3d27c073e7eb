"""Reading the text files that people write, however their editor saved them."""

import codecs
import logging
import os
import re
import tomllib
import unicodedata
from fnmatch import fnmatchcase
from pathlib import Path, PureWindowsPath
from typing import Any

from roomtrack.core.errors import InputError
from roomtrack.core.limits import MAX_TEXT_BYTES

log = logging.getLogger(__name__)

_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNDECODED = re.compile("[\udc80-\udcff]")
_FENCE = re.compile(r"^[ \t]*```.*$", re.MULTILINE)
_TOML_TOKEN = re.compile(
    r"""(?P<verbatim>\"{3}[\s\S]*?(?:\"{3,5}|\Z)|'{3}[\s\S]*?(?:'{3,5}|\Z)|'[^'\n]*'?)
      | (?P<string>"(?:[^"\\\n]|\\.)*"?)
      | [“”„](?P<curly>[^“”"\n]*)[“”"]
      | (?P<comment>\#.*)
      | [^"'“”„\#]+""",
    re.VERBOSE,
)
_MEANT_ESCAPE = re.compile(r'\\(?:["\\]|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})')


def read_text(path: Path, limit: int = MAX_TEXT_BYTES) -> str:
    """The text of a Unicode file of at most `limit` bytes, composed (NFC), with \\n line ends."""
    return require_unicode(read_loosely(path, limit), path)


def read_loosely(path: Path, limit: int = MAX_TEXT_BYTES) -> str:
    """As `read_text`, but bytes of a legacy code page are kept for `require_unicode` to find.

    That way an accent in a comment or an unused column does no harm.
    """
    try:
        with path.open("rb") as file:
            data = b"" if (size := path.stat().st_size) > limit else file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    if max(size, len(data)) > limit:
        raise InputError(f"{path} is over the limit of {limit >> 20} MiB. Is it the right file?")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"{\\rtf")):
        raise InputError(f"{path} is a workbook or document. Save it as CSV or plain text.")
    if data.startswith((b"RIFF", b"RF64", b"fLaC")):
        raise InputError(f"{path} is audio, not text. Name it in a room file: `roomtrack init`.")
    encoding = _encoding_of(data)
    try:
        text = data.decode(encoding, "surrogateescape" if encoding == "utf-8" else "strict")
    except UnicodeDecodeError:
        raise InputError(f"{path} is damaged {encoding.upper()} text. Save it as UTF-8.") from None
    text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
    if not text.strip():
        raise InputError(f"{path} is empty. Save or export it again.")
    return unicodedata.normalize("NFC", _FENCE.sub("", text) if "```" in text else text)


def require_unicode(text: str, path: Path, first_line: int = 1) -> str:
    """Refuse text in a legacy code page, since nothing in a file tells which page it is."""
    if found := _UNDECODED.search(text):
        line = first_line + text.count("\n", 0, found.start())
        raise InputError(f"{path}, line {line}: the encoding is not UTF-8. Save the file as UTF-8.")
    return text


def _encoding_of(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > len(head) / 4:
            return encoding
    return "utf-8"


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file's tables. Bare keys come back in lower case."""
    return parse_toml(read_loosely(path), path)


def parse_toml(text: str, path: Path) -> dict[str, Any]:
    text = require_unicode(_TOML_TOKEN.sub(_tidy_token, text), path)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} is not valid TOML: its brackets nest too deeply.") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_toml_hint(text, error)}") from None


def _tidy_token(token: re.Match[str]) -> str:
    if token["verbatim"]:
        return token[0]
    if token["comment"]:
        return ""
    if token["string"] or token["curly"] is not None:
        string = token["string"] or f'"{token["curly"]}"'
        # No value needs a tab or a line break, so "takes\new.wav" is a Windows path.
        is_path = "\\" in _MEANT_ESCAPE.sub("", string)
        return string.replace("\\", "\\\\") if is_path else string
    return plain_characters(token[0]).lower()


def plain_characters(text: str) -> str:
    """Undo typography: no-break spaces, full-width digits and the many minus signs."""
    if text.isascii():
        return text
    return re.sub("[−–‐]", "-", unicodedata.normalize("NFKC", text)).replace("\u200b", "")


def _toml_hint(text: str, error: ValueError) -> str:
    found = re.search(r"at line (\d+)", str(error))
    if not found:
        return ""
    line = text.split("\n")[int(found[1]) - 1].strip()
    hint = f" The line is {line[:80]!r}."
    if ";" in line or re.search(r"=\s*-?\d+,\d", line):
        return f"{hint} Write decimals with a point and lists with commas: [1.5, 2.0]."
    if re.search(r"=\s*[^\W\d]", line):
        return f"{hint} Put text in quotes."
    if "overwrite" in str(error) or "twice" in str(error):
        return f"{hint} Give each key once, and start each array with [[arrays]]."
    return hint


def resolve_path(folder: Path, written: str) -> Path:
    """The file meant by a path in a text file in `folder`, which may come from another system.

    Backslashes, letter case and the composition of accents may differ from the disk's. Where
    nothing matches, the result is the path as written, so that opening it names that.
    """
    if not written.strip() or "\0" in written:
        raise InputError(f"{written!r} is not a file name. Give a path relative to {folder}.")
    path = Path(written.strip().replace("\\", "/"))
    try:
        path = folder / path.expanduser()
        if found := _on_disk(path):
            return found
        windows = PureWindowsPath(written.strip())
        for first in range(1, len(windows.parts)) if windows.drive else ():
            if found := _on_disk(folder.joinpath(*windows.parts[first:])):
                log.warning("%s is not on this machine, so %s is used.", written, found)
                return found
    except (OSError, RuntimeError, UnicodeError) as error:
        raise InputError(f"{written[:200]!r} cannot be a file name here: {error}") from None
    return path


def resolve_paths(folder: Path, written: str) -> list[Path]:
    """As `resolve_path`, but a pattern with *, ? or [] gives every match, in natural order."""
    path = resolve_path(folder, written)
    if not is_pattern(written) or os.path.lexists(path):
        return [path]
    pattern = Path(written.strip().replace("\\", "/")).expanduser()
    matches = [folder / pattern.anchor]
    for part in pattern.parts[bool(pattern.anchor) :]:
        matches = [each for parent in matches for each in _matching(parent, part)]
    return sorted(filter(Path.is_file, matches), key=natural_key) or [path]


def is_pattern(name: str) -> bool:
    return any(mark in name for mark in "*?[")


def natural_key(path: Path) -> list[list[str | int]]:
    """Puts take.wav before take-2.wav, and that before take-10.wav."""
    names = (*path.parent.parts, path.stem, path.suffix)
    pieces = (re.split(r"(\d{1,100})", _folded(name)) for name in names)
    return [[int(text) if k % 2 else text for k, text in enumerate(each)] for each in pieces]


def _matching(folder: Path, pattern: str) -> list[Path]:
    if found := _on_disk(folder / pattern):
        return [found]
    # macOS leaves a hidden ._NAME beside each file on a recorder's card.
    entries = [e for e in folder.iterdir() if e.name[0] != "."] if folder.is_dir() else []
    return [entry for entry in entries if fnmatchcase(_folded(entry.name), _folded(pattern))]


def _on_disk(path: Path) -> Path | None:
    if path.exists():
        return path
    parent = _on_disk(path.parent) if path.parent != path else None
    if parent is None or not parent.is_dir():
        return None
    wanted = _folded(path.name)
    matches = [entry for entry in parent.iterdir() if _folded(entry.name) == wanted]
    return matches[0] if len(matches) == 1 else None


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
