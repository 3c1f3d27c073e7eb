import math

import numpy as np
import pytest

from roomtrack_fusion.stamps import Stamps

NOW = 1.8e9


def stamped(jump, last=-math.inf, at=100):
    stamps = Stamps(0.05, last)
    times = [stamps.stamp(n / 20, NOW + n / 20 + jump * (n >= at)) for n in range(1000)]
    return np.array(times) - NOW, stamps.warnings


def test_an_untouched_clock_is_followed_in_silence():
    times, warnings = stamped(0, last=NOW - 1e6)
    assert times == pytest.approx(np.arange(1000) / 20, abs=1e-6) and not warnings


@pytest.mark.parametrize("options", [{}, {"last": NOW, "at": 0}], ids=["running", "restarted"])
def test_times_never_repeat_after_a_small_step_back_and_soon_agree_again(options, caplog):
    times, (warning,) = stamped(-10, **options)
    assert np.diff(times).min() > 0.02
    assert times[520] == pytest.approx(26 - 10, abs=1e-6)
    assert "10.0 s" in warning and warning in caplog.text


@pytest.mark.parametrize("days", [30, -30])
def test_a_large_step_is_followed_at_once(days):
    times, (warning,) = stamped(days * 86400)
    assert times[100] == pytest.approx(5 + days * 86400, abs=1e-6) and "30.0 days" in warning
