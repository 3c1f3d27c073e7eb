"""Calling kernels without numba's look at each argument's type.

For the named tuples that they are given, that look takes longer than many a kernel.
"""

from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from numba import typeof

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class FixedCalls:
    """For a caller that always gives a kernel arguments of the same types."""

    def __init__(self) -> None:
        self._entries: dict[Any, Callable[..., Any]] = {}

    def __call__(
        self, kernel: Callable[Arguments, Result], *args: Arguments.args, **_: Arguments.kwargs
    ) -> Result:
        if kernel not in self._entries:
            dispatcher: Any = kernel
            self._entries[kernel] = dispatcher.compile(tuple(map(typeof, args)))
        return self._entries[kernel](*args)
