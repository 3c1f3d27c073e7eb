"""Settings that the methods of Zhong and Hopgood and of Antonacci et al. have in common."""

from typing import Self

from pydantic import Field, model_validator

from roomtrack.settings import Settings

NARROWEST_BAND_HZ = 500


class DelaySettings(Settings):
    pairs_per_array: int = Field(6, ge=1, le=16, description="Most pairs taken from one array.")
    low_hz: float = Field(300, ge=0, le=7000, description="Lower end of the band that is used.")
    high_hz: float = Field(3700, ge=500, le=8000, description="Upper end of that band.")
    favour_onsets: bool = Field(
        True, description="Weight bins by how sharply they rise. The paper weights all alike."
    )
    delay_noise: float = Field(
        0.0485, ge=0.001, le=1, description="A delay's error, as a share of its pair's longest."
    )
    height: float = Field(1.5, ge=0, le=100, description="Expected height of a mouth, in metres.")
    hold: float = Field(
        0.45, ge=0, le=60, description="Seconds for which a talker stays active once unheard."
    )
    memory: float = Field(
        15, ge=0, le=600, description="Seconds for which a silent talker keeps its id."
    )

    @model_validator(mode="after")
    def _band_is_wide_enough(self) -> Self:
        if self.high_hz < self.low_hz + NARROWEST_BAND_HZ:
            raise ValueError(f"high_hz must be at least {NARROWEST_BAND_HZ} above low_hz")
        return self
