"""Noticing an array that contradicts the rest, and carrying on without it."""

import logging

import numpy as np

from roomtrack.jit import kernel
from roomtrack.methods.cells.fusion.bank import EVIDENCE, SOUNDED, Bank, living
from roomtrack.methods.cells.fusion.joint import Rivals
from roomtrack.methods.cells.lanes import at_least, if_above, log, real_at, squared, total
from roomtrack.room.model import Room

MEMORY = 3000.0  # cells
ENOUGH = 20.0  # cells before any verdict
DISTRUSTED = 0.02  # not zero, so that its ratios can still be read and it can be trusted again
AGREES, CONTRADICTS = 0.15, -0.08  # mean log ratio per cell
WELL_HEARD, PROVEN = 3.0, 0.25  # nats in this step, and seconds in all
SCATTER = 2.0  # of that mean, times the root of the cells

logger = logging.getLogger(__name__)


class Agreement:
    """How well each array supports the talkers in the cells that the others give them."""

    def __init__(self, room: Room, array_of_cluster: np.ndarray) -> None:
        self._names = [array.name for array in room.arrays]
        self._array_of_cluster = array_of_cluster
        self._tally = np.zeros((len(self._names), 2))  # cells, and their mean log ratio
        self._distrusted: set[int] = set()
        self._warned: set[int] = set()
        self.says = np.ones(len(array_of_cluster))

    def weigh(self, bank: Bank, rivals: Rivals, step: int) -> None:
        if len(self._names) > 2:
            heard = rivals.ratios[step], rivals.hears[step]
            _tally(bank, *heard, self.says, self._array_of_cluster, self._tally)

    def review(self) -> None:
        tallies = [(k, n, mean) for k, (n, mean) in enumerate(self._tally.tolist()) if n > ENOUGH]
        agreeing = {k for k, _, mean in tallies if mean > AGREES}
        distrusted = self._distrusted - agreeing
        if len(agreeing) >= 2:  # one array's word against another's settles nothing
            distrusted |= {
                k for k, cells, mean in tallies if mean + SCATTER / cells**0.5 < CONTRADICTS
            }
        if distrusted != self._distrusted:
            for index in sorted(distrusted - self._warned):
                logger.warning(
                    "array %r contradicts the others, so it is left out until it agrees. "
                    "Check its position, yaw and channel order with `roomtrack check`.",
                    self._names[index],
                )
            self._warned |= distrusted
            self._distrusted = distrusted
            left_out = np.isin(self._array_of_cluster, list(distrusted))
            self.says = np.where(left_out, DISTRUSTED, 1.0)


@kernel
def _tally(
    bank: Bank,
    ratios: np.ndarray,
    hears: np.ndarray,
    says: np.ndarray,
    array_of_cluster: np.ndarray,
    tally: np.ndarray,
) -> None:
    for k in living(bank):
        if bank.tallies[k, EVIDENCE] < WELL_HEARD or bank.tallies[k, SOUNDED] < PROVEN:
            continue
        near, joined = bank.near[k], bank.joined[k]
        for n, a in enumerate(near):
            odds, own, ratio = real_at(joined, len(near)), real_at(joined, n), real_at(ratios, k, a)
            chance, rise = hears[k, a], ratio - 1
            weights = if_above(squared(rise), 0, chance * squared(odds / (own + odds)), 0)
            # The support that it would give if it had its whole say.
            whole = (own - 1 + chance) * at_least(1 + rise / says[a], 0) / ratio
            cells, support = total(weights), total(weights * log(at_least(whole, 0) + (1 - chance)))
            row = tally[array_of_cluster[a]]
            row[0] = min(row[0] + cells, MEMORY)
            row[1] += (support - cells * row[1]) / (row[0] + 1e-9)
