"""The type of all the cells, and how Python functions of it become vector instructions."""

import operator
from collections.abc import Callable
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
STRIP, TILE = CELLS // 2, 3 * LANES
VECTORS = CELLS // LANES
INT = ir.IntType(32)
FLOATS, INTS = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(INT, LANES)
KERNELS_ONLY = "cells exist only inside a kernel"


class Cells:
    """Stands for each vector in turn. Its float32 `parts` are the real and any imaginary one."""

    def __init__(self, code: ir.IRBuilder, *parts: ir.Value) -> None:
        self.code, self.parts = code, parts

    def split(self) -> list["Cells"]:
        return [Cells(self.code, part) for part in self.parts]

    def _operand(self, other: Operand) -> "Cells":
        if isinstance(other, Cells):
            return other
        return Cells(self.code, FLOATS(np.array(other, np.float32).item()))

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
            return Cells(self.code, *(a * c - b * d).parts, *(a * d + b * c).parts)
        return Cells(self.code, *(self.code.fmul(a, b) for a in self.parts for b in factor.parts))

    def __truediv__(self, other: Operand) -> "Cells":
        (divisor,) = self._operand(other).parts
        return Cells(self.code, *(self.code.fdiv(part, divisor) for part in self.parts))

    def __rtruediv__(self, other: Operand) -> "Cells":
        return self._operand(other) / self

    __radd__, __rmul__ = __add__, __mul__


class CellsType(types.Type):
    def __init__(self, parts: int, vectors: int = VECTORS) -> None:
        self.parts, self.vectors = parts, vectors
        super().__init__(f"Cells{parts}x{vectors}")


@register_model(CellsType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: CellsType) -> None:
        super().__init__(manager, kind, ir.ArrayType(FLOATS, kind.vectors * kind.parts))


REAL, COMPLEX = 1, 2  # parts


def register(function: Any, result_of: Callable[..., Any], emit: Any, *matches: Any) -> None:
    def generic(_: Any, arguments: Any, __: Any) -> Any:
        result = result_of(*arguments)
        return result and result(*arguments)

    template = type("Template", (AbstractTemplate,), {"key": function, "generic": generic})
    infer_global(function, types.Function(template))
    for match in matches or [(types.VarArg(types.Any),)]:
        lower_builtin(function, *match)(emit)


def _as_cells(context: Any, code: ir.IRBuilder, kind: Any, value: ir.Value) -> list[Cells]:
    """A number stands for itself in every cell."""
    if isinstance(kind, CellsType):
        vectors = cgutils.unpack_tuple(code, value)
        return [Cells(code, *vectors[n :: kind.vectors]) for n in range(kind.vectors)]
    if isinstance(kind, types.Complex):
        parts = cgutils.unpack_tuple(code, context.cast(code, value, kind, types.complex64), 2)
    else:
        parts = [context.cast(code, value, kind, types.float32)]
    firsts = [code.insert_element(FLOATS(None), part, INT(0)) for part in parts]
    return [Cells(code, *(code.shuffle_vector(v, v, INTS(None)) for v in firsts))] * VECTORS


def _result(kinds: Any, parts: int = 0, vectors: int = VECTORS) -> CellsType | None:
    """As wide as the cells among `kinds`. Without `parts`, it is complex if any of them is."""
    widths = {kind.vectors for kind in kinds if isinstance(kind, CellsType)} or {vectors}
    parts = parts or max(getattr(k, "parts", 1 + isinstance(k, types.Complex)) for k in kinds)
    return CellsType(parts, *widths) if len(widths) == 1 else None


def _emitter(function: Callable[..., Any]) -> Any:
    def emit(context: Any, code: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        pairs = zip(signature.args, values, strict=True)
        arguments = [_as_cells(context, code, *pair) for pair in pairs]
        if not isinstance(signature.return_type, CellsType):
            return function(*arguments)
        results = islice(map(function, *arguments), signature.return_type.vectors)
        planes = zip(*(result.parts for result in results), strict=True)
        return cgutils.pack_array(code, [vector for plane in planes for vector in plane])

    return emit


def operation(parts: int = 0, vectors: int = VECTORS) -> Callable[[Function], Function]:
    def decorate(function: Function) -> Function:
        register(function, lambda *kinds: _result(kinds, parts, vectors), _emitter(function))
        return function

    return decorate


def reduction(function: Function) -> Function:
    """It is given the list of all the vectors, and makes one number of them."""
    register(function, lambda _: types.float32, _emitter(function))
    return function


def _of_operator(*kinds: Any) -> CellsType | None:
    return _result(kinds) if any(isinstance(kind, CellsType) for kind in kinds) else None


for _name in ("add", "sub", "mul", "truediv", "iadd", "isub", "imul", "itruediv"):
    _operator = getattr(operator, _name)
    _pairs = (CellsType, CellsType), (CellsType, types.Number), (types.Number, CellsType)
    register(_operator, _of_operator, _emitter(_operator), *_pairs)
register(operator.neg, _of_operator, _emitter(operator.neg), (CellsType,))
