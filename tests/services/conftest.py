import io
import socket
import subprocess
import tarfile
from pathlib import Path

import pytest

from roomtrack.pipeline.recipe import choose_recipe
from roomtrack.room.file import load_room
from roomtrack_sim import load_scene, render
from tests.services.harness import Services, installed
from tests.services.puppet import observe
from tests.services.rooms import SCENE


@pytest.fixture
def services():
    with Services() as started:
        yield started


@pytest.fixture(scope="module")
def module_services():
    with Services() as started:
        yield started


@pytest.fixture(scope="session")
def room_file(tmp_path_factory):
    return render(load_scene(SCENE), 0).save(tmp_path_factory.mktemp("room"))


@pytest.fixture(scope="session")
def recipe(room_file):
    return choose_recipe(load_room(room_file))


@pytest.fixture(scope="session")
def heard(recipe):
    return {name: observe(recipe, name) for name in "abc"}


@pytest.fixture(scope="session")
def release(tmp_path_factory):
    """A folder in which Python imports the packages of release 6ff345c."""
    command, folder = (
        [installed("git"), "archive", "6ff345c:services"],
        tmp_path_factory.mktemp("r"),
    )
    archive = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True)
    if archive.returncode:
        pytest.skip("this copy of the project lacks the git history that holds the release")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        for member in filter(tarfile.TarInfo.isfile, files):
            (path := folder / member.name).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(files.extractfile(member).read())
    return folder.resolve()


@pytest.fixture(scope="module")
def reserved_address():
    """An address that nothing listens on, and that the system gives to nobody who asks for any."""
    with socket.socket() as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{holder.getsockname()[1]}"
