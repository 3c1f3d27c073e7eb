"""`gcc-rfs`: Zhong and Hopgood's filter on the alternative that they compare DUET-GCC with."""

from functools import partial

from pydantic import Field

from roomtrack.dsp.pair_weights import STEP_SAMPLES
from roomtrack.methods.base import Method
from roomtrack.methods.zhong.delay_peaks import gcc_peaks
from roomtrack.methods.zhong.delay_rfs import SOURCE, RfsEstimator, RfsSettings, peak_front_end


class GccSettings(RfsSettings):
    least_strength: float = Field(
        3.3, ge=0.1, le=100, description="Weakest peak, against the spread of chance."
    )


METHOD = Method(
    summary="The highest peaks of GCC-PHAT, in a random finite set particle filter.",
    source=SOURCE,
    settings=GccSettings,
    step_samples=lambda _: STEP_SAMPLES,
    front_end=partial(peak_front_end, find=gcc_peaks),
    estimator=RfsEstimator,
)
