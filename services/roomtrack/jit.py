"""How hot loops are compiled, and kept on disk between runs."""

import ast
import hashlib
import os
import pickle
import secrets
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

Function = TypeVar("Function", bound=Callable[..., Any])

# Everything that lets loops vectorise, but not the assumption that NaN and infinity never occur.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}
_SEAL_BYTES = hashlib.sha256().digest_size


def kernel(function: Function) -> Function:
    """Compile a serial, GIL-free loop, cached on disk where some cache folder is writable."""
    # Without `forceinline`, a call between kernels may reach differently rounding copies of the
    # callee in the run that compiles and in those that load the cache.
    options = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy", "forceinline": True}
    compiled = numba.njit(no_cfunc_wrapper=True, **options)(function)
    if function.__closure__ is None:  # what a closure holds is not in its source
        with suppress(OSError):  # no source, as at the prompt
            compiled._cache = _KernelCache(function)
    return cast(Function, compiled)


class _KernelCache:
    """Stands in for numba's cache, which trusts damaged files and keeps outdated callees.

    Each file is sealed with a hash of its content and of all the source that it may rest on. One
    whose seal does not match, for whatever reason, is compiled again.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__name__}"
        self._qualified_name = function.__qualname__
        self._sources = _digest_with_imports(function.__module__)
        self._folders = _cache_folders(Path(function.__code__.co_filename).absolute().parent)
        self.cache_path = str(self._folders[0])

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        for path in self._paths(signature, context.codegen()):
            try:
                sealed = path.read_bytes()
            except OSError:
                continue
            if sealed[:_SEAL_BYTES] == self._seal(content := sealed[_SEAL_BYTES:]):
                return CompileResult._rebuild(context, *pickle.loads(content))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # it holds addresses of this process
            return
        content = dumps(result._reduce())
        for path in self._paths(signature, result.codegen):
            scratch = path.with_suffix(f".{secrets.token_hex(6)}.part")
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                scratch.write_bytes(self._seal(content) + content)
                scratch.replace(path)
                return
            except OSError:  # read-only or full
                with suppress(OSError):
                    scratch.unlink()

    def _seal(self, content: bytes) -> bytes:
        return hashlib.sha256(self._sources + content).digest()

    def _paths(self, signature: Any, codegen: Any) -> list[Path]:
        machine = codegen.magic_tuple(), sys.implementation.cache_tag, numba.config.BOUNDSCHECK
        key = hashlib.sha256(repr((self._qualified_name, signature, machine)).encode())
        return [folder / f"{self._name}.{key.hexdigest()[:16]}.nbc" for folder in self._folders]


def _cache_folders(source_folder: Path) -> list[Path]:
    """All are read, so that a read-only install can be compiled beforehand. One is written."""
    beside = source_folder / "__pycache__"
    own_name = hashlib.sha256(os.fsencode(source_folder)).hexdigest()[:16]
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, own_name), beside]
    with suppress(RuntimeError):  # a user with no home
        user_cache = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        return [beside, Path(user_cache, "roomtrack", own_name)]
    return [beside]


@cache
def _digest_with_imports(module: str) -> bytes:
    """Of a module and all that it imports from its own package or ours, directly or not."""
    packages = {module.partition(".")[0], "roomtrack"}
    reached = [module]
    for name in reached:  # grows
        imported = (each for each in _read(name)[1] if each.partition(".")[0] in packages)
        reached += sorted({each for each in imported if _file_of(each)} - set(reached))
    versions = f"{numba.__version__} {np.__version__}".encode()
    return hashlib.sha256(versions + b"".join(_read(name)[0] for name in sorted(reached))).digest()


@cache
def _read(module: str) -> tuple[bytes, list[str]]:
    """The digest of a loaded module's source, and the names that it imports as it loads."""
    source = Path(_file_of(module) or "").read_bytes()
    names = _imports(ast.parse(source), sys.modules[module].__package__)
    return hashlib.sha256(source).digest(), list(names)


def _file_of(module: str) -> str | None:
    file = getattr(sys.modules.get(module), "__file__", None)
    return file if file and file.endswith(".py") else None


def _imports(node: ast.AST, package: str | None) -> Iterator[str]:
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        origin = resolve_name("." * node.level + (node.module or ""), package)
        yield from (origin, *(f"{origin}.{alias.name}" for alias in node.names))
    elif isinstance(node, ast.If) and ast.unparse(node.test).endswith("TYPE_CHECKING"):
        return  # whether those are loaded depends on what else the process has imported
    elif isinstance(node, ast.Module | ast.If | ast.Try | ast.ExceptHandler | ast.With):
        for child in ast.iter_child_nodes(node):
            yield from _imports(child, package)
