"""Where a talker may be, given one band's vote."""

import numpy as np

from roomtrack.methods.janssen.votes import AZIMUTHS_DEG, Bands, Votes
from roomtrack.room.view import View, unit_vectors

PHASE_ERROR = 0.12  # rad, at each microphone
ANGLE_ERROR_DEG = 3.0  # what no aperture removes: echoes close behind the voice, and its motion
OTHER_ELEVATIONS_DEG = (0.0, 25.0, 40.0, 50.0, 60.0)
SKIRT_SHARE, SKIRT_WIDTH = 0.25, 2.5  # a wider part, for votes that an echo has pulled


class VoteSpread:
    """The beam pattern (Janssen 2018, eq. 2.23), sharpened into a likelihood over azimuth.

    Near the vote it is a Gaussian, wider at low frequencies and along a line array. It has
    another peak at each grating lobe, so aliasing is corrected without hard decisions.
    """

    def __init__(self, bands: Bands, view: View) -> None:
        self._offsets = (bands.offsets - bands.offsets.mean(axis=0)).astype(np.float32)
        self._angular = (2 * np.pi * bands.frequencies.mean(axis=1)).astype(np.float32)
        self._horizon = self._leads(AZIMUTHS_DEG, 0.0)
        phase_per_radian = self._angular * self._horizon.std(axis=1).max()
        variance = PHASE_ERROR**2 + (phase_per_radian * np.radians(ANGLE_ERROR_DEG)) ** 2
        self._sharpness = (0.5 / variance).astype(np.float32)
        elevations = np.unique(np.sign(view.usual_elevation_deg) * np.array(OTHER_ELEVATIONS_DEG))
        leads = self._leads(AZIMUTHS_DEG, elevations[:, None]).reshape(-1, len(self._offsets))
        self._others = np.exp(-1j * self._angular[:, None, None] * leads.T)

    def information(self) -> float:
        """What a step would tell, in nats, if every band voted for one talker."""
        bands = np.arange(len(self._angular))
        level, broadside = np.zeros(len(bands)), AZIMUTHS_DEG[self._horizon.std(axis=1).argmin()]
        ratios = self.ratios(Votes(bands, level + broadside, level, level + 1))
        return float((ratios * np.log(ratios + 1e-9)).mean(axis=1).sum())

    def ratios(self, votes: Votes) -> np.ndarray:
        """(votes, azimuths): likelihood ratios against the floor class, so each row averages 1."""
        angular, mics = self._angular[votes.bands], len(self._offsets)
        own = self._leads(votes.azimuths_deg, 0.0)
        scale = angular * np.cos(np.radians(votes.elevations_deg)).astype(np.float32)
        phase = scale[:, None, None] * (self._horizon.T - own[:, :, None])
        pattern = np.cos(phase).mean(axis=1) ** 2 + np.sin(phase).mean(axis=1) ** 2
        # The vote may also be the grating lobe of a talker at quite another elevation.
        waves = np.exp(
            1j * angular[:, None] * self._leads(votes.azimuths_deg, votes.elevations_deg)
        )
        for row, band in enumerate(votes.bands):
            others = np.abs(waves[row] @ self._others[band]).reshape(-1, len(AZIMUTHS_DEG))
            pattern[row] = np.maximum(pattern[row], (others.max(axis=0) / mics) ** 2)
        loss = self._sharpness[votes.bands, None] * (pattern - 1)
        core, skirt = np.exp(loss), np.exp(loss / SKIRT_WIDTH**2)
        core *= (1 - SKIRT_SHARE) / core.mean(axis=1, keepdims=True)
        return np.asarray(core + skirt * (SKIRT_SHARE / skirt.mean(axis=1, keepdims=True)))

    def _leads(self, azimuths: np.ndarray, elevations: np.ndarray | float) -> np.ndarray:
        """(..., mics): how many seconds before the centre each microphone hears a wave."""
        return np.asarray(unit_vectors(azimuths, elevations) @ self._offsets.T, np.float32)
