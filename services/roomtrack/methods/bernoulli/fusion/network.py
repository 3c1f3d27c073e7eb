"""The network that calibrates each track's likelihood ratio, and says whether it is speech.

The cells' evidence takes them for independent, which echoes make untrue. So a small recurrent
network maps it, with what else is known of the track, to the ρ that the filter's recursion uses.
It never sees the track's own existence.
"""

from types import ModuleType

import numpy as np

from roomtrack.methods.bernoulli.fusion.features import FEATURE
from roomtrack.models.files import Specification, Weights, names
from roomtrack.models.layers import Array, dense, recur

# A position is corrected along these vectors, each by a factor that the network gives. Vectors
# towards the arrays would learn the simulator's own echoes, and lose in other rooms.
SHIFT = names(
    "velocity",
    "last_update",
    "to_recent_mean",
    "to_seat",
    "if_higher",  # by one deviation
)
VERDICT = names(
    "log_ratio",  # log ρ
    "active",  # log odds, if the track exists: of being in a turn, pauses included
    "speech",  # of being a talker, and not clatter
    "log_spread",  # by which the position's covariance is scaled
    *(f"shift_{name}" for name in SHIFT._fields),
)
UNITS, STATE_UNITS = 96, 48
BOUND = 12.0  # of every output
TRACK_MODEL = Specification(
    "track-network",
    {
        "first": (len(FEATURE) + 1, UNITS),
        "drive": (UNITS + 1, 3 * STATE_UNITS),
        "recurrence": (STATE_UNITS + 1, 3 * STATE_UNITS),
        "mix": (UNITS + STATE_UNITS + 1, UNITS),
        "output": (UNITS + len(FEATURE) + 1, len(VERDICT)),
    },
    FEATURE._fields,
    VERDICT._fields,
    version=2,
)


def first_units(weights: Weights, features: Array, xp: ModuleType = np) -> Array:
    return xp.maximum(dense(features, weights["first"]), 0)


def verdicts_of(
    weights: Weights, features: Array, units: Array, states: Array, xp: ModuleType = np
) -> Array:
    mixed = xp.maximum(dense(xp.concatenate([units, states], axis=-1), weights["mix"]), 0)
    return BOUND * xp.tanh(
        dense(xp.concatenate([mixed, features], axis=-1), weights["output"]) / BOUND
    )


def judge(
    weights: Weights, features: np.ndarray, states: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The verdicts (tracks, VERDICT), and the next states."""
    units = first_units(weights, features)
    states = recur(dense(units, weights["drive"]), states, weights["recurrence"], np)
    return verdicts_of(weights, features, units, states), states
