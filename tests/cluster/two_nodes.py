"""A two-node Ray cluster on loopback, with token authentication, in a process of its own."""

import os
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from roomtrack_cluster.connection import TOKEN_FILE, embedded_settings, environment, private_folder


@dataclass
class TwoNodes:
    process: subprocess.Popen
    address: str
    token: Path

    @property
    def environment(self):
        """What a driver needs to join."""
        return os.environ | {"RAY_AUTH_TOKEN_PATH": str(self.token)}

    def tell(self, order):
        print(order, file=self.process.stdin, flush=True)
        assert self.process.stdout.readline() == "done\n"

    def stop(self):
        self.process.stdin.close()
        self.process.wait(120)


@contextmanager
def two_nodes():
    with private_folder() as folder:
        with environment(embedded_settings(folder)):
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            process = subprocess.Popen([sys.executable, "-P", __file__], cwd=folder, **pipes)
        with process:
            address = process.stdout.readline().strip()
            assert address.startswith("127.0.0.1:")
            nodes = TwoNodes(process, address, Path(folder, TOKEN_FILE))
            try:
                yield nodes
            finally:
                nodes.stop()


def serve():
    from ray.cluster_utils import Cluster

    cluster = Cluster(initialize_head=True, head_node_args={"include_dashboard": False})
    try:
        worker = cluster.add_node()
        print(cluster.address, flush=True)
        for order in sys.stdin:
            assert order == "replace the worker node\n"
            cluster.remove_node(worker, allow_graceful=False)
            worker = cluster.add_node()
            print("done", flush=True)
    finally:
        cluster.shutdown()


if __name__ == "__main__":
    serve()
