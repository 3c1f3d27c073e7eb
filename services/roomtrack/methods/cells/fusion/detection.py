"""What the default localiser and its trackers tell each other."""

from typing import NamedTuple

import numpy as np


class Expectation(NamedTuple):
    """A known talker, where the tracker predicts them."""

    position: np.ndarray  # (3,)
    covariance: np.ndarray  # (3, 3)
    presence: float  # from 0 to 1: how much of the sound they may be making
    doubt: float = 1.0  # from 0 to 1: how likely evidence there is only an echo or noise


class Detection(NamedTuple):
    """The likelihood ratio of "someone speaks at x" to "nobody does", as a Gaussian bump in x."""

    position: np.ndarray  # (3,)
    covariance: np.ndarray  # (3, 3)
    strength: float  # log of the ratio at `position`
    bias: np.ndarray  # (3, 3): covariance of the error that no averaging removes
    voice: np.ndarray | None = None  # a sample for `people.voice`
