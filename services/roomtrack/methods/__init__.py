"""The table of methods. Each is the `METHOD` of one module, loaded only when it is chosen."""

from importlib import import_module
from typing import Any

from roomtrack.errors import InputError, suggest
from roomtrack.methods.base import Method, Output

MODULES = {
    "cell-lmb": "cell_lmb",
    "cell-phd": "cell_phd",
    "srp-grid": "srp_grid",
    "src": "src",
    "he-src": "he_src",
    "pso": "pso",
    "tdoa-ekf": "tdoa_ekf",
    "pf-vad": "pf_vad",
    "locust-phd": "locust_phd",
    "niching-phd": "niching_phd",
    "wosp-phd": "wosp_phd",
    "duet-rfs": "duet_rfs",
    "gcc-rfs": "gcc_rfs",
    "trinicon-swarm": "trinicon_swarm",
    "wgmm": "wgmm",
    "madhu": "madhu",
}
DEFAULTS: dict[Output, str] = {"positions": "cell-lmb", "directions": "wgmm"}


def find_method(name: str) -> Method[Any]:
    if name not in MODULES:
        raise InputError(f"unknown method {name!r}. {suggest(name, MODULES)}")
    method: Method[Any] = import_module(f"{__name__}.{MODULES[name]}").METHOD
    return method
