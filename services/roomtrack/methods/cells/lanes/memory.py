"""Cells read from arrays, and written to them."""

from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from roomtrack.methods.cells.lanes.arithmetic import squared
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
    VECTORS,
    Cells,
    CellsType,
    register,
)

_CACHE_LINE = 64  # bytes


def _addresses(context: Any, code: ir.IRBuilder, kind: CellsType, kinds: Any, values: Any) -> Any:
    """Of the vectors at an array and its indices. An index on the last axis is an offset."""
    array = context.make_array(kinds[0])(context, code, values[0])
    pairs = zip(kinds[1:], values[1:], strict=True)
    given = [context.cast(code, value, own, types.intp) for own, value in pairs]
    rows = kinds[0].ndim - kind.parts
    zero = context.get_constant(types.intp, 0)
    indices = [*given[:rows], *[zero] * (kind.parts - 1), *(given[rows:] or [zero])]
    first = cgutils.get_item_pointer(context, code, kinds[0], array, indices)
    vector = ir.VectorType(context.get_data_type(kinds[0].dtype), LANES)
    first = code.bitcast(first, vector.as_pointer())
    plane = VECTORS if kind.vectors > 1 else 1  # from a real part to its imaginary one
    places = (part * plane + n for part in range(kind.parts) for n in range(kind.vectors))
    return [code.gep(first, [INT(place)]) for place in places]


def _held(kind: CellsType, array: Any, *indices: Any) -> CellsType | None:
    axes = len(indices) + kind.parts
    fits = isinstance(array, types.Array) and array.ndim in (axes, axes - 1) and array.layout == "C"
    readable = types.float32, types.int8, types.uint8, types.boolean
    return kind if fits and array.dtype in readable else None


def _load(context: Any, code: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
    addresses = _addresses(context, code, signature.return_type, signature.args, values)
    parts = [code.load(address, align=1) for address in addresses]
    if (dtype := signature.args[0].dtype) != types.float32:
        parts = [(code.sitofp if dtype == types.int8 else code.uitofp)(p, FLOATS) for p in parts]
    return cgutils.pack_array(code, parts)


def _store(context: Any, code: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
    kind, *place = signature.args
    for index, address in enumerate(_addresses(context, code, kind, place, values[1:])):
        part = code.extract_value(values[0], index)
        if place[0].dtype != types.float32:
            part = code.trunc(code.fptosi(part, INTS), ir.VectorType(ir.IntType(8), LANES))
        code.store(part, address, align=1)
    return context.get_dummy_value()


def real_at(array: np.ndarray, *indices: int | np.integer) -> Cells:
    """From (..., CELLS) of float32 or bytes. Indices are not checked, and never negative."""
    raise TypeError(KERNELS_ONLY)


def complex_at(array: np.ndarray, *indices: int | np.integer) -> Cells:
    """From (..., 2, CELLS)."""
    raise TypeError(KERNELS_ONLY)


def strip_at(array: np.ndarray, *indices: int | np.integer) -> Cells:
    """As `real_at`, but only the STRIP cells from the last index on."""
    raise TypeError(KERNELS_ONLY)


def complex_strip_at(array: np.ndarray, *indices: int | np.integer) -> Cells:
    raise TypeError(KERNELS_ONLY)


def tile_at(array: np.ndarray, *indices: int | np.integer) -> Cells:
    raise TypeError(KERNELS_ONLY)


def vector_at(array: np.ndarray, *indices: int | np.integer) -> Cells:
    """From (..., 2, LANES). It mixes only with its like and with numbers."""
    raise TypeError(KERNELS_ONLY)


def put(cells: Cells, array: np.ndarray, *indices: int | np.integer) -> None:
    """Into bytes, the value is cut towards zero."""
    raise TypeError(KERNELS_ONLY)


def transpose(
    source: np.ndarray, rows: np.ndarray, target: np.ndarray, columns: np.ndarray
) -> None:
    """A square of LANES, from the offsets `rows` in flat float32 to the offsets `columns`."""
    raise TypeError(KERNELS_ONLY)


def _transpose(context: Any, code: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
    given = zip(signature.args, values, strict=True)
    source, rows, target, columns = (context.make_array(k)(context, code, v).data for k, v in given)

    def address(data: ir.Value, offsets: ir.Value, n: int) -> ir.Value:
        first = code.gep(data, [code.load(code.gep(offsets, [INT(n)]))])
        return code.bitcast(first, FLOATS.as_pointer())

    vectors = [code.load(address(source, rows, n), align=1) for n in range(LANES)]
    lanes = np.arange(LANES)
    low = lanes // 4 * 4 + lanes % 4 // 2 + lanes % 2 * LANES
    stages = {1: (low, low + 2)}  # within fours of lanes while it can be, as that is cheapest
    for bit in (2, 4, 8)[: LANES.bit_length() - 2]:
        low = np.where(lanes & bit, lanes - bit + LANES, lanes)
        stages[bit] = low, low + bit
    for bit, masks in stages.items():
        pairs = [(vectors[n & ~bit], vectors[n | bit], masks[bool(n & bit)]) for n in range(LANES)]
        vectors = [code.shuffle_vector(a, b, INTS(mask.tolist())) for a, b, mask in pairs]
    # The first stage leaves the middle two of every four swapped.
    vectors = [vectors[n // 4 * 4 + (0, 2, 1, 3)[n % 4]] for n in range(LANES)]
    for n, vector in enumerate(vectors):
        code.store(vector, address(target, columns, n), align=1)
    return context.get_dummy_value()


register(transpose, lambda *_: types.none, _transpose)
register(real_at, partial(_held, CellsType(REAL)), _load)
register(complex_at, partial(_held, CellsType(COMPLEX)), _load)
register(strip_at, partial(_held, CellsType(REAL, STRIP // LANES)), _load)
register(complex_strip_at, partial(_held, CellsType(COMPLEX, STRIP // LANES)), _load)
register(tile_at, partial(_held, CellsType(REAL, TILE // LANES)), _load)
register(vector_at, partial(_held, CellsType(COMPLEX, 1)), _load)
register(put, lambda *kinds: _held(*kinds) and types.none, _store)


def squared_sums(rows: np.ndarray, factors: np.ndarray) -> Cells:
    """A strip of Σ over p of (Σ over m and i of rows[m, c, i] · factors[m, p, c, i])².

    Of int8 (m, STRIP, 2) and int16 (m, 2, STRIP, 2). Processors multiply and add such pairs in one
    instruction, which is twice as fast as turning them into floats.
    """
    raise TypeError(KERNELS_ONLY)


def _squared_sums(context: Any, code: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
    given = zip(signature.args, values, strict=True)
    rows, factors = (context.make_array(kind)(context, code, value) for kind, value in given)
    count, lanes = STRIP // LANES, list(range(2 * LANES))

    def pairs_at(array: Any, vectors: int, row: ir.Value, n: int) -> ir.Value:
        kind = ir.VectorType(array.data.type.pointee, 2 * LANES)
        index = code.add(code.mul(row, row.type(vectors)), row.type(n))
        pairs = code.load(code.gep(code.bitcast(array.data, kind.as_pointer()), [index]), align=1)
        return code.sext(pairs, ir.VectorType(INT, 2 * LANES))

    sums = [cgutils.alloca_once_value(code, INTS(None)) for _ in range(2 * count)]
    with cgutils.for_range(code, code.extract_value(rows.shape, 0)) as loop:
        for n in range(count):
            row = pairs_at(rows, count, loop.index, n)
            for place in (n, count + n):
                terms = code.mul(row, pairs_at(factors, 2 * count, loop.index, place))
                halves = (code.shuffle_vector(terms, terms, INTS(lanes[i::2])) for i in (0, 1))
                code.store(code.add(code.load(sums[place]), code.add(*halves)), sums[place])
    parts = [code.sitofp(code.load(each), FLOATS) for each in sums]
    squares = (squared(Cells(code, *parts[n::count])) for n in range(count))
    return cgutils.pack_array(code, [square.parts[0] for square in squares])


def _of_pairs(rows: Any, factors: Any) -> CellsType | None:
    fits = (rows, factors) == (types.int8[:, :, ::1], types.int16[:, :, :, ::1])
    return CellsType(REAL, STRIP // LANES) if fits else None


register(squared_sums, _of_pairs, _squared_sums)


def aligned(array: np.ndarray) -> np.ndarray:
    """For Python: a copy in which no vector straddles two lines of the processor's cache."""
    room = np.empty(array.nbytes + _CACHE_LINE, np.uint8)
    copy = np.ndarray(array.shape, array.dtype, room, -room.ctypes.data % _CACHE_LINE)
    copy[...] = array
    return copy
