"""The search rewrites the tuned numbers in place, so their file must stay in a form it can read."""

import runpy
import shutil

import pytest

from roomtrack.methods.cells import tuning
from tools.fitting.search import rewrite


@pytest.mark.parametrize("name", ["Tuning", "OneArray", "Habits"])
def test_every_number_is_rewritten(name, tmp_path, monkeypatch):
    copy = shutil.copy(tuning.__file__, tmp_path / "tuning.py")
    monkeypatch.setattr(tuning, "__file__", str(copy))
    kind = getattr(tuning, name)
    halved = kind(*(value / 2 for value in kind()))
    rewrite(halved)
    assert tuple(runpy.run_path(str(copy))[name]()) == tuple(halved)
