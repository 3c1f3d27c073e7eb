"""Far-field beams of one array, steered over a grid of room directions."""

import numpy as np

from roomtrack.dsp.gcc import SILENT, parabola_top
from roomtrack.jit import kernel
from roomtrack.room.view import View, unit_vectors

COARSEST_STEP_DEG = 6.0
STEEPEST_DEG = 60.0
_AROUND = np.array([[-1], [0], [1]])


class DirectionGrid:
    """Rings of equal elevation, fine enough to put three azimuths across the narrowest beam."""

    def __init__(self, view: View, wavelengths: float, elevations: bool) -> None:
        """`wavelengths` is the array's aperture at the highest frequency."""
        step = min(COARSEST_STEP_DEG, np.degrees(1 / wavelengths) / 3)
        self.azimuths_deg = np.linspace(0, 360, 4 * int(np.ceil(90 / step)), endpoint=False)
        self.step_deg = float(self.azimuths_deg[1])
        rings = int(STEEPEST_DEG / (2 * self.step_deg)) if elevations else 0
        heights = 2 * self.step_deg * np.arange(-rings, rings + 1)
        if view.shape == "line":
            heights = np.zeros(1)
        directions = unit_vectors(self.azimuths_deg, heights[:, None])
        reported = view.reports(directions) | (len(heights) == 1 and view.shape == "sloping")
        used = reported.any(axis=1)
        self.elevations_deg, self._reported = heights[used], reported[used].ravel()
        self.directions = directions[used].reshape(-1, 3)

    def peaks(self, power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Azimuth and elevation of the top of each row of (rows, directions), by parabolas."""
        rings, count = len(self.elevations_deg), len(self.azimuths_deg)
        ring, spoke = np.divmod(np.where(self._reported, power, -np.inf).argmax(axis=1), count)
        power, rows = power.reshape(-1, rings, count), np.arange(len(power))
        beside = power[rows, ring, (spoke + _AROUND) % count]
        above = power[rows, (ring + _AROUND) % rings, spoke]
        turn, rise = parabola_top(*beside)[0], parabola_top(*above)[0]
        rise *= (ring > 0) & (ring < rings - 1)
        return (
            (self.azimuths_deg[spoke] + turn * self.step_deg) % 360,
            self.elevations_deg[ring] + rise * 2 * self.step_deg,
        )


class Beams:
    """Steered power of coherence matrices, which are (bins, mics, mics) with a mean diagonal of 1.

    Each beamformer returns (bins, directions); its `bins` index the frequencies given here.
    """

    def __init__(
        self, offsets: np.ndarray, directions: np.ndarray, frequencies: np.ndarray, loading: float
    ) -> None:
        """`offsets` (mics, 3) are the microphones' positions divided by the speed of sound."""
        phase = (2 * np.pi * frequencies[:, None, None] * (offsets @ directions.T)).astype("f4")
        self._cos, self._sin = np.cos(phase), np.sin(phase)
        self._loading = loading
        spacings = np.linalg.norm(offsets[:, None] - offsets, axis=2)
        self._diffuse = np.sinc(2 * frequencies[:, None, None] * spacings)
        self.listen_to(np.ones(len(offsets), bool))

    def listen_to(self, live: np.ndarray) -> None:
        """Leave dead microphones out of the superdirective beam, which they would bend."""
        both = np.outer(live, live)
        whitener = np.linalg.inv(self._diffuse * both + self._loading * np.eye(len(live))) * both
        self._whitener = whitener.astype(np.complex64)
        self._white_gain = self._form(whitener, np.arange(len(whitener)))

    def delay_and_sum(self, coherence: np.ndarray, bins: np.ndarray) -> np.ndarray:
        """Janssen 2018, eq. 2.19."""
        return self._form(coherence / coherence.shape[1] ** 2, bins)

    def capon(self, coherence: np.ndarray, bins: np.ndarray) -> np.ndarray:
        """Janssen 2018, eq. 2.26 to 2.28. Loading keeps even a rank-one matrix invertible."""
        loaded = (coherence + self._loading * np.eye(coherence.shape[1])) / (1 + self._loading)
        inverse = np.linalg.inv(loaded)
        passed = self._form(inverse @ coherence @ inverse, bins)
        return np.asarray(passed / self._form(inverse, bins) ** 2)

    def superdirective(self, coherence: np.ndarray, bins: np.ndarray) -> np.ndarray:
        """The share of the sound that one wave explains, after whitening diffuse noise.

        This is the beam of Janssen's eq. 2.16, with reverberation as the noise.
        """
        whitener = self._whitener[bins]
        whitened = whitener @ coherence
        whole = np.einsum("bmm->b", whitened).real[:, None] * self._white_gain[bins]
        return np.asarray(self._form(whitened @ whitener, bins) / np.maximum(whole, SILENT))

    def _form(self, matrices: np.ndarray, bins: np.ndarray) -> np.ndarray:
        power = np.empty((len(bins), self._cos.shape[2]), np.float32)
        matrices = np.ascontiguousarray(matrices, np.complex64)
        _hermitian_forms(matrices, bins.astype(np.int64), self._cos, self._sin, power)
        return power


@kernel
def _hermitian_forms(
    matrices: np.ndarray, bins: np.ndarray, cos: np.ndarray, sin: np.ndarray, power: np.ndarray
) -> None:
    """power[row, direction] = aᴴ matrices[row] a, with a = cos + i sin at bins[row]."""
    mics, directions = cos.shape[1:]
    for row in range(len(bins)):
        out, trace = power[row], np.float32(0)
        for m in range(mics):
            trace += matrices[row, m, m].real
        for d in range(directions):
            out[d] = trace
        for m in range(mics):
            cos_m, sin_m = cos[bins[row], m], sin[bins[row], m]
            for n in range(m + 1, mics):
                cos_n, sin_n = cos[bins[row], n], sin[bins[row], n]
                real = np.float32(2) * matrices[row, m, n].real
                imag = np.float32(2) * matrices[row, m, n].imag
                for d in range(directions):
                    out[d] += real * (cos_m[d] * cos_n[d] + sin_m[d] * sin_n[d]) + imag * (
                        sin_m[d] * cos_n[d] - cos_m[d] * sin_n[d]
                    )
