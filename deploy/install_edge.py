"""Installs what an edge needs and no more: `python3 deploy/install_edge.py FOLDER`.

FOLDER becomes a virtual environment with its kernels compiled. Run it again to upgrade.
"""

import re
import shutil
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[1]


def edge_requirements() -> list[str]:
    settings = tomllib.loads((PROJECT / "pyproject.toml").read_text(encoding="utf-8"))
    wanted = settings["tool"]["roomtrack"]["edge-dependencies"]
    dependencies = settings["project"]["dependencies"]
    return [each for each in dependencies if re.split(r"[^\w-]", each)[0] in wanted]


def install(folder: Path) -> None:
    if folder.exists() and any(folder.iterdir()) and not (folder / "pyvenv.cfg").exists():
        sys.exit(f"error: {folder} holds something else. Give a new or empty folder.")
    venv.create(folder, symlinks=True, with_pip=True)
    pip = [folder / "bin/python", "-m", "pip", "--quiet", "--disable-pip-version-check"]
    subprocess.run([*pip, "install", "--no-cache-dir", *edge_requirements()], check=True)
    subprocess.run([*pip, "install", "--no-deps", "--force-reinstall", PROJECT], check=True)
    subprocess.run([*pip, "uninstall", "--yes", "pip", "setuptools"], check=True)
    # NumPy, SciPy and numba bring their own test suites, a sixth of the whole.
    for tests in sorted(folder.glob("lib/*/site-packages/**/tests"), reverse=True):
        shutil.rmtree(tests)
    subprocess.run([folder / "bin/roomtrack", "compile", "--edge"], check=True)


if __name__ == "__main__":
    if len(sys.argv) != 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    try:
        install(Path(sys.argv[1]).absolute())
    except (OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"error: {error}")
