"""How many ids the talkers of a scene get while fusion is killed again and again.

python -m benchmarks.restarts [SCENE [RESTARTS]]
"""

import signal
import sys
import tempfile
import time
from pathlib import Path

from roomtrack_sim import load_scene
from tests.services.harness import Services, states, until

RUN = 5  # s of tracking between kills


def main(name, restarts):
    scene, address = load_scene(name), "127.0.0.1:0"
    with tempfile.TemporaryDirectory() as folder, Services() as services:
        simulator = services.start("simulator", name, "--listen", address, "--loop").address
        for run in range(restarts + 1):
            fusion = services.fusion(name, "--db", Path(folder, "history.db"), listen=address)
            address = fusion.address
            for array in () if run else scene.arrays:
                services.edge(name, array.name, address, "--simulator", simulator)
            with fusion.client() as client:
                until(lambda client=client: set(states(client).values()) == {"streaming"})
                time.sleep(RUN)
                seconds = [round(share.seconds) for share in client.talk_time().people]
            fusion.stop(signal.SIGKILL)
    print(f"{len(scene.talkers)} talkers got {len(seconds)} ids over {restarts} kills")
    print(f"seconds of speech under each: {seconds}")


if __name__ == "__main__":
    main(sys.argv[1] if sys.argv[1:] else "meeting", int(sys.argv[2]) if sys.argv[2:] else 30)
