"""Named tuples that kernels take by reference.

numba hands a tuple on as a copy of every field, and counts the references to each array in it.
With fusion's large tuples, that is much of what a kernel costs to call and to compile.
"""

import zlib
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba import typeof, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import (
    NativeValue,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)
from numba.np.arrayobj import populate_array

Fields = TypeVar("Fields", bound=type)
_WORD = ir.IntType(64)


def by_reference(fields: Fields) -> Fields:
    """For a NamedTuple of arrays and floats. Kernels can neither make one nor return its arrays."""
    namespace = {"__module__": fields.__module__, "__doc__": fields.__doc__}
    return type(fields.__name__, (_Described, fields), namespace)  # type: ignore[return-value]


class _Described:
    @cached_property
    def _numba_type_(self: Any) -> "_ReferenceType":
        kinds = (typeof(v) if isinstance(v, np.ndarray) else types.float64 for v in self)
        return _ReferenceType(type(self).__name__, dict(zip(self._fields, kinds, strict=True)))

    @cached_property
    def _address(self: Any) -> int:
        """Of its words: for a float the bits, and for an array the address, shape and strides."""
        words = [
            (v.ctypes.data, *v.shape, *v.strides)
            if isinstance(v, np.ndarray)
            else (np.float64(v).view(np.int64),)
            for v in self
        ]
        self._words = np.concatenate(words, dtype=np.int64)
        return int(self._words.ctypes.data)

    def __getstate__(self) -> None:
        """A copy lies elsewhere."""


class _ReferenceType(types.Type):
    def __init__(self, name: str, kinds: dict[str, Any]) -> None:
        self.kinds = kinds
        super().__init__(f"{name}{kinds}")

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        return f"{self.name.partition('{')[0]}{zlib.crc32(self.name.encode())}", ()

    def first_word(self, field: str) -> int:
        before = list(self.kinds.values())[: list(self.kinds).index(field)]
        return sum(1 + 2 * getattr(kind, "ndim", 0) for kind in before)


@typeof_impl.register(_Described)
def _typeof(value: _Described, _: Any) -> _ReferenceType:
    return value._numba_type_


@register_model(_ReferenceType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _ReferenceType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@infer_getattr
class _Typing(AttributeTemplate):
    key = _ReferenceType

    def generic_resolve(self, kind: _ReferenceType, field: str) -> Any:
        return kind.kinds.get(field)


@unbox(_ReferenceType)
def _unbox(_: _ReferenceType, value: ir.Value, unboxing: Any) -> NativeValue:
    python, code = unboxing.pyapi, unboxing.builder
    address = python.object_getattr(value, _interned(python, code, "_address"))
    failed = cgutils.is_null(code, address)  # as when Ctrl-C comes just then
    pointer = cgutils.alloca_once(code, _WORD.as_pointer())
    with code.if_then(code.not_(failed)):
        code.store(code.bitcast(python.long_as_voidptr(address), _WORD.as_pointer()), pointer)
        python.decref(address)
    return NativeValue(code.load(pointer), is_error=failed)


def _interned(python: Any, code: ir.IRBuilder, text: str) -> ir.Value:
    """Made once, as Python looks a fresh string up slowly."""
    kept = cgutils.add_global_variable(code.module, python.pyobj, code.module.get_unique_name(text))
    kept.linkage, kept.initializer = "internal", python.pyobj(None)
    with cgutils.if_unlikely(code, cgutils.is_null(code, code.load(kept))):
        kind = ir.FunctionType(python.pyobj, [python.cstring])
        intern = cgutils.get_or_insert_function(code.module, kind, "PyUnicode_InternFromString")
        code.store(code.call(intern, [python.context.insert_const_string(code.module, text)]), kept)
    return code.load(kept)


@lower_getattr_generic(_ReferenceType)
def _field(
    context: Any, code: ir.IRBuilder, kind: _ReferenceType, words: ir.Value, field: str
) -> ir.Value:
    own, first = kind.kinds[field], kind.first_word(field)

    def load(offset: int, as_type: ir.Type = _WORD) -> ir.Value:
        address = code.gep(words, [_WORD(first + offset)])
        word = code.load(code.bitcast(address, as_type.as_pointer()))
        word.set_metadata("invariant.load", code.module.add_metadata([]))  # so loops hoist it
        return word

    if own == types.float64:
        return load(0, ir.DoubleType())
    array, element = context.make_array(own)(context, code), context.get_data_type(own.dtype)
    sizes = [load(1 + axis) for axis in range(2 * own.ndim)]
    shape, strides, data = sizes[: own.ndim], sizes[own.ndim :], load(0, element.as_pointer())
    populate_array(array, data, shape, strides, context.get_abi_sizeof(element), meminfo=None)
    return array._getvalue()
