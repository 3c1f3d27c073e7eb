"""Functions of cells."""

import operator
from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from roomtrack.methods.cells.lanes.vectors import (
    COMPLEX,
    FLOATS,
    INT,
    INTS,
    KERNELS_ONLY,
    LANES,
    REAL,
    STRIP,
    TILE,
    Cells,
    CellsType,
    operation,
    reduction,
    register,
)

_HEADROOM = 120  # bits below 1 at which a long product starts


def _intrinsic(name: str, cells: Cells) -> Cells:
    kind = ir.FunctionType(FLOATS, [FLOATS])
    function = cgutils.get_or_insert_function(cells.code.module, kind, f"llvm.{name}.v{LANES}f32")
    return Cells(cells.code, cells.code.call(function, cells.parts))


@operation()
def each(value: Any) -> Cells:
    """The same number in every cell."""
    return value


@operation(vectors=STRIP // LANES)
def strip(value: Any) -> Cells:
    """The same number in every cell of a strip."""
    return value


@operation(vectors=TILE // LANES)
def tile(value: Any) -> Cells:
    return value


@operation(COMPLEX)
def paired(real: Cells, imaginary: Cells) -> Cells:
    return Cells(real.code, *real.parts, *imaginary.parts)


@operation(REAL)
def re(cells: Cells) -> Cells:
    return cells.split()[0]


@operation(REAL)
def im(cells: Cells) -> Cells:
    return cells.split()[1]


@operation()
def conj(cells: Cells) -> Cells:
    return paired(re(cells), -im(cells))


@operation(REAL)
def squared(cells: Cells) -> Cells:
    """Of the magnitude."""
    return reduce(operator.add, (part * part for part in cells.split()))


@operation(REAL)
def sqrt(cells: Cells) -> Cells:
    return _intrinsic("sqrt", cells)


@operation(REAL)
def floor(cells: Cells) -> Cells:
    return _intrinsic("floor", cells)


@operation()
def if_above(cells: Cells, limit: Any, then: Any, otherwise: Any) -> Cells:
    above = cells.code.fcmp_ordered(">", *cells.parts, *limit.parts)
    pairs = zip(then.parts, otherwise.parts, strict=True)
    return Cells(cells.code, *(cells.code.select(above, *pair) for pair in pairs))


@operation(REAL)
def at_least(cells: Cells, limit: Any) -> Cells:
    return if_above(cells, limit, cells, limit)


@operation(REAL)
def at_most(cells: Cells, limit: Any) -> Cells:
    return if_above(limit, cells, cells, limit)


@operation(REAL)
def log(cells: Cells) -> Cells:
    """Of positive numbers, to within 0.001."""
    code, bits = cells.code, cells.code.bitcast(cells.parts[0], INTS)
    fraction, whole = (
        Cells(code, code.sitofp(part, FLOATS)) * 2.0**-23
        for part in (code.and_(bits, INTS(0x7FFFFF)), code.sub(bits, INTS(0x3F800000)))
    )
    return (whole + fraction * (1 - fraction) * (0.42286 - 0.15922 * fraction)) * 0.69314718


@operation(COMPLEX)
def phasor(turns: Cells) -> Cells:
    """exp(2πi·turns) to within 0.0001, from the series of the half angle."""
    half = np.pi * (turns - floor(turns + 0.5))
    square = half * half
    sine = 1 / 120 + square * (-1 / 5040 + square * (1 / 362880))
    sine = half * (1 + square * (-1 / 6 + square * sine))
    cosine = 1 / 24 + square * (-1 / 720 + square * (1 / 40320))
    cosine = 1 + square * (square * cosine - 0.5)
    return paired(1 - 2 * sine * sine, 2 * sine * cosine)


@reduction
def total(cells: Any) -> float:
    summed, code = reduce(operator.add, cells).parts[0], cells[0].code
    for step in (8, 4, 2, 1)[-(LANES.bit_length() - 1) :]:
        swapped = code.shuffle_vector(summed, summed, INTS([n ^ step for n in range(LANES)]))
        summed = code.fadd(summed, swapped)
    return code.extract_element(summed, INT(0))


def joined(low: Cells, high: Cells) -> Cells:
    """All the cells, of two complex strips."""
    raise TypeError(KERNELS_ONLY)


def _join(context: Any, code: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
    low, high = (cgutils.unpack_tuple(code, value) for value in values)
    count = STRIP // LANES
    return cgutils.pack_array(code, low[:count] + high[:count] + low[count:] + high[count:])


register(joined, lambda *_: CellsType(COMPLEX), _join)


def folded(cells: Cells) -> Cells:
    """A strip of numbers from 1 up, multiplied into one vector for `log_of_folded`."""
    raise TypeError(KERNELS_ONLY)


def _fold(context: Any, code: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
    product = FLOATS(2.0**-_HEADROOM)
    for factor in cgutils.unpack_tuple(code, values[0]):
        product = code.fmul(product, factor, flags=["nsz"])  # not to be reordered
    return cgutils.pack_array(code, [product])


register(folded, lambda _: CellsType(REAL, 1), _fold)


@reduction
def log_of_folded(vector: Any) -> float:
    """The sum of the logarithms of two `folded` strips. A lane counts for 168 nats at most."""
    parts = vector[0].split()
    logs = [log(at_most(part, part._operand(2.0**123))) for part in parts]
    return total([logs[0] + logs[1] + 2 * _HEADROOM * np.log(2)])
