"""The packaged models, in rooms of the project's own simulator that no fit has had."""

import numpy as np
import pytest

from tests.methods.cells.rooms import (
    OTHER_SEAT,
    SEAT,
    conversation,
    figures,
    simulate,
    with_audio,
)


@pytest.mark.parametrize(("method", "ospa"), [("next-lmb", 0.15), ("next-phd", 0.25)])
def test_two_talkers(method, ospa):
    talkers = [
        {"position": SEAT, "turns": [[0.5, 3.5]]},
        {"position": OTHER_SEAT, "turns": [[2.5, 6]]},
    ]
    found = [figures(simulate(talkers, 6, seed), method=method) for seed in range(3)]
    assert np.mean([each["ospa"] for each in found]) < ospa
    assert np.mean([each["id_f1"] for each in found]) > 0.8


@pytest.mark.parametrize("method", ["next-lmb", "next-phd", "next-directions"])
def test_digital_silence_gives_no_tracks(method):
    assert with_audio(conversation(), lambda _, audio: 0 * audio).track(method) == []
