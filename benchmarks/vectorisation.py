"""Whether the compiler used packed arithmetic in the default method's hot loops."""

import re
import sys
import tempfile
from pathlib import Path

from roomtrack import jit

HOT = {
    "methods.cells.layers": "dense dense_rows recur",
    "methods.cells.edge.kernels": "cut_frames split_spectra whiten dominant_vectors",
    "methods.cells.edge.onsets": "describe_frames weigh_frames",
    "methods.cells.edge.trust": "describe_cells judge_cells",
    "methods.cells.fusion.table": "tabulate",
    "methods.cells.fusion.joint": "against scan join",
    "methods.cells.fusion.steering": "steer",
    "methods.cells.fusion.bearings": "take_aim match add_bearings",
    "methods.cells.fusion.leads": "_contrasts",
}


def main():
    with tempfile.TemporaryDirectory() as folder:
        jit._cache_folders = lambda _: [Path(folder)]  # cached code cannot be inspected
        from roomtrack_sim import load_scene, render

        render(load_scene("meeting").varied(seconds=3), 0).track()
    for module, names in HOT.items():
        for name in names.split():
            kernel = getattr(sys.modules[f"roomtrack.{module}"], name)
            code = kernel.inspect_llvm(kernel.signatures[0])
            lanes = re.findall(r"= f(?:mul|div) [a-z ]*<(\d+) x float>", code)
            print(f"{name:18}{max(map(int, lanes), default=1):3} lanes")


if __name__ == "__main__":
    main()
