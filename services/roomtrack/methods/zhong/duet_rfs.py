"""`duet-rfs`: Zhong and Hopgood's proposed method."""

from pydantic import Field

from roomtrack.dsp.pair_weights import STEP_SAMPLES
from roomtrack.methods.base import Method
from roomtrack.methods.zhong.delay_peaks import DelayPeaks
from roomtrack.methods.zhong.delay_rfs import SOURCE, RfsEstimator, RfsSettings, peak_front_end
from roomtrack.methods.zhong.duet import Duet
from roomtrack.room.model import MicArray, Room


class DuetSettings(RfsSettings):
    gain_resolution: float = Field(
        0.25, ge=0.005, le=0.5, description="Histogram cell (A), as a share of the range of gains."
    )
    delay_resolution: float = Field(
        0.03, ge=0.005, le=0.5, description="Histogram cell (D), as a share of the range of delays."
    )


def _front_end(room: Room, array: MicArray, settings: DuetSettings) -> DelayPeaks:
    duet = Duet(settings.gain_resolution, settings.delay_resolution)
    return peak_front_end(room, array, settings, duet)


METHOD = Method(
    summary="Delays from time-frequency masks (DUET-GCC), in a random finite set particle filter.",
    source=SOURCE,
    settings=DuetSettings,
    step_samples=lambda _: STEP_SAMPLES,
    front_end=_front_end,
    estimator=RfsEstimator,
)
