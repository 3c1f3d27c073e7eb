"""What leaves the edge: four steps at a time, with too little of their timing to tell the words.

Whisper gets most words from the steps as they are. So each cell keeps only its two most trusted
vectors of the four, in order but without their times, and the bands' levels are averaged over eight
steps. Fusion spreads that over four steps again.
"""

from collections import deque
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from roomtrack.core.messages import Observation, Slot, stamps
from roomtrack.methods.cells.edge.clusters import BANDS, STEP, STEP_SAMPLES
from roomtrack.methods.cells.edge.front_end import CellFrontEnd
from roomtrack.methods.cells.edge.levels import LEVEL_UNIT_DB
from roomtrack.methods.cells.edge.speech import VERDICTS
from roomtrack.room.model import MicArray

STEPS, KEPT = 4, 2  # in an observation, and of each cell's vectors
SENT_SAMPLES = STEPS * STEP_SAMPLES
# The judge takes levels that stand still for a held note, so fusion ripples them by 3 dB rms.
_PHASES = 2 * np.pi / STEPS * np.arange(STEPS)[:, None, None] + 0.6 * np.arange(BANDS)
RIPPLE = np.rint(3 * np.sqrt(2) / LEVEL_UNIT_DB * np.cos(_PHASES)).astype(np.int16)

R = TypeVar("R")


class WordlessFrontEnd:
    def __init__(self, array: MicArray, speed_of_sound: float) -> None:
        self._steps = CellFrontEnd(array, speed_of_sound)
        own, clusters = self._steps.layout, self._steps.layout["live"].shape[0]
        self.layout = {
            "vectors": Slot("int8", (KEPT, *own["vectors"].shape)),
            "trust": Slot("uint8", (KEPT, *own["trust"].shape)),
            "levels": Slot("uint8", (clusters, BANDS)),
            "pitch": Slot("uint8", (STEPS, clusters)),
            "live": own["live"],
            "speech": Slot("int8", (STEPS, VERDICTS)),
            "grade": own["grade"],
        }
        if "baselines" in own:  # they are summed over frequency
            self.layout["baselines"] = Slot("int8", (STEPS, *own["baselines"].shape))
        self._cluster_of_row = np.repeat(np.arange(clusters), self._steps.rows_by_cluster)
        self._sent = 0
        self._recent_levels: deque[np.ndarray] = deque(maxlen=2)

    def push(self, block: np.ndarray) -> Observation:
        heard = self._steps.hear(block.reshape(STEPS, STEP_SAMPLES, -1))
        trust, live, grade = heard["trust"], heard["live"], heard["grade"]
        # Fusion can undo only one whitening, so vectors from before a change are dropped.
        trust[:, :, 1] *= ((live == live[-1]) & (grade == grade[-1]))[..., None]
        best = np.sort(np.argsort(~trust[:, :, 1], axis=0, kind="stable")[:KEPT], axis=0)
        self._recent_levels.append(heard["levels"][..., :BANDS])
        if self._sent % 2 or not self._sent:
            self._levels = np.rint(np.mean(self._recent_levels, axis=(0, 1))).astype(np.uint8)
        self._sent += 1
        sent = heard | {
            "vectors": np.take_along_axis(heard["vectors"], best[:, self._cluster_of_row], axis=0),
            "trust": np.take_along_axis(trust, best[:, :, None], axis=0),
            "levels": self._levels,
            "pitch": heard["levels"][..., BANDS],
            "live": live[-1],
            "grade": grade[-1],
        }
        return {name: np.ascontiguousarray(entry) for name, entry in sent.items()}


def spread(observations: Sequence[Observation | None]) -> list[Sequence[Observation | None]]:
    """By step and array, as `CellFrontEnd.hear` gives them."""
    arrays = [_steps_of(each) if each else [None] * STEPS for each in observations]
    return list(zip(*arrays, strict=True))


def _steps_of(sent: Observation) -> Sequence[Observation | None]:
    rippled = np.minimum(np.maximum(RIPPLE + sent["levels"], 0), 255)
    levels = np.empty((*sent["pitch"].shape, BANDS + 1), np.uint8)
    levels[..., :BANDS], levels[..., BANDS] = rippled, sent["pitch"]
    by_step = {"levels": levels} | {n: sent[n] for n in ("speech", "baselines") if n in sent}
    return [
        {name: entry[step] for name, entry in by_step.items()}
        | {name: sent[name][step * KEPT // STEPS] for name in ("vectors", "trust")}
        | {"live": sent["live"], "grade": sent["grade"]}
        for step in range(STEPS)
    ]


def rows_over(time: float, advance: Callable[[int, float], Sequence[R]]) -> list[R]:
    """`advance(step, stamp)` over an observation's steps, keeping the rows of every other one."""
    times = np.repeat(stamps(time, STEPS * STEP), 2).tolist()
    found = [advance(step, stamp) for step, stamp in enumerate(times)]
    return [*found[1], *found[3]]
