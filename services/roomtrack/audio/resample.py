"""Streaming resampling that holds back only a few milliseconds.

soxr's stream holds back up to 115 ms at 8 kHz, which is most of the live latency budget.
"""

from math import gcd

import numpy as np

ZERO_CROSSINGS = 24  # of the sinc on each side, at the lower rate
PASS_BAND = 0.95  # of the lower Nyquist frequency


class Resampler:
    """Polyphase resampling with no time shift. The output does not depend on the block sizes."""

    def __init__(self, rate_in: int, rate_out: int, channels: int) -> None:
        from scipy.signal import firwin  # slow to import, and most arrays need no resampling

        common = gcd(rate_in, rate_out)
        self._up, self._down = rate_out // common, rate_in // common
        widest = max(self._up, self._down)
        self._delay = -(-ZERO_CROSSINGS * widest // self._down)  # in output samples
        length = 2 * self._delay * self._down + 1
        taps = firwin(length, PASS_BAND / widest, window=("kaiser", 8.0))
        self._taps = (self._up * taps).astype(np.float32)
        self._held = np.zeros((0, channels), np.float32)
        self._held_from = 0  # index of the first held input; a multiple of `down`
        self._produced = 0

    def push(self, block: np.ndarray) -> np.ndarray:
        """Take (frames, channels) and return every output sample that is now complete."""
        self._held = np.concatenate([self._held, block])
        return self._emit(self._outputs_spanned() - self._delay)

    def finish(self) -> np.ndarray:
        """The last samples, as if silence followed."""
        return self._emit(self._outputs_spanned())

    def _outputs_spanned(self) -> int:
        return -(-(self._held_from + len(self._held)) * self._up // self._down)

    def _emit(self, end: int) -> np.ndarray:
        from scipy.signal import upfirdn

        if end <= self._produced:
            return self._held[:0]
        shift = self._delay - self._held_from * self._up // self._down
        filtered = upfirdn(self._taps, self._held, self._up, self._down, axis=0)
        output: np.ndarray = filtered[self._produced + shift : end + shift]
        self._produced = end
        keep_from = max(end - self._delay, 0) // self._up * self._down
        self._held = self._held[keep_from - self._held_from :]
        self._held_from = keep_from
        return output
