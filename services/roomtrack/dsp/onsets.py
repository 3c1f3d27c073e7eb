"""How much of each time-frequency bin is fresh sound, rather than echo or steady noise."""

import numpy as np

from roomtrack.core.messages import RATE

ECHO_DECAY = 0.04  # s; how fast the recent peak fades
NOISE_SMOOTHING = 0.1  # s
NOISE_WINDOW, NOISE_WINDOWS = 0.5, 5  # the noise is the least smoothed power of 5 × 0.5 s
LEAKAGE = 1e-7  # of a frame's strongest bin; what resampling leaves in an empty band lies below
QUIETEST = 1e-20


class Onsets:
    """Weights from 0 to 1, by how far a bin rises above its recent peak and its noise floor.

    The floor is tracked by minimum statistics (Martin 2001). A gate of 0 turns its test off.
    """

    def __init__(
        self,
        bins: int,
        hop: int,
        echo_gate: float,
        noise_gate: float,
        echo_decay: float = ECHO_DECAY,
    ) -> None:
        self._echo_gate, self._noise_gate = echo_gate, noise_gate
        self._decay = np.exp(-hop / RATE / echo_decay)
        self._smoothed_frames = round(NOISE_SMOOTHING * RATE / hop)
        self._window_frames = round(NOISE_WINDOW * RATE / hop)
        self._frames = 0
        self._peak, self._smoothed = np.zeros(bins), np.zeros(bins)
        self.noise = np.zeros(bins)
        self._minima = np.full((NOISE_WINDOWS, bins), np.inf)

    def push(self, power: np.ndarray) -> np.ndarray:
        """The weights of the next frame's (bins,) powers."""
        self.noise = self._track_noise(power)
        expected = np.maximum(self._echo_gate * self._peak, self._noise_gate * self.noise)
        expected = np.maximum(expected, LEAKAGE * power.max() + QUIETEST)
        self._peak = np.maximum(power, self._decay * self._peak)
        return np.asarray(1 - expected / np.maximum(power, expected))

    def _track_noise(self, power: np.ndarray) -> np.ndarray:
        window, within = divmod(self._frames, self._window_frames)
        self._frames += 1
        self._smoothed += (power - self._smoothed) / min(self._frames, self._smoothed_frames)
        least = self._minima[window % NOISE_WINDOWS]
        # Until the average has settled, its dips would pass for a quieter room.
        restart = within == 0 or self._frames <= self._smoothed_frames
        least[:] = self._smoothed if restart else np.minimum(least, self._smoothed)
        return np.asarray(self._minima.min(axis=0))
