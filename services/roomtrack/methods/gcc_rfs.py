"""`gcc-rfs`: Zhong and Hopgood's filter on the alternative that they compare DUET-GCC with."""

from functools import partial

from roomtrack.frontend.delay_peaks import STEP_SAMPLES, gcc_peaks
from roomtrack.methods.base import Method
from roomtrack.methods.delay_rfs import SOURCE, RfsEstimator, RfsSettings, peak_front_end

METHOD = Method(
    summary="The highest peaks of GCC-PHAT, in a random finite set particle filter.",
    source=SOURCE,
    settings=RfsSettings,
    step_samples=lambda _: STEP_SAMPLES,
    front_end=partial(peak_front_end, find=gcc_peaks),
    estimator=RfsEstimator,
)
