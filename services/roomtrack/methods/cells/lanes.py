"""Arithmetic on all the cells at once, inside kernels.

In a kernel a `Cells` value is a few LLVM vectors, and so can stay in registers. A loop over the
cells would instead go through memory, and fall back to scalars wherever the compiler cannot prove
that two rows of an array are apart. The code here runs while a kernel compiles, and emits its
instructions; it cannot be called from Python.

Most processors have registers for only one real value of all the cells. A loop that sums more takes
the cells in *strips*, which mix only with their like and with numbers.
"""

import operator
from collections.abc import Callable
from functools import partial, reduce
from itertools import islice
from typing import Any, TypeAlias, TypeVar

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from roomtrack.methods.cells.edge.clusters import CELLS

Function = TypeVar("Function", bound=Callable[..., Any])
Operand: TypeAlias = "Cells | complex | np.floating"

_FEATURES = config.CPU_FEATURES if config.CPU_FEATURES is not None else get_host_cpu_features()
LANES = 16 if "+avx512f" in _FEATURES else 8
STRIP = CELLS // 2
_VECTORS = CELLS // LANES
_HEADROOM = 120  # bits below 1 at which a long product starts
_INT = ir.IntType(32)
_FLOATS, _INTS = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(_INT, LANES)
_CACHE_LINE = 64  # bytes
_KERNELS_ONLY = "cells exist only inside a kernel"


class Cells:
    """Stands for each vector in turn. Its float32 `parts` are the real and any imaginary one."""

    def __init__(self, code: ir.IRBuilder, *parts: ir.Value) -> None:
        self.code, self.parts = code, parts

    def split(self) -> list["Cells"]:
        return [Cells(self.code, part) for part in self.parts]

    def _operand(self, other: Operand) -> "Cells":
        if isinstance(other, Cells):
            return other
        return Cells(self.code, _FLOATS(np.array(other, np.float32).item()))

    def __add__(self, other: Operand) -> "Cells":
        short, long = sorted((self.parts, self._operand(other).parts), key=len)
        return Cells(self.code, *map(self.code.fadd, short, long), *long[len(short) :])

    def __neg__(self) -> "Cells":
        return Cells(self.code, *map(self.code.fneg, self.parts))

    def __sub__(self, other: Operand) -> "Cells":
        return self + -self._operand(other)

    def __rsub__(self, other: Operand) -> "Cells":
        return -self + other

    def __mul__(self, other: Operand) -> "Cells":
        factor = self._operand(other)
        if len(self.parts) == len(factor.parts) == 2:
            (a, b), (c, d) = self.split(), factor.split()
            return paired(a * c - b * d, a * d + b * c)
        return Cells(self.code, *(self.code.fmul(a, b) for a in self.parts for b in factor.parts))

    def __truediv__(self, other: Operand) -> "Cells":
        (divisor,) = self._operand(other).parts
        return Cells(self.code, *(self.code.fdiv(part, divisor) for part in self.parts))

    def __rtruediv__(self, other: Operand) -> "Cells":
        return self._operand(other) / self

    __radd__, __rmul__ = __add__, __mul__


class _CellsType(types.Type):
    def __init__(self, parts: int, vectors: int = _VECTORS) -> None:
        self.parts, self.vectors = parts, vectors
        super().__init__(f"Cells{parts}x{vectors}")


@register_model(_CellsType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _CellsType) -> None:
        super().__init__(manager, kind, ir.ArrayType(_FLOATS, kind.vectors * kind.parts))


_REAL, _COMPLEX = 1, 2  # parts


def _register(function: Any, result_of: Callable[..., Any], emit: Any, *matches: Any) -> None:
    def generic(_: Any, arguments: Any, __: Any) -> Any:
        result = result_of(*arguments)
        return result and result(*arguments)

    template = type("Template", (AbstractTemplate,), {"key": function, "generic": generic})
    infer_global(function, types.Function(template))
    for match in matches or [(types.VarArg(types.Any),)]:
        lower_builtin(function, *match)(emit)


def _as_cells(context: Any, code: ir.IRBuilder, kind: Any, value: ir.Value) -> list[Cells]:
    """A number stands for itself in every cell."""
    if isinstance(kind, _CellsType):
        vectors = cgutils.unpack_tuple(code, value)
        return [Cells(code, *vectors[n :: kind.vectors]) for n in range(kind.vectors)]
    if isinstance(kind, types.Complex):
        parts = cgutils.unpack_tuple(code, context.cast(code, value, kind, types.complex64), 2)
    else:
        parts = [context.cast(code, value, kind, types.float32)]
    firsts = [code.insert_element(_FLOATS(None), part, _INT(0)) for part in parts]
    return [Cells(code, *(code.shuffle_vector(v, v, _INTS(None)) for v in firsts))] * _VECTORS


def _result(kinds: Any, parts: int = 0, vectors: int = _VECTORS) -> _CellsType | None:
    """As wide as the cells among `kinds`. Without `parts`, it is complex if any of them is."""
    widths = {kind.vectors for kind in kinds if isinstance(kind, _CellsType)} or {vectors}
    parts = parts or max(getattr(k, "parts", 1 + isinstance(k, types.Complex)) for k in kinds)
    return _CellsType(parts, *widths) if len(widths) == 1 else None


def _emitter(function: Callable[..., Any]) -> Any:
    def emit(context: Any, code: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        pairs = zip(signature.args, values, strict=True)
        arguments = [_as_cells(context, code, *pair) for pair in pairs]
        if not isinstance(signature.return_type, _CellsType):
            return function(*arguments)
        results = islice(map(function, *arguments), signature.return_type.vectors)
        planes = zip(*(result.parts for result in results), strict=True)
        return cgutils.pack_array(code, [vector for plane in planes for vector in plane])

    return emit


def _operation(parts: int = 0, vectors: int = _VECTORS) -> Callable[[Function], Function]:
    def register(function: Function) -> Function:
        _register(function, lambda *kinds: _result(kinds, parts, vectors), _emitter(function))
        return function

    return register


def _reduction(function: Function) -> Function:
    """It is given the list of all the vectors, and makes one number of them."""
    _register(function, lambda _: types.float32, _emitter(function))
    return function


def _of_operator(*kinds: Any) -> _CellsType | None:
    return _result(kinds) if any(isinstance(kind, _CellsType) for kind in kinds) else None


for _name in ("add", "sub", "mul", "truediv", "iadd", "isub", "imul", "itruediv"):
    _operator = getattr(operator, _name)
    _pairs = (_CellsType, _CellsType), (_CellsType, types.Number), (types.Number, _CellsType)
    _register(_operator, _of_operator, _emitter(_operator), *_pairs)
_register(operator.neg, _of_operator, _emitter(operator.neg), (_CellsType,))


def _addresses(context: Any, code: ir.IRBuilder, kind: _CellsType, kinds: Any, values: Any) -> Any:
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
    plane = _VECTORS if kind.vectors > 1 else 1  # from a real part to its imaginary one
    places = (part * plane + n for part in range(kind.parts) for n in range(kind.vectors))
    return [code.gep(first, [_INT(place)]) for place in places]


def _held(kind: _CellsType, array: Any, *indices: Any) -> _CellsType | None:
    axes = len(indices) + kind.parts
    fits = isinstance(array, types.Array) and array.ndim in (axes, axes - 1) and array.layout == "C"
    readable = types.float32, types.int8, types.uint8, types.boolean
    return kind if fits and array.dtype in readable else None


def _load(context: Any, code: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
    addresses = _addresses(context, code, signature.return_type, signature.args, values)
    parts = [code.load(address, align=1) for address in addresses]
    if (dtype := signature.args[0].dtype) != types.float32:
        parts = [(code.sitofp if dtype == types.int8 else code.uitofp)(p, _FLOATS) for p in parts]
    return cgutils.pack_array(code, parts)


def _store(context: Any, code: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
    kind, *place = signature.args
    for index, address in enumerate(_addresses(context, code, kind, place, values[1:])):
        part = code.extract_value(values[0], index)
        if place[0].dtype != types.float32:
            part = code.trunc(code.fptosi(part, _INTS), ir.VectorType(ir.IntType(8), LANES))
        code.store(part, address, align=1)
    return context.get_dummy_value()


def real_at(array: np.ndarray, *indices: int | np.integer) -> Cells:
    """From (..., CELLS) of float32 or bytes. Indices are not checked, and never negative."""
    raise TypeError(_KERNELS_ONLY)


def complex_at(array: np.ndarray, *indices: int | np.integer) -> Cells:
    """From (..., 2, CELLS)."""
    raise TypeError(_KERNELS_ONLY)


def strip_at(array: np.ndarray, *indices: int | np.integer) -> Cells:
    """As `real_at`, but only the STRIP cells from the last index on."""
    raise TypeError(_KERNELS_ONLY)


def complex_strip_at(array: np.ndarray, *indices: int | np.integer) -> Cells:
    raise TypeError(_KERNELS_ONLY)


def vector_at(array: np.ndarray, *indices: int | np.integer) -> Cells:
    """From (..., 2, LANES). It mixes only with its like and with numbers."""
    raise TypeError(_KERNELS_ONLY)


def put(cells: Cells, array: np.ndarray, *indices: int | np.integer) -> None:
    """Into bytes, the value is cut towards zero."""
    raise TypeError(_KERNELS_ONLY)


def transpose(
    source: np.ndarray, rows: np.ndarray, target: np.ndarray, columns: np.ndarray
) -> None:
    """A square of LANES, from the offsets `rows` in flat float32 to the offsets `columns`."""
    raise TypeError(_KERNELS_ONLY)


def _transpose(context: Any, code: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
    given = zip(signature.args, values, strict=True)
    source, rows, target, columns = (context.make_array(k)(context, code, v).data for k, v in given)

    def address(data: ir.Value, offsets: ir.Value, n: int) -> ir.Value:
        first = code.gep(data, [code.load(code.gep(offsets, [_INT(n)]))])
        return code.bitcast(first, _FLOATS.as_pointer())

    vectors = [code.load(address(source, rows, n), align=1) for n in range(LANES)]
    lanes = np.arange(LANES)
    low = lanes // 4 * 4 + lanes % 4 // 2 + lanes % 2 * LANES
    stages = {1: (low, low + 2)}  # within fours of lanes while it can be, as that is cheapest
    for bit in (2, 4, 8)[: LANES.bit_length() - 2]:
        low = np.where(lanes & bit, lanes - bit + LANES, lanes)
        stages[bit] = low, low + bit
    for bit, masks in stages.items():
        pairs = [(vectors[n & ~bit], vectors[n | bit], masks[bool(n & bit)]) for n in range(LANES)]
        vectors = [code.shuffle_vector(a, b, _INTS(mask.tolist())) for a, b, mask in pairs]
    # The first stage leaves the middle two of every four swapped.
    vectors = [vectors[n // 4 * 4 + (0, 2, 1, 3)[n % 4]] for n in range(LANES)]
    for n, vector in enumerate(vectors):
        code.store(vector, address(target, columns, n), align=1)
    return context.get_dummy_value()


_register(transpose, lambda *_: types.none, _transpose)
_register(real_at, partial(_held, _CellsType(_REAL)), _load)
_register(complex_at, partial(_held, _CellsType(_COMPLEX)), _load)
_register(strip_at, partial(_held, _CellsType(_REAL, STRIP // LANES)), _load)
_register(complex_strip_at, partial(_held, _CellsType(_COMPLEX, STRIP // LANES)), _load)
_register(vector_at, partial(_held, _CellsType(_COMPLEX, 1)), _load)
_register(put, lambda *kinds: _held(*kinds) and types.none, _store)


def squared_sums(rows: np.ndarray, factors: np.ndarray) -> Cells:
    """A strip of Σ over p of (Σ over m and i of rows[m, c, i] · factors[m, p, c, i])².

    Of int8 (m, STRIP, 2) and int16 (m, 2, STRIP, 2). Processors multiply and add such pairs in one
    instruction, which is twice as fast as turning them into floats.
    """
    raise TypeError(_KERNELS_ONLY)


def _squared_sums(context: Any, code: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
    given = zip(signature.args, values, strict=True)
    rows, factors = (context.make_array(kind)(context, code, value) for kind, value in given)
    count, lanes = STRIP // LANES, list(range(2 * LANES))

    def pairs_at(array: Any, vectors: int, row: ir.Value, n: int) -> ir.Value:
        kind = ir.VectorType(array.data.type.pointee, 2 * LANES)
        index = code.add(code.mul(row, row.type(vectors)), row.type(n))
        pairs = code.load(code.gep(code.bitcast(array.data, kind.as_pointer()), [index]), align=1)
        return code.sext(pairs, ir.VectorType(_INT, 2 * LANES))

    sums = [cgutils.alloca_once_value(code, _INTS(None)) for _ in range(2 * count)]
    with cgutils.for_range(code, code.extract_value(rows.shape, 0)) as loop:
        for n in range(count):
            row = pairs_at(rows, count, loop.index, n)
            for place in (n, count + n):
                terms = code.mul(row, pairs_at(factors, 2 * count, loop.index, place))
                halves = (code.shuffle_vector(terms, terms, _INTS(lanes[i::2])) for i in (0, 1))
                code.store(code.add(code.load(sums[place]), code.add(*halves)), sums[place])
    parts = [code.sitofp(code.load(each), _FLOATS) for each in sums]
    squares = (squared(Cells(code, *parts[n::count])) for n in range(count))
    return cgutils.pack_array(code, [square.parts[0] for square in squares])


def _of_pairs(rows: Any, factors: Any) -> _CellsType | None:
    fits = (rows, factors) == (types.int8[:, :, ::1], types.int16[:, :, :, ::1])
    return _CellsType(_REAL, STRIP // LANES) if fits else None


_register(squared_sums, _of_pairs, _squared_sums)


def aligned(array: np.ndarray) -> np.ndarray:
    """For Python: a copy in which no vector straddles two lines of the processor's cache."""
    room = np.empty(array.nbytes + _CACHE_LINE, np.uint8)
    copy = np.ndarray(array.shape, array.dtype, room, -room.ctypes.data % _CACHE_LINE)
    copy[...] = array
    return copy


def _intrinsic(name: str, cells: Cells) -> Cells:
    kind = ir.FunctionType(_FLOATS, [_FLOATS])
    function = cgutils.get_or_insert_function(cells.code.module, kind, f"llvm.{name}.v{LANES}f32")
    return Cells(cells.code, cells.code.call(function, cells.parts))


@_operation()
def each(value: Any) -> Cells:
    """The same number in every cell."""
    return value


@_operation(vectors=STRIP // LANES)
def strip(value: Any) -> Cells:
    """The same number in every cell of a strip."""
    return value


@_operation(_COMPLEX)
def paired(real: Cells, imaginary: Cells) -> Cells:
    return Cells(real.code, *real.parts, *imaginary.parts)


@_operation(_REAL)
def re(cells: Cells) -> Cells:
    return cells.split()[0]


@_operation(_REAL)
def im(cells: Cells) -> Cells:
    return cells.split()[1]


@_operation()
def conj(cells: Cells) -> Cells:
    return paired(re(cells), -im(cells))


@_operation(_REAL)
def squared(cells: Cells) -> Cells:
    """Of the magnitude."""
    return reduce(operator.add, (part * part for part in cells.split()))


@_operation(_REAL)
def sqrt(cells: Cells) -> Cells:
    return _intrinsic("sqrt", cells)


@_operation(_REAL)
def floor(cells: Cells) -> Cells:
    return _intrinsic("floor", cells)


@_operation()
def if_above(cells: Cells, limit: Any, then: Any, otherwise: Any) -> Cells:
    above = cells.code.fcmp_ordered(">", *cells.parts, *limit.parts)
    pairs = zip(then.parts, otherwise.parts, strict=True)
    return Cells(cells.code, *(cells.code.select(above, *pair) for pair in pairs))


@_operation(_REAL)
def at_least(cells: Cells, limit: Any) -> Cells:
    return if_above(cells, limit, cells, limit)


@_operation(_REAL)
def at_most(cells: Cells, limit: Any) -> Cells:
    return if_above(limit, cells, cells, limit)


@_operation(_REAL)
def log(cells: Cells) -> Cells:
    """Of positive numbers, to within 0.001."""
    code, bits = cells.code, cells.code.bitcast(cells.parts[0], _INTS)
    fraction, whole = (
        Cells(code, code.sitofp(part, _FLOATS)) * 2.0**-23
        for part in (code.and_(bits, _INTS(0x7FFFFF)), code.sub(bits, _INTS(0x3F800000)))
    )
    return (whole + fraction * (1 - fraction) * (0.42286 - 0.15922 * fraction)) * 0.69314718


@_operation(_COMPLEX)
def phasor(turns: Cells) -> Cells:
    """exp(2πi·turns) to within 0.0001, from the series of the half angle."""
    half = np.pi * (turns - floor(turns + 0.5))
    square = half * half
    sine = 1 / 120 + square * (-1 / 5040 + square * (1 / 362880))
    sine = half * (1 + square * (-1 / 6 + square * sine))
    cosine = 1 / 24 + square * (-1 / 720 + square * (1 / 40320))
    cosine = 1 + square * (square * cosine - 0.5)
    return paired(1 - 2 * sine * sine, 2 * sine * cosine)


@_reduction
def total(cells: Any) -> float:
    summed, code = reduce(operator.add, cells).parts[0], cells[0].code
    for step in (8, 4, 2, 1)[-(LANES.bit_length() - 1) :]:
        swapped = code.shuffle_vector(summed, summed, _INTS([n ^ step for n in range(LANES)]))
        summed = code.fadd(summed, swapped)
    return code.extract_element(summed, _INT(0))


def joined(low: Cells, high: Cells) -> Cells:
    """All the cells, of two complex strips."""
    raise TypeError(_KERNELS_ONLY)


def _join(context: Any, code: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
    low, high = (cgutils.unpack_tuple(code, value) for value in values)
    count = STRIP // LANES
    return cgutils.pack_array(code, low[:count] + high[:count] + low[count:] + high[count:])


_register(joined, lambda *_: _CellsType(_COMPLEX), _join)


def folded(cells: Cells) -> Cells:
    """A strip of numbers from 1 up, multiplied into one vector for `log_of_folded`."""
    raise TypeError(_KERNELS_ONLY)


def _fold(context: Any, code: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
    product = _FLOATS(2.0**-_HEADROOM)
    for factor in cgutils.unpack_tuple(code, values[0]):
        product = code.fmul(product, factor, flags=["nsz"])  # not to be reordered
    return cgutils.pack_array(code, [product])


_register(folded, lambda _: _CellsType(_REAL, 1), _fold)


@_reduction
def log_of_folded(vector: Any) -> float:
    """The sum of the logarithms of two `folded` strips. A lane counts for 168 nats at most."""
    parts = vector[0].split()
    logs = [log(at_most(part, part._operand(2.0**123))) for part in parts]
    return total([logs[0] + logs[1] + 2 * _HEADROOM * np.log(2)])
