"""Which sources are people speaking, rather than echoes, twins or clatter, and just where.

A recurrent network follows each source through its `features`. Its verdict also weighs
each source as a rival, so fitting it again on the sources that it leads to improves it.
"""

import numpy as np

from roomtrack.jit import kernel
from roomtrack.methods.cells.fusion import bank as slot
from roomtrack.methods.cells.fusion.bank import Bank, living
from roomtrack.methods.cells.layers import dense, rectified, recur
from roomtrack.methods.cells.tuning import Tuning

SPEAKS, SOUNDS = range(VERDICTS := 2)  # both hold through short pauses


@kernel
def judge_sources(
    tallies: np.ndarray,
    features: np.ndarray,
    leads: np.ndarray,
    states: np.ndarray,
    log_odds: np.ndarray,
    shifts: np.ndarray,
    first: np.ndarray,
    forward: np.ndarray,
    back: np.ndarray,
    mix: np.ndarray,
    last: np.ndarray,
) -> None:
    """Fill the living rows of `log_odds`, (sources, VERDICTS), and of `shifts`, (sources, 2)."""
    for k in range(len(tallies)):
        if tallies[k, slot.SERIAL]:
            for unit in range(states.shape[1] * (tallies[k, slot.AGE] == 0)):
                states[k, unit] = 0
            now = rectified(dense(features[k], first))
            recur(now, forward, back, states[k])
            verdicts = dense(rectified(dense(np.concatenate((states[k], now)), mix)), last)
            for index in range(VERDICTS):
                log_odds[k, index] = verdicts[index]
            for i in range(2):
                shifts[k, i] = 0
                for lead in range(leads.shape[1]):
                    shifts[k, i] += verdicts[VERDICTS + lead] * leads[k, lead, i]
            tallies[k, slot.SPEAKING] = 1 / (1 + np.exp(-max(verdicts[SPEAKS], -30)))
            tallies[k, slot.REAL] = 1 / (1 + np.exp(-max(verdicts[SPEAKS], verdicts[SOUNDS], -30)))


@kernel
def take_advice(bank: Bank, shifts: np.ndarray, tuning: Tuning) -> int:
    """Move each filter by a little of its shift, which frees it where it is stuck.

    Returns the number of sources.
    """
    slots = living(bank)
    for k in slots:
        for i in range(2):
            move = tuning.feedback * bank.tallies[k, slot.REAL] * shifts[k, i]
            shifts[k, i] -= move
            for gait in range(bank.means.shape[1]):
                bank.means[k, gait, i] += move
    return len(slots)
