"""What a cluster learns of its microphones: gains, polarities, deaths, and how well they match.

No sound reaches a small cluster's weakest mode in the bass, so what is heard there is mismatch and
hiss. That gives the cluster a grade, which says how far whitening may trust it. Well-matched
microphones then aim by lower frequencies, which a dull voice needs.
"""

import numpy as np

from roomtrack.core.fastmath import TINY, ZERO
from roomtrack.jit import kernel
from roomtrack.methods.bernoulli.edge import clusters
from roomtrack.methods.bernoulli.edge.clusters import CELLS, FRAMES, FREQUENCIES
from roomtrack.methods.bernoulli.edge.spectra import Spectra

CLEAR = 12.0  # times the noise, from which a cell tells of the microphones
GAIN_CELLS, HEALTH_CELLS, GRADE_CELLS = 2000.0, 60.0, 1000.0  # that each average remembers
DEAD_SHARE = 0.03  # of the other microphones' power
POLARITY_CELLS, POLARITY_RATE, INVERTED = 8, 0.4, -0.15
PROBED_CELLS, LEAST_PROBES = 4, 12.0
SILENT_MODE = 3e-4  # of a diffuse field's power, at most
MARGIN = 30.0  # of the sensor noise that is allowed for, over that which is heard
STICKINESS = 0.75  # grades; each change makes fusion build a table


class Microphones:
    """`gains` even them out: negative for an inverted one, and zero for a dead one."""

    def __init__(self, mics: np.ndarray, speed_of_sound: float) -> None:
        self._mics, self._speed_of_sound = mics, speed_of_sound
        self.gains, self.grade = np.ones(len(mics), np.float32), 0
        self._shares = np.zeros((3, len(mics)))  # of the power, slow and quick; the cells seen
        self._mismatch = np.zeros(2)  # the mean log of the silent modes' share; the cells seen
        self._agreement = np.zeros(len(mics))
        # For each, an earlier microphone close by, and the low cells in which the two are in phase.
        self._witnesses = np.zeros((len(mics), 2), np.int64)
        for m in range(1, len(mics)):
            distances = np.linalg.norm(mics[:m] - mics[m], axis=1)
            in_phase = FREQUENCIES[:POLARITY_CELLS] * distances.min() / speed_of_sound < 0.2
            self._witnesses[m] = distances.argmin(), in_phase.sum()
        self._adopt()

    def learn(self, spectra: Spectra, above_noise: np.ndarray) -> None:
        planes, powers, by_mic = spectra
        _hear_mismatch(planes, powers, above_noise, self._silent_modes, self._mismatch)
        signs = _polarities(planes, self.gains, self._witnesses, self._agreement)
        changed = _balance(by_mic, above_noise, signs, self._shares, self.gains)
        heard, cells = self._mismatch.tolist()
        wanted = (heard + np.log(MARGIN / clusters.SENSOR_NOISE)) / np.log(clusters.GRADE_RATIO)
        wanted = min(max(wanted, clusters.FINEST_GRADE), clusters.ROUGHEST_GRADE)
        if cells > LEAST_PROBES and abs(wanted - self.grade) > STICKINESS:
            self.grade, changed = round(wanted), True
        if changed:
            self._adopt()

    def _adopt(self) -> None:
        live = self.gains != 0
        self.live_bits = int(np.packbits(live, bitorder="little")[0])
        self.whitener = clusters.diffuse_whitener(
            self._mics, live, self._speed_of_sound, self.grade
        )
        coherence = clusters.diffuse_coherence(self._mics, self._speed_of_sound)
        root = self.whitener.transpose(2, 0, 1)
        self.modes = (root @ coherence * root).sum(axis=(1, 2))  # ways a diffuse field can point
        probed = coherence[:PROBED_CELLS] * np.outer(live, live) + np.diag(1.0 - live)
        values, vectors = np.linalg.eigh(probed)
        self._silent_modes = np.ascontiguousarray(vectors[values[:, 0] < SILENT_MODE, :, 0])


@kernel
def _hear_mismatch(
    planes: np.ndarray, powers: np.ndarray, above: np.ndarray, modes: np.ndarray, heard: np.ndarray
) -> None:
    for c in range(len(modes)):
        if above[c] > CLEAR:
            silent, power = 1e-35, 0.0
            for t in range(FRAMES):
                power += powers[t, c]
                for part in range(2):
                    along = 0.0
                    for m in range(modes.shape[1]):
                        along += modes[c, m] * planes[t, m, part, c]
                    silent += along * along
            heard[1] += 1
            heard[0] += (np.log(silent / power) - heard[0]) / min(heard[1], GRADE_CELLS)


@kernel
def _polarities(
    planes: np.ndarray, gains: np.ndarray, witnesses: np.ndarray, agreement: np.ndarray
) -> np.ndarray:
    """−1 for each microphone that is wired the other way round than the first."""
    signs = np.ones(len(gains))
    for m in range(1, len(gains)):
        witness, cells, summed = witnesses[m, 0], witnesses[m, 1], 0.0
        for t in range(FRAMES):
            for c in range(cells):
                a, b = planes[t, m, 0, c], planes[t, m, 1, c]
                x, y = planes[t, witness, 0, c], planes[t, witness, 1, c]
                summed += 2 * (a * x + b * y) / (a * a + b * b + x * x + y * y + TINY)
        summed *= np.sign(gains[m] * gains[witness]) / (FRAMES * max(cells, 1))
        agreement[m] += POLARITY_RATE * (summed - agreement[m])
        signs[m] = -signs[witness] if agreement[m] < INVERTED else signs[witness]
    return signs


@kernel
def _balance(
    by_mic: np.ndarray, above: np.ndarray, signs: np.ndarray, shares: np.ndarray, gains: np.ndarray
) -> bool:
    """Set `gains`. Returns whether a microphone died or revived."""
    mics, cells, changed = len(gains), 0, False
    weights = np.zeros(CELLS, np.float32)
    for c in range(CELLS):
        if above[c] > CLEAR:
            everyone = TINY
            for m in range(mics):
                everyone += by_mic[m, c]
            weights[c], cells = mics / everyone, cells + 1
    if cells == 0:
        return False
    for m in range(mics):
        share = ZERO
        for c in range(CELLS):
            share += weights[c] * by_mic[m, c]
        shares[2, m] += cells
        for row, memory in ((0, GAIN_CELLS), (1, HEALTH_CELLS)):
            rate = min(cells / min(shares[2, m], memory), 1)
            shares[row, m] += rate * (share / cells - shares[row, m])
    for m in range(mics):
        louder = 0
        for n in range(mics):
            louder += DEAD_SHARE * shares[1, n] > shares[1, m]
        # One very loud microphone must not make all the others look dead.
        dead = 2 * louder >= mics or shares[1, m] == 0
        if dead != (gains[m] == 0):
            changed, shares[2, m], shares[0, m] = True, 0, 1
        gains[m] = 0 if dead else signs[m] / np.sqrt(max(shares[0, m], 1e-4))
    return changed
