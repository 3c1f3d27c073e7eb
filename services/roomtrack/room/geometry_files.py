"""Microphone positions from the files of other tools."""

import re
from collections.abc import Container
from functools import lru_cache
from pathlib import Path

import numpy as np

from roomtrack.core.errors import InputError
from roomtrack.core.limits import MAX_ARRAYS, MAX_CHANNELS, MAX_RATE, MAX_TEXT_BYTES, MIN_RATE
from roomtrack.files.table import read_table
from roomtrack.files.text import plain_characters, read_loosely
from roomtrack.room.geometry_data import nested_table, npy_table
from roomtrack.room.geometry_tables import from_zero, interpret
from roomtrack.room.presets import Preset

LONGEST = 1e7  # wide, so that a wrong unit can be named
_ODAS_FORMATS = {8: "s8", 16: "s16le", 24: "s24le", 32: "s32le"}
_ODAS_STREAM: dict[str, Container[float]] = {
    "nChannels": range(1, MAX_CHANNELS + 1),
    "fS": range(MIN_RATE, MAX_RATE + 1),
    "nBits": _ODAS_FORMATS,
}


def read_geometry(path: Path) -> Preset:
    """By its ending an ODAS .cfg, an Acoular .xml, JSON, YAML or .npy, and otherwise a table."""
    try:
        status = path.stat()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    return _read_once(path, status.st_mtime_ns, status.st_size)


@lru_cache(maxsize=MAX_ARRAYS)
def _read_once(path: Path, *_version: int) -> Preset:
    """So that a doubt about the file is voiced once."""
    ending = path.suffix.lower()
    if reader := {".cfg": _read_odas, ".xml": _read_acoular}.get(ending):
        preset = reader(path)
    elif ending == ".npy":
        preset = interpret(npy_table(path))
    elif ending in (".json", ".yaml", ".yml") or read_loosely(path).lstrip()[0] in "[{":
        preset = interpret(nested_table(path))
    else:
        preset = interpret(read_table(path, ("x", "y"), None, unheaded=True, limit=MAX_TEXT_BYTES))
    if not (np.abs(preset.mics) <= LONGEST).all():
        raise InputError(f"{path}: a microphone's position is not finite. Write it in metres.")
    return preset


def _read_odas(path: Path) -> Preset:
    import libconf

    text = plain_characters(read_loosely(path)).lower()
    if re.search(r"^\s*@include", text, re.MULTILINE):
        raise InputError(f"{path}: @include is not followed. Paste the included text in.")
    # ODAS's own files sign their numbers, and libconf reads no "+" before a whole one.
    text = re.sub(r"(?<![\w.])\+(?=[\d.])", "", text)
    try:
        config = libconf.loads(text)
    except (libconf.ConfigParseError, ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a valid ODAS configuration: {error}") from None
    try:
        mics = np.array([mic["mu"] for mic in config["general"]["mics"]], float)
        mics = mics.reshape(len(mics), 3)
    except (KeyError, TypeError, ValueError, OverflowError):
        raise InputError(
            f"{path}: general.mics must list each microphone's `mu = (x, y, z)`, in metres and "
            "with decimal points."
        ) from None
    mapping = config.get("mapping")
    listed = mapping.get("map") if isinstance(mapping, dict) else None
    channels = None
    if listed is not None:
        if not isinstance(listed, list | tuple) or len(listed) != len(mics):
            raise InputError(f"{path}: mapping.map must give a channel for each of general.mics.")
        channels = from_zero(listed, f"{path}: mapping.map")
    raw = config["raw"] if isinstance(config.get("raw"), dict) else {}
    for key, allowed in _ODAS_STREAM.items():
        value = raw.get(key.lower())
        if value is not None and not (isinstance(value, int | float) and value in allowed):
            raise InputError(f"{path}: raw.{key} cannot be {value!r:.40}. Give the stream's own.")
    count, rate, bits = (int(raw.get(key.lower(), 0)) or None for key in _ODAS_STREAM)
    if count and max(channels or [len(mics) - 1]) >= count:
        raise InputError(f"{path}: raw.nChannels is {count}, too few for mapping.map. Correct one.")
    return Preset(mics, channels, count, rate, _ODAS_FORMATS.get(bits or 0))


def _read_acoular(path: Path) -> Preset:
    from defusedxml import DefusedXmlException, ElementTree

    # The text is decoded already, and names in a legacy code page do not matter here.
    text = read_loosely(path).encode(errors="replace").decode()
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))
    except (ElementTree.ParseError, DefusedXmlException) as error:
        raise InputError(f"{path} is not valid XML: {error}") from None
    mics = []
    for element in root.iter():
        if element.tag.rpartition("}")[2].lower() == "pos":
            values = {key.lower(): "".join(value.split()) for key, value in element.items()}
            try:
                mics.append([float(plain_characters(values[k]).replace(",", ".")) for k in "xyz"])
            except (KeyError, ValueError):
                raise InputError(
                    f"{path}: <pos> number {len(mics) + 1} needs x, y and z as numbers, in metres."
                ) from None
    if not mics:
        raise InputError(f'{path} has no <pos x="" y="" z=""/>. Is it an Acoular geometry?')
    return Preset(np.array(mics))
