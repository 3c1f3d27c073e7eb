"""Arithmetic on all the cells at once, inside kernels.

In a kernel a `Cells` value is a few LLVM vectors, and so can stay in registers. A loop over the
cells would instead go through memory, and fall back to scalars wherever the compiler cannot prove
that two rows of an array are apart. The code here runs while a kernel compiles, and emits its
instructions; it cannot be called from Python.

Most processors have registers for only one real value of all the cells. A loop that sums more takes
the cells in *strips*, or for four sums in *tiles*. Each mixes only with its like and with numbers.
"""

from roomtrack.methods.cells.lanes.arithmetic import (
    at_least,
    at_most,
    conj,
    each,
    floor,
    folded,
    if_above,
    im,
    joined,
    log,
    log_of_folded,
    paired,
    phasor,
    re,
    sqrt,
    squared,
    strip,
    tile,
    total,
)
from roomtrack.methods.cells.lanes.memory import (
    aligned,
    complex_at,
    complex_strip_at,
    put,
    real_at,
    squared_sums,
    strip_at,
    tile_at,
    transpose,
    vector_at,
)
from roomtrack.methods.cells.lanes.vectors import LANES, STRIP, TILE, Cells

__all__ = [
    "LANES",
    "STRIP",
    "TILE",
    "Cells",
    "aligned",
    "at_least",
    "at_most",
    "complex_at",
    "complex_strip_at",
    "conj",
    "each",
    "floor",
    "folded",
    "if_above",
    "im",
    "joined",
    "log",
    "log_of_folded",
    "paired",
    "phasor",
    "put",
    "re",
    "real_at",
    "sqrt",
    "squared",
    "squared_sums",
    "strip",
    "strip_at",
    "tile",
    "tile_at",
    "total",
    "transpose",
    "vector_at",
]
