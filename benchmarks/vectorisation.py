"""Whether the compiler used packed arithmetic in the default method's hot loops."""

import os
import re
import sys
import tempfile

HOT = {
    "frontend.cells.kernels": "cut_frames split_spectra onset_weights whiten dominant_vectors",
    "frontend.cells.trust": "describe_cells judge_cells",
    "search.cells.table": "_tabulate",
    "search.cells.joint": "inverse_rivals scan join",
    "search.cells.steering": "steer match add_slope add_curvature",
}


def main():
    with tempfile.TemporaryDirectory() as folder:
        os.environ["NUMBA_CACHE_DIR"] = folder  # cached code cannot be inspected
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
