import os
import signal
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
# A shell's background job ignores Ctrl-C, and so would the commands that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)

from hypothesis import HealthCheck, settings  # noqa: E402

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    max_examples=30,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")


# On a fresh machine the default method's kernels are still compiling. These seldom use them.
FIRST = ("camera", "dsp", "events", "files", "filters", "room", "search", "v1", "methods/tdoa")
FIRST += ("methods/janssen", "methods/test_srp", "methods/test_published", "test_jit", "audio")


def pytest_collection_modifyitems(items):
    """After the `FIRST` come the groups, since a long one at the end would leave a core idle."""
    first = tuple(f"tests/{name}" for name in FIRST)
    items.sort(
        key=lambda item: (
            not item.nodeid.startswith(first),
            not item.get_closest_marker("xdist_group"),
        )
    )


@pytest.fixture(scope="session")
def exam():
    """The folder of independent scenes and recordings, which is not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "exam"
    if not folder.is_dir():
        reason = "the independent scenes (../shared/exam) are absent"
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
    return folder


@pytest.fixture(scope="session")
def tiny():
    from roomtrack.meeting.words.models import cache_of

    if not (cache_of("tiny").is_dir() and find_spec("faster_whisper")):
        reason = "Whisper tiny has not been fetched: run `make whisper`"
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
    return "tiny"


@pytest.fixture(scope="session")
def roomtrack():
    """Run the command as a user does. It must exit with `status` and print no traceback."""

    def run(*arguments, status=0, **options):
        command = [sys.executable, "-m", "roomtrack_cli", *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        return done

    return run
