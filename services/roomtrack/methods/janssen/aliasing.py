"""Moving votes from a talker's grating lobes back to the talker (Janssen 2018, §3.6.3)."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from roomtrack.methods.janssen.votes import AZIMUTH_UNIT_DEG, AZIMUTHS_DEG, Bands, Votes
from roomtrack.methods.janssen.wrapped import Talker
from roomtrack.room.view import unit_vectors, wrapped

LOBE_POWER = 0.6  # of the main lobe's; the paper asks only for "sufficient" prominence
AZIMUTH_STEP_DEG, ELEVATION_STEP_DEG = 2, 15  # talkers this close share one table of lobes


class Aliasing:
    def __init__(self, bands: Bands, reach_deg: float) -> None:
        self._offsets, self._frequencies = bands.offsets, bands.frequencies.mean(axis=1)
        self._near = (np.abs(wrapped(AZIMUTHS_DEG[:, None] - AZIMUTHS_DEG)) < reach_deg).astype(
            "f4"
        )
        self._near_lobes = lru_cache(maxsize=256)(self._find_lobes)

    def corrected(self, votes: Votes, talkers: Sequence[Talker]) -> Votes:
        """Algorithm 1, except that a vote that is as near to a talker as to a lobe stays."""
        azimuths = votes.azimuths_deg.copy()
        codes = np.rint(azimuths / AZIMUTH_UNIT_DEG).astype(int) % 256
        free = np.ones(len(codes), bool)
        for talker in talkers:
            free &= self._near[round(talker.azimuth / AZIMUTH_UNIT_DEG) % 256, codes] == 0
        for talker in sorted(talkers, key=lambda talker: talker.activity):
            lobes = self._near_lobes(
                AZIMUTH_STEP_DEG * round(talker.azimuth / AZIMUTH_STEP_DEG),
                ELEVATION_STEP_DEG * round(talker.elevation() / ELEVATION_STEP_DEG),
            )
            azimuths[free & lobes[votes.bands, codes]] = talker.azimuth
        return replace(votes, azimuths_deg=azimuths)

    def _find_lobes(self, azimuth: float, elevation: float) -> np.ndarray:
        """(bands, azimuth codes): whether a grating lobe of eq. 2.23 is within reach."""
        apart = unit_vectors(AZIMUTHS_DEG, elevation) - unit_vectors(azimuth, elevation)
        cycles = (self._frequencies[:, None, None] * (self._offsets @ apart.T)).astype("f4")
        phase = 2 * np.pi * cycles
        power = np.cos(phase).mean(axis=1) ** 2 + np.sin(phase).mean(axis=1) ** 2
        tops = (power >= np.roll(power, 1, axis=1)) & (power >= np.roll(power, -1, axis=1))
        # The main lobe and a line's mirror image are in step without slipping a cycle.
        lobes = tops & (power > LOBE_POWER) & (np.ptp(cycles, axis=1) > 0.5)
        return np.asarray(lobes.astype("f4") @ self._near > 0)
