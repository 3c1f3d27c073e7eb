"""Clears up after an embedded Ray whose driver was killed.

Ray's own processes end with the driver, but their agents stay for a minute, and its folder for
ever. The janitor is a child process that waits for the driver's end of a pipe to close.
"""

import shutil
import subprocess
import sys
from contextlib import suppress

import psutil


def start_janitor(raylet_pid: int, folder: str) -> subprocess.Popen[bytes]:
    """It sets to work when its standard input closes, as it does on leaving a `with` block."""
    command = [sys.executable, "-P", "-m", __name__, str(raylet_pid), folder]
    return subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True)


def main() -> None:
    raylet_pid, folder = sys.argv[1:]
    agents = []
    with suppress(psutil.Error):
        agents = psutil.Process(int(raylet_pid)).children()
    sys.stdin.read()
    for agent in agents:
        with suppress(psutil.Error):
            agent.kill()  # psutil spares another process that has since taken the id
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    main()
