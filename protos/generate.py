"""Writes the Python stubs of the gRPC contract: `python protos/generate.py [FOLDER]`."""

import subprocess
import sys
from pathlib import Path

PROTOS = Path(__file__).resolve().parent


def generate(folder: Path) -> None:
    sources = sorted(str(path.relative_to(PROTOS)) for path in PROTOS.rglob("*.proto"))
    outputs = [f"--{kind}_out={folder.resolve()}" for kind in ("python", "grpc_python", "pyi")]
    command = [sys.executable, "-m", "grpc_tools.protoc", "-I.", *outputs, *sources]
    subprocess.run(command, cwd=PROTOS, check=True)


if __name__ == "__main__":
    generate(Path(sys.argv[1]) if len(sys.argv) > 1 else PROTOS.parent / "services")
