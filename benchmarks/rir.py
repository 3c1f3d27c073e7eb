"""One room impulse response, beside pyroomacoustics' of the same order."""

import time

import numpy as np
import pyroomacoustics as pra

from roomtrack.core.messages import RATE
from roomtrack_sim.images import LEAD, Shoebox

SIZE, SOURCE, MIC = (6.0, 5.0, 3.0), np.array([2.1, 1.7, 1.6]), np.array([4.6, 3.9, 1.1])
REFLECTION = 0.85
ORDERS = (10, 20, 40, 80)


def theirs(order):
    walls = pra.Material(1 - REFLECTION**2)
    room = pra.ShoeBox(SIZE, RATE, materials=walls, max_order=order)
    room.add_source(SOURCE).add_microphone(MIC).compute_rir()
    return room.rir[0][0]


def ours(order):
    seconds = (order + 1) * max(SIZE) / 343  # holds the farthest image of this order
    return Shoebox(SIZE, REFLECTION, seconds).responses(SOURCE, MIC[None], orders=(0, order))[0]


def cpu_seconds(function, order):
    times = []
    for _ in range(7):
        start = time.process_time()
        function(order)
        times.append(time.process_time() - start)
    return min(times)


def main():
    pra.constants.set("num_threads", 1)
    pra.constants.set("c", 343.0)
    pra.constants.set("rir_hpf_enable", False)  # ours filters the source's signal instead
    print("order  pyroomacoustics  roomtrack  times faster  difference")
    for order in ORDERS:
        reference, response = theirs(order), ours(order)
        end = min(len(reference), len(response)) - LEAD
        difference = np.linalg.norm(reference[:end] - response[:end]) / np.linalg.norm(reference)
        slow, fast = cpu_seconds(theirs, order), cpu_seconds(ours, order)
        print(
            f"{order:5}  {slow * 1e3:12.2f} ms  {fast * 1e3:6.2f} ms  {slow / fast:12.1f}"
            f"  {20 * np.log10(difference):7.0f} dB"
        )


if __name__ == "__main__":
    main()
