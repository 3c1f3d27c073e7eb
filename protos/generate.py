"""Writes the Python stubs of the gRPC contract: `python protos/generate.py [FOLDER]`."""

import re
import subprocess
import sys
from pathlib import Path

PROTOS = Path(__file__).resolve().parent
# The stubs would refuse any runtime older than their generator, though they use nothing new.
# pyproject.toml has the oldest on which the tests pass.
_VERSION_GUARDS = re.compile(
    r"^from google.protobuf import runtime_version .*?\n"
    r"|^_runtime_version.Validate.*?^\)\n"
    r"|^GRPC_GENERATED_VERSION.*?^if _version_not_supported:.*?^    \)\n",
    re.MULTILINE | re.DOTALL,
)


def generate(folder: Path) -> None:
    sources = sorted(str(path.relative_to(PROTOS)) for path in PROTOS.rglob("*.proto"))
    outputs = [f"--{kind}_out={folder.resolve()}" for kind in ("python", "grpc_python", "pyi")]
    command = [sys.executable, "-m", "grpc_tools.protoc", "-I.", *outputs, *sources]
    subprocess.run(command, cwd=PROTOS, check=True)
    for stub in folder.glob("roomtrack/v1/*_pb2*.py"):
        stub.write_text(_VERSION_GUARDS.sub("", stub.read_text(encoding="utf-8")), encoding="utf-8")


if __name__ == "__main__":
    generate(Path(sys.argv[1]) if len(sys.argv) > 1 else PROTOS.parent / "services")
