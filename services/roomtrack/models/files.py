"""The model file: named float32 arrays in an .npz, with a header that says what they are for."""

import hashlib
import json
from collections import namedtuple
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias
from zipfile import BadZipFile

import numpy as np

from roomtrack.core.errors import InputError
from roomtrack.files.writing import replacing

FORMAT = 1
PACKAGED = Path(__file__).with_name("packaged")

Weights: TypeAlias = Mapping[str, Any]
"""Arrays by name: numpy's when a model runs, and JAX's while it is fitted."""


def names(*fields: str) -> Any:
    """Indices that kernels read by name, as in `cues[CUE.above_noise]`. `_fields` lists them."""
    return namedtuple("Names", fields)(*range(len(fields)))


@dataclass(frozen=True, eq=False)
class Specification:
    """What the code expects of a model. The version rises when an input changes its meaning."""

    name: str
    shapes: Mapping[str, tuple[int, ...]]
    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()
    version: int = field(default=1, kw_only=True)

    def header(self) -> dict[str, Any]:
        shapes = {name: list(shape) for name, shape in self.shapes.items()}
        named = {"inputs": list(self.inputs), "outputs": list(self.outputs), "shapes": shapes}
        return {"format": FORMAT, "name": self.name, "version": self.version, **named}

    def path(self, folder: str | Path | None) -> Path:
        return Path(folder or PACKAGED, f"{self.name}.npz")


def digest(*models: Weights) -> str:
    parts = (np.float32(each[name]).tobytes() for each in models for name in sorted(each))
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]


def save_model(specification: Specification, weights: Weights, folder: Path) -> None:
    arrays: dict[str, Any] = {name: np.asarray(weights[name], "f") for name in specification.shapes}
    header = json.dumps({**specification.header(), "digest": digest(arrays)})
    with replacing(specification.path(folder)) as scratch, scratch.open("wb") as file:
        np.savez(file, header=header, **arrays)


def load_model(specification: Specification, folder: str | Path | None = None) -> Weights:
    """From a folder that `roomtrack fit` wrote, or else the packaged one."""
    path = specification.path(folder)
    try:
        return _load(specification, path, path.stat().st_mtime_ns)
    except FileNotFoundError:
        raise InputError(
            f"models: there is no {path}. Name a folder that `roomtrack fit` has finished."
        ) from None
    except (OSError, ValueError, KeyError, EOFError, TypeError, BadZipFile) as error:
        raise InputError(
            f"{path} cannot be used ({error}). Run `roomtrack fit` with this release."
        ) from None


@cache
def _load(specification: Specification, path: Path, _changed_at: int) -> Weights:
    with np.load(path) as file:
        weights = dict(file)
    header = json.loads(str(weights.pop("header")))
    header["shapes"] = {name: list(array.shape) for name, array in weights.items()}
    for key, expected in {**specification.header(), "digest": digest(weights)}.items():
        if header[key] != expected:
            raise ValueError("it is damaged" if key == "digest" else f"wrong {key} for this code")
    return weights


def specification_of(name: str, numbers: Any) -> Specification:
    """That of a model which holds a NamedTuple of tuned numbers."""
    return Specification(name, dict.fromkeys(numbers._fields, ()))


def residual_shapes(inputs: int, units: int, layers: int) -> dict[str, tuple[int, ...]]:
    """Of a network with one output, whose middle layers each see three sets of its units."""
    middle = {f"layer{number}": (3 * units + 1, units) for number in range(1, layers + 1)}
    return {"first": (inputs + 1, units), **middle, "output": (units + 1, 1)}


def as_floats(weights: Weights) -> dict[str, float]:
    return {name: float(value) for name, value in weights.items()}
