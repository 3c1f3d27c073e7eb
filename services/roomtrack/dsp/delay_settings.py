"""Settings that the methods of Zhong and Hopgood and of Antonacci et al. have in common."""

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from roomtrack.core.settings import Settings
from roomtrack.dsp.delay_pairs import ArrayPairs, choose_pairs
from roomtrack.room.model import MicArray, Room

NARROWEST_BAND_HZ = 500
COMPACT_SPACING = 0.2  # m; at closer microphones, low reverberation sounds as if from broadside


class DelaySettings(Settings):
    pairs_per_array: int = Field(6, ge=1, le=16, description="Most pairs taken from one array.")
    low_hz: float = Field(300, ge=0, le=7000, description="Lower end of the band that is used.")
    high_hz: float = Field(3700, ge=500, le=8000, description="Upper end of the band.")
    compact_low_hz: float = Field(
        1200, ge=0, le=7000, description="Replaces low_hz in an array with no pair 0.2 m wide."
    )
    compact_high_hz: float = Field(7000, ge=500, le=8000, description="Replaces high_hz there.")
    favour_onsets: bool = Field(
        True, description="Weight bins by how sharply they rise. The paper weights all alike."
    )
    delay_noise: float = Field(
        0.04, ge=0.001, le=1, description="A delay's error, as a share of its pair's longest."
    )
    height: float = Field(1.5, ge=0, le=100, description="Expected height of a mouth, in metres.")
    hold: float = Field(
        0.45, ge=0, le=60, description="Seconds for which a talker stays active once unheard."
    )
    memory: float = Field(
        15, ge=0, le=600, description="Seconds for which a silent talker keeps its id."
    )

    @model_validator(mode="after")
    def _bands_are_wide_enough(self) -> Self:
        for low, high in (("low_hz", "high_hz"), ("compact_low_hz", "compact_high_hz")):
            if getattr(self, high) < getattr(self, low) + NARROWEST_BAND_HZ:
                raise ValueError(f"{high} must be at least {NARROWEST_BAND_HZ} above {low}")
        return self

    def pairs_of(self, room: Room, array: MicArray) -> ArrayPairs:
        channels = choose_pairs(array, self.pairs_per_array)
        spacing = np.linalg.norm(np.subtract(*array.mics[channels.T]), axis=1)
        compact = spacing.max(initial=0) < COMPACT_SPACING
        band = (
            (self.compact_low_hz, self.compact_high_hz) if compact else (self.low_hz, self.high_hz)
        )
        return ArrayPairs(len(array.mics), channels, spacing / room.speed_of_sound, *band)
