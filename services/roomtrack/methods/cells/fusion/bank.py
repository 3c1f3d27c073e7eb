"""The state of every source: whatever sounds like a point, be it a talker, a cup or an echo."""

from typing import NamedTuple

import numpy as np

from roomtrack.jit import kernel
from roomtrack.methods.cells.edge.clusters import CELLS
from roomtrack.methods.cells.fusion.bearings import BIASES, Aim, new_aims
from roomtrack.methods.cells.fusion.evidence import HISTORY, Geometry
from roomtrack.methods.cells.fusion.grid import NEAREST_CLUSTERS
from roomtrack.methods.cells.fusion.joint import Rivals
from roomtrack.methods.cells.fusion.motion import GAITS, SEATED, STANDING, Belief
from roomtrack.methods.cells.references import by_reference

MOST_SOURCES = 48

# A source's tallies.
SERIAL = 0  # counts the births; 0 in a free slot
AGE, SILENCE, SOUNDED = 1, 2, 3  # s: since birth, since last heard, and heard in all
EVIDENCE, VIGOUR, BORN_WITH = 4, 5, 6  # nats: in this step, in recent ones, and at birth
TRUST, FIT = 7, 8  # of this step's bearings, and their log likelihood after the update
SPEECH = 9  # the chance that this step's sound is speech
CROWDED = 10  # s in one place with another
BY_BASELINES = 11  # nats
REAL = 12  # the judge's chance that it is a source of its own, and no echo or twin
PROVEN = 13  # s heard while the judge was sure of that
SHARE = 14  # of the cells, that it could expect among its rivals
SPEAKING = 15  # the judge's chance that it is someone who speaks
TALLIES = 16


@by_reference
class Bank(NamedTuple):
    """Each array is indexed by the source's slot first."""

    tallies: np.ndarray
    near: np.ndarray  # (near,), the clusters that it listens to
    weights: np.ndarray  # these three are its `Belief`
    means: np.ndarray
    covariances: np.ndarray
    about: np.ndarray  # the state at which this step was heard
    slopes: np.ndarray  # (near, 3): see `bearings`
    curvatures: np.ndarray  # (near, 3, 3)
    joined: np.ndarray  # (near + 1, CELLS): see `joint.join`


def new_bank(geometry: Geometry) -> tuple[Bank, Aim, Rivals]:
    def zeros(*shape: int, dtype: type = float) -> np.ndarray:
        return np.zeros((MOST_SOURCES, *shape), dtype)

    clusters, mics = geometry.offsets.shape[:2]
    near = min(clusters, NEAREST_CLUSTERS)
    size = BIASES + 3 * near
    bank = Bank(
        zeros(TALLIES),
        zeros(near, dtype=np.int64),
        zeros(GAITS),
        zeros(GAITS + 1, size),
        zeros(GAITS + 1, size, size),
        zeros(size),
        zeros(near, 3),
        zeros(near, 3, 3),
        zeros(near + 1, CELLS, dtype=np.float32),
    )
    rivals = Rivals(
        np.zeros((HISTORY, MOST_SOURCES, clusters, CELLS), np.float32),
        np.zeros((HISTORY, MOST_SOURCES, clusters), np.float32),
        np.zeros((HISTORY, MOST_SOURCES)),
        np.zeros((HISTORY, MOST_SOURCES)),
        zeros(),
    )
    return bank, new_aims(MOST_SOURCES, near, mics), rivals


@kernel
def belief_of(bank: Bank, k: int) -> Belief:
    return Belief(bank.weights[k], bank.means[k], bank.covariances[k])


@kernel
def stillness(bank: Bank, k: int) -> float:
    return float(bank.weights[k, SEATED] + bank.weights[k, STANDING])


@kernel
def living(bank: Bank) -> np.ndarray:
    slots, count = np.empty(MOST_SOURCES, np.int64), 0
    for k in range(MOST_SOURCES):
        slots[count] = k
        count += bank.tallies[k, SERIAL] > 0
    return slots[:count]
