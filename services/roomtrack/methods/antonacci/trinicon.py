"""Block-online TRINICON for two microphones and two talkers (Antonacci et al. 2007, §2).

The paper does not give the update. This is the second-order natural-gradient rule of Buchner,
Aichner and Kellermann, with its normalisation taken per frequency and the filters cut back to
their length after every iteration, which is what keeps it broadband and free of permutations
between frequencies. For moving talkers, the filters also leak towards their starting point.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from roomtrack.core.messages import RATE, Layout, Observation, Slot
from roomtrack.dsp.delay_pairs import ArrayPairs
from roomtrack.dsp.gcc import SILENT, Spectra, band_bins, parabola_top
from roomtrack.dsp.onsets import Onsets
from roomtrack.dsp.pair_weights import HOP, PairWeights
from roomtrack.jit import kernel

SUB_BLOCKS = 4  # per step; the criterion rests on speech differing from one to the next
POWER_SUB_BLOCKS = 8
REGULARISATION = 0.1  # of an output's power, against the input's
ECHO_DECAY = 0.04  # s
UPSAMPLING = 4  # of the filters, to place their extrema between taps
SAME_DELAY = 0.1  # of the pair's longest delay


@dataclass(frozen=True)
class Adaptation:
    taps: int
    extrema: int  # read from each output's filters
    offline_steps: int  # of audio that the offline part looks back on
    iterations: int  # of the offline part, per step
    step_size: float
    leak: float
    favour_onsets: bool
    noise_gate: float


class Trinicon:
    """The front end: one 2×2 demixer per pair.

    Entries are (pairs, 2 × extrema): both outputs' largest extremum, then their next, and so on.
    `delays` is that of the talker whom the output cancels. `drops` is how far the output's recent
    power lies below that of the microphones, in units of its spread by chance: it is high while
    that talker speaks, and highest while that talker speaks alone.
    """

    def __init__(self, array: ArrayPairs, adaptation: Adaptation) -> None:
        pairs, longest = array.channels, array.longest
        self._pairs, self._longest, self._adaptation = pairs, longest, adaptation
        self._shape = (len(pairs), 2 * adaptation.extrema)
        reach = max(adaptation.taps // 2, int(RATE * longest.max(initial=0)) + 8)
        self._size = size = 1 << (4 * reach - 1).bit_length()
        self._band = band_bins(size, array.low_hz, array.high_hz)
        self._spectra = Spectra(array.mics, size, HOP)
        bins = self._band.stop - self._band.start
        onsets = Onsets(len(pairs) * bins, HOP, 1, adaptation.noise_gate, echo_decay=ECHO_DECAY)
        self._trust = PairWeights(pairs, size, onsets if adaptation.favour_onsets else None)
        self._kept_taps = np.abs(np.fft.fftfreq(size, 1 / size)) <= reach
        self._start = np.zeros((len(pairs), 2, 2, size))
        self._start[..., 0] = np.eye(2)
        # Indexed (pair, output, microphone, tap); tap 0 is the middle, and negative taps wrap.
        self.filters = self._start.copy()
        shape = (len(pairs), adaptation.offline_steps * SUB_BLOCKS, bins)
        self._weights, self._shares = np.zeros((2, *shape))
        self._crosses = np.zeros(shape, complex)

    @property
    def layout(self) -> Layout:
        return dict.fromkeys(("delays", "drops"), Slot("float32", self._shape))

    def push(self, block: np.ndarray) -> Observation:
        if not len(self._pairs):
            return {name: np.zeros(self._shape, np.float32) for name in self.layout}
        self._gather(block)
        self._adapt()
        delays, found = self._extrema()
        drops = self._power_drops(delays) * found
        return {"delays": delays.astype(np.float32), "drops": drops.astype(np.float32)}

    def _gather(self, block: np.ndarray) -> None:
        """Add the step's sub-blocks: each bin's input covariance, scaled to a trace of 1."""
        spectra = self._spectra.push(block)[..., self._band].swapaxes(0, 1).astype(complex)
        first, second = spectra[self._pairs[:, 0]], spectra[self._pairs[:, 1]]
        own = np.square(np.abs(first))
        power = own + np.square(np.abs(second)) + SILENT
        weights = np.square(self._trust.push(block, power))
        total, own, cross = (
            (weights * each).reshape(len(power), SUB_BLOCKS, -1, power.shape[2]).mean(axis=2)
            for each in (1.0, own / power, first * second.conj() / power)
        )
        news = total, own / (total + SILENT), cross / (total + SILENT)
        for history, new in zip((self._weights, self._shares, self._crosses), news, strict=True):
            history[:] = np.concatenate([history[:, SUB_BLOCKS:], new], axis=1)

    def _power_drops(self, delays: np.ndarray) -> np.ndarray:
        """In a live room the other taps follow both talkers' echoes, so each output is taken
        with its filters cut down to their extrema: one microphone less the other, delayed."""
        weights = self._weights[:, -POWER_SUB_BLOCKS:]
        cross = (weights * self._crosses[:, -POWER_SUB_BLOCKS:]).sum(axis=1, keepdims=True)
        cycles = np.arange(self._band.start, self._band.stop) * (RATE / self._size)
        cancelled = 2 * (cross * np.exp(2j * np.pi * cycles * delays[..., None])).real.sum(axis=2)
        return np.asarray(cancelled / np.sqrt(np.square(weights).sum(axis=(1, 2)) + 0.01)[:, None])

    def _adapt(self) -> None:
        adaptation = self._adaptation
        # Few strong onsets should move the filters as far as many weak ones.
        level = self._weights.mean(axis=(1, 2), keepdims=True) + 0.02
        rates = self._weights * (adaptation.step_size / self._weights.shape[1] / level)
        for _ in range(adaptation.iterations):
            responses = np.fft.rfft(self.filters)
            band = np.ascontiguousarray(responses[..., self._band])
            responses[..., self._band] -= natural_gradient(band, self._shares, self._crosses, rates)
            self.filters = np.fft.irfft(responses) * self._kept_taps
            # The criterion leaves each output's scale free.
            self.filters /= np.abs(self.filters).max(axis=(2, 3), keepdims=True)
        self.filters += adaptation.leak * (self._start - self.filters)

    def _extrema(self) -> tuple[np.ndarray, np.ndarray]:
        """Eq. 3 and 4. The leak holds the extremum of each direct filter at tap 0.

        Only possible delays are searched, and only the sign that cancels. Where both outputs
        cancel the same talker, the weaker one gives its next extremum.
        """
        size = UPSAMPLING * self._size
        responses = np.fft.rfft(self.filters)
        crossed = np.stack([responses[:, 0, 1], responses[:, 1, 0].conj()], axis=1)
        curves = np.fft.fftshift(np.fft.irfft(crossed, size), axes=2) * -UPSAMPLING
        lags = (np.arange(size) - size // 2) / (UPSAMPLING * RATE)
        before, after = np.roll(curves, 1, axis=2), np.roll(curves, -1, axis=2)
        longest = self._longest[:, None, None]
        is_top = (curves > before) & (curves >= after) & (np.abs(lags) <= longest + 1 / RATE)
        tops = np.where(is_top, np.maximum(curves, 0), 0)
        shifts, _ = parabola_top(before, curves, after)
        pairs, stronger = np.arange(len(tops)), tops.max(axis=2).argmax(axis=1)
        delays, found = np.zeros(self._shape), np.zeros(self._shape, bool)
        for rank, output in product(range(self._adaptation.extrema), (stronger, 1 - stronger)):
            best = tops[pairs, output].argmax(axis=1)
            entry = pairs, 2 * rank + output
            found[entry] = tops[pairs, output, best] > 0
            delays[entry] = lags[best] + shifts[pairs, output, best] / (UPSAMPLING * RATE)
            tops *= np.abs(lags - lags[best, None, None]) > SAME_DELAY * longest
        return delays * found, found


@kernel
def natural_gradient(
    responses: np.ndarray, shares: np.ndarray, crosses: np.ndarray, rates: np.ndarray
) -> np.ndarray:
    """Σ rate · diag(R)⁻¹ · offdiag(R) · W over sub-blocks, R being the outputs' covariance.

    W is `responses`, (pairs, 2, 2, bins). The input covariance of each of (pairs, sub-blocks,
    bins) is [[share, cross], [cross*, 1 - share]].
    """
    gradient = np.zeros_like(responses)
    for pair in range(shares.shape[0]):
        for index in range(shares.shape[2]):
            a, b = responses[pair, 0, 0, index], responses[pair, 0, 1, index]
            c, d = responses[pair, 1, 0, index], responses[pair, 1, 1, index]
            aa, bb = (a * a.conjugate()).real, (b * b.conjugate()).real
            cc, dd = (c * c.conjugate()).real, (d * d.conjugate()).real
            ab, ac, ad = a * b.conjugate(), a * c.conjugate(), a * d.conjugate()
            bc, bd, cd = b * c.conjugate(), b * d.conjugate(), c * d.conjugate()
            first_floor = REGULARISATION * (aa + bb) + 1e-12
            second_floor = REGULARISATION * (cc + dd) + 1e-12
            upper = lower = 0j
            for block in range(shares.shape[1]):
                own, cross = shares[pair, block, index], crosses[pair, block, index]
                first = aa * own + bb * (1 - own) + 2 * (ab * cross).real
                second = cc * own + dd * (1 - own) + 2 * (cd * cross).real
                between = ac * own + bd * (1 - own) + ad * cross + bc * cross.conjugate()
                rate = rates[pair, block, index]
                upper += between * (rate / (first + first_floor))
                lower += between.conjugate() * (rate / (second + second_floor))
            gradient[pair, 0, 0, index], gradient[pair, 0, 1, index] = upper * c, upper * d
            gradient[pair, 1, 0, index], gradient[pair, 1, 1, index] = lower * a, lower * b
    return gradient
