"""Finding methods that are not built in: `module:ATTRIBUTE`, and packages' entry points."""

import sys
import traceback
from importlib import import_module, invalidate_caches
from importlib.machinery import PathFinder
from importlib.metadata import entry_points
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from roomtrack.core.errors import InputError, suggest
from roomtrack.core.settings import Settings
from roomtrack.methods.base import Method

GROUP = "roomtrack.methods"

loaded: dict[str, Path | None] = {}
"""The top-level module of each method loaded so far, and its folder unless it is installed."""


def installed_methods() -> dict[str, str]:
    """The `module:ATTRIBUTE` of each entry point, by its name in lower case. None is imported."""
    return {point.name.lower(): point.value for point in entry_points(group=GROUP)}


def top_module(reference: str) -> str:
    return reference.partition(":")[0].partition(".")[0].strip()


def load_method(reference: str, beside: Path | None = None) -> Method[Any]:
    """The module is sought among those installed, then `beside`, then in the current folder."""
    module_name, _, attribute = (part.strip() for part in reference.partition(":"))
    parts = [*module_name.split("."), attribute]
    if not all(part.isidentifier() for part in parts) or parts[-2] == "py":
        raise InputError(
            f"method {reference!r} is not module:ATTRIBUTE. For the METHOD of mine.py, write "
            "mine:METHOD, and keep the file in the current folder or beside the file that names it."
        )
    folder = _make_importable(reference, beside)
    try:
        module = import_module(module_name)
    except (Exception, SystemExit) as error:
        raise InputError(f"method {reference!r} cannot be imported: {failure(error)}") from None
    if not hasattr(module, attribute):
        methods = [name for name, value in vars(module).items() if isinstance(value, Method)]
        advice = suggest(attribute, methods) if methods else "Define it as a roomtrack.Method."
        raise InputError(f"method {reference!r}: {module_name} has no {attribute}. {advice}")
    method = getattr(module, attribute)
    if not isinstance(method, Method):
        raise InputError(
            f"method {reference!r} is a {type(method).__name__}. Make it a roomtrack.Method."
        )
    if not (isinstance(method.settings, type) and issubclass(method.settings, Settings)):
        raise InputError(
            f"method {reference!r}: make its settings a subclass of roomtrack.Settings."
        )
    loaded.setdefault(top_module(reference), folder)
    return method


def failure(error: BaseException) -> str:
    """An error in someone's own code, with the line at which it arose."""
    text = f"{type(error).__name__}: {error}"
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if "importlib" not in frame.filename and frame.filename != __file__
    ]
    return f"{text} ({frames[-1].filename}, line {frames[-1].lineno})" if frames else text


def _make_importable(reference: str, beside: Path | None) -> Path | None:
    """The folder that holds the module, unless it is installed."""
    top = top_module(reference)
    if top in loaded and beside is None:
        return loaded[top]
    invalidate_caches()
    folders = [folder.resolve() for folder in ([beside] if beside else []) + [Path.cwd()]]
    for folder in folders:
        own = PathFinder.find_spec(top, [str(folder)])
        # Any folder passes for a namespace package, so one counts only if nothing else is found.
        if own is None or (own.origin is None and _origin(top) is not None):
            continue
        if top in loaded and folder != folders[0]:
            break
        if str(folder) not in sys.path:
            sys.path.append(str(folder))  # last, so that no file there hides a library
        if (origin := _origin(top)) and Path(origin).resolve() != Path(own.origin or "").resolve():
            raise InputError(
                f"method {reference!r}: {own.origin} is hidden by another module of that name "
                f"({origin}). Rename it."
            )
        return folder
    if top not in sys.modules and find_spec(top) is None:
        places = " or ".join(map(str, dict.fromkeys(folders)))
        raise InputError(
            f"method {reference!r}: no module {top!r} is installed, or lies in {places}. "
            f"Put {top}.py there, or install it."
        )
    return None


def _origin(top: str) -> str | None:
    module = sys.modules.get(top)
    spec = module.__spec__ if module else find_spec(top)
    return spec.origin if spec else None
