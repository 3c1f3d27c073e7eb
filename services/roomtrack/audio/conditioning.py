"""Removing what no method should hear: samples that are not numbers, DC offset and mains hum."""

import numpy as np

from roomtrack.jit import kernel

CORNER_HZ = 80.0
MAINS_HZ = (50.0, 60.0)
_POLE_Q = (0.618, 1.618)  # with one real pole, those of a fifth-order Butterworth filter
_LARGEST = 1e10  # float files may hold 32-bit integers, and squares must stay finite in float32


class Conditioner:
    """A high-pass filter whose zeros lie at 0, 50 and 60 Hz. Block sizes do not change its output.

    It is the same for every channel, so delays between microphones are untouched.
    """

    def __init__(self, rate: int, channels: int) -> None:
        self._pole, self._sections = design(rate)
        self._state = np.zeros((6, channels))
        self._state[0] = np.nan
        self.bad_samples = np.zeros(channels, np.int64)

    def push(self, block: np.ndarray) -> np.ndarray:
        """Filter float32 (frames, channels). A bad sample is replaced by the one before it."""
        block = np.require(block, np.float32, ["C", "W"])
        output = np.empty_like(block)
        _filter(block, self._pole, self._sections, self._state, self.bad_samples, output)
        return output


def design(rate: int) -> tuple[float, np.ndarray]:
    """The real pole, and (b1, a1, a2) of two sections whose b0 and b2 are 1."""
    warped = np.tan(np.pi * CORNER_HZ / rate)
    sections = []
    for hertz, q in zip(MAINS_HZ, _POLE_Q, strict=True):
        a0 = 1 + warped / q + warped**2
        a1, a2 = 2 * (warped**2 - 1) / a0, (1 - warped / q + warped**2) / a0
        sections.append((-2 * np.cos(2 * np.pi * hertz / rate), a1, a2))
    return float((1 - warped) / (1 + warped)), np.array(sections)


@kernel
def _filter(
    block: np.ndarray,
    pole: float,
    sections: np.ndarray,
    state: np.ndarray,
    bad_samples: np.ndarray,
    output: np.ndarray,
) -> None:
    b1, a1, a2 = sections[0, 0], sections[0, 1], sections[0, 2]
    d1, c1, c2 = sections[1, 0], sections[1, 1], sections[1, 2]
    for channel in range(block.shape[1]):
        previous, level = state[0, channel], state[1, channel]
        s1, s2, t1, t2 = state[2, channel], state[3, channel], state[4, channel], state[5, channel]
        for frame in range(block.shape[0]):
            sample = np.float64(block[frame, channel])
            if not abs(sample) <= _LARGEST:
                bad_samples[channel] += 1
                sample = previous
            change = sample - previous
            previous = sample
            if not abs(change) > 0:  # also before the first good sample, so an offset is no click
                change = 0.0
                if abs(level) + abs(s1) + abs(t1) < 1e-15:  # let digital silence become exact
                    level = s1 = s2 = t1 = t2 = 0.0
            level = pole * level + change
            middle = level + s1
            s1 = b1 * level + s2 - a1 * middle
            s2 = level - a2 * middle
            last = middle + t1
            t1 = d1 * middle + t2 - c1 * last
            t2 = middle - c2 * last
            output[frame, channel] = last
        state[0, channel], state[1, channel] = previous, level
        state[2, channel], state[3, channel], state[4, channel], state[5, channel] = s1, s2, t1, t2
