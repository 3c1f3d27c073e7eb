"""The networks' weights, which the scripts in `tools/fitting` write."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from roomtrack.methods.cells.lanes import aligned

FOLDER = Path(__file__).parent


@cache
def layers(network: str) -> Any:
    """A tuple of the layers, each (inputs + 1, outputs), with its bias in the last row."""
    with np.load(FOLDER / f"{network}.npz") as stored:
        return tuple(aligned(stored[name].astype(np.float32)) for name in stored.files)
