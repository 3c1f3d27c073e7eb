"""The table of methods. Each is the `METHOD` of one module, loaded only when it is chosen."""

from importlib import import_module
from typing import Any

from roomtrack.core.errors import InputError, suggest
from roomtrack.core.messages import Output
from roomtrack.methods.base import Method

MODULES = {
    "cell-lmb": "cells.cell_lmb",
    "cell-phd": "cells.cell_phd",
    "cell-directions": "cells.cell_directions",
    "srp-grid": "hughes.srp_grid",
    "src": "hughes.src",
    "he-src": "hughes.he_src",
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


def find_method(name: str) -> Method[Any]:
    if name not in MODULES:
        raise InputError(f"unknown method {name!r}. {suggest(name, MODULES)}")
    method: Method[Any] = import_module(f"{__name__}.{MODULES[name]}").METHOD
    return method
