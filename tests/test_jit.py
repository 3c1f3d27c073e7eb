"""The kernel cache, across real starts of a small package."""

import json
import os
import subprocess
import sys

import pytest

KERNEL = "from roomtrack.jit import kernel\n{}\n@kernel\ndef {}(x):\n    return {}\n"
SOURCES = {
    "__init__": "",
    "numbers": "GAIN = 2",
    "inner": KERNEL.format("from .numbers import GAIN", "inner", "GAIN * x"),
    "outer": KERNEL.format("from loops import inner", "outer", "inner.inner(x) + 1"),
    "aside": KERNEL.format("", "aside", "-x"),
}
PROGRAM = """
import json
from loops.aside import aside
from loops.outer import outer
print(json.dumps([outer(10), aside(10), [f.__name__ for f in (outer, aside) if f._cache_misses]]))
"""


@pytest.fixture
def package(tmp_path):
    (tmp_path / "loops").mkdir()
    for name, source in SOURCES.items():
        (tmp_path / "loops" / f"{name}.py").write_text(source)
    assert start(tmp_path / "loops") == [21, -10, ["outer", "aside"]]
    return tmp_path / "loops"


def start(package, cache=""):
    """The two results, and which kernels had to be compiled."""
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(cache)}
    command = [sys.executable, "-B", "-c", PROGRAM]
    return json.loads(subprocess.check_output(command, cwd=package.parent, env=environment))


def test_an_edit_recompiles_just_the_kernels_that_import_it(package):
    (package / "numbers.py").write_text("GAIN = 3")
    assert start(package) == [31, -10, ["outer"]]


def test_damaged_files_are_replaced_and_an_installed_cache_is_read(package, tmp_path):
    aside, inner, outer = sorted(package.glob("__pycache__/*.nbc"))
    aside.write_bytes(b"")
    inner.write_bytes(inner.read_bytes()[:-100])
    outer.write_bytes(outer.read_bytes()[:500] + bytes(64) + outer.read_bytes()[564:])
    assert start(package) == [21, -10, ["outer", "aside"]]
    assert start(package, cache=tmp_path / "elsewhere") == [21, -10, []]
