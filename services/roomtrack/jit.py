"""How hot loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Everything that lets loops vectorise, but not the assumption that NaN and infinity never occur.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}


def kernel(function: Function) -> Function:
    """Compile a serial, GIL-free loop, cached on disk where some cache folder is writable.

    The cache notices edits to the kernel's own file only, not to kernels it calls elsewhere.
    """
    options = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
    # Otherwise a call between kernels may reach differently rounding copies of the callee in the
    # run that compiles and in those that load the cache.
    options["forceinline"] = True
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**options)(function))
