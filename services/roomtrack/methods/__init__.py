"""The table of methods. Each is the `METHOD` of one module, loaded only when it is chosen."""

from importlib import import_module
from pathlib import Path
from typing import Any

from roomtrack.core.errors import InputError, suggest
from roomtrack.core.messages import Output
from roomtrack.methods.base import Method
from roomtrack.methods.plugins import installed_methods, load_method

MODULES = {
    "cell-lmb": "cells.cell_lmb",
    "cell-phd": "cells.cell_phd",
    "cell-directions": "cells.cell_directions",
    "next-lmb": "bernoulli.cell_lmb",
    "next-phd": "bernoulli.cell_phd",
    "next-directions": "bernoulli.cell_directions",
    "srp-grid": "hughes.srp_grid",
    "src": "hughes.src",
    "he-src": "hughes.he_src",
    "he-src-av": "hughes.he_src_av",
    "pso": "hughes.pso",
    "tdoa-ekf": "hughes.tdoa_ekf",
    "pf-vad": "lehmann.pf_vad",
    "locust-phd": "hughes.locust_phd",
    "niching-phd": "hughes.niching_phd",
    "wosp-phd": "hughes.wosp_phd",
    "duet-rfs": "zhong.duet_rfs",
    "gcc-rfs": "zhong.gcc_rfs",
    "trinicon-swarm": "antonacci.trinicon_swarm",
    "wgmm": "janssen.wgmm",
    "madhu": "janssen.madhu",
}
DEFAULTS: dict[Output, str] = {"positions": "cell-lmb", "directions": "cell-directions"}


def find_method(name: str, beside: Path | None = None) -> Method[Any]:
    """A built-in method, an installed one, or `module:ATTRIBUTE`, which may lie in `beside`."""
    if name not in MODULES:
        return load_method(reference_of(name), beside)
    method: Method[Any] = import_module(f"{__name__}.{MODULES[name]}").METHOD
    return method


def reference_of(name: str) -> str:
    """The `module:ATTRIBUTE` of a method that is not built in."""
    if ":" in name or name.endswith(".py"):
        return name
    installed = installed_methods()
    if name.lower() not in installed:
        raise InputError(f"unknown method {name!r}. {suggest(name, [*MODULES, *installed])}")
    return installed[name.lower()]
