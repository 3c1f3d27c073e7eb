"""Microphone positions from the files of other tools."""

import re
from pathlib import Path

import numpy as np

from roomtrack.core.errors import InputError
from roomtrack.core.limits import MAX_CHANNELS, MAX_TEXT_BYTES
from roomtrack.files.table import read_table
from roomtrack.files.text import plain_characters, read_loosely
from roomtrack.room.presets import Preset


def read_geometry(path: Path) -> Preset:
    """An ODAS .cfg, an Acoular .xml, or else a table with the columns x, y and perhaps z."""
    reader = {".cfg": _read_odas, ".xml": _read_acoular}.get(path.suffix.lower(), _read_csv)
    preset = reader(path)
    if not np.isfinite(preset.mics).all():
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
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"{path}: general.mics must list each microphone's `mu = (x, y, z)`, in metres and "
            "with decimal points."
        ) from None
    mapping = config.get("mapping")
    channels = mapping.get("map") if isinstance(mapping, dict) else None
    if channels is None:
        return Preset(mics)
    if not isinstance(channels, list | tuple) or len(channels) != len(mics):
        raise InputError(f"{path}: mapping.map must give a channel for each of general.mics.")
    return Preset(mics, _from_zero(np.array(channels, object), f"{path}: mapping.map"))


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


def _read_csv(path: Path) -> Preset:
    table = read_table(
        path, ("x", "y"), ("z", "channel"), unheaded=("x", "y", "z"), limit=MAX_TEXT_BYTES
    )
    axes = [table.numbers(axis) if axis in table else np.zeros(len(table)) for axis in "xyz"]
    if "channel" not in table:
        return Preset(np.stack(axes, axis=1))
    return Preset(np.stack(axes, axis=1), _from_zero(table.numbers("channel"), f"{path}: channel"))


def _from_zero(channels: np.ndarray, where: str) -> tuple[int, ...]:
    valid = all(channel in range(1, MAX_CHANNELS + 1) for channel in channels)
    if not valid or len(set(channels)) < len(channels):
        raise InputError(f"{where} must hold different whole numbers, counted from 1.")
    return tuple(int(channel) - 1 for channel in channels)
