import asyncio
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest

from roomtrack.core.messages import Slot
from roomtrack.core.settings import Settings
from roomtrack.methods.base import Method
from roomtrack.pipeline.recipe import Recipe
from roomtrack.room.model import MicArray, Room
from roomtrack_edge import capture
from roomtrack_edge.capture import Block, Capture
from roomtrack_edge.observer import Observer
from roomtrack_edge.sources import Source
from roomtrack_edge.timing import ArrivalClock
from roomtrack_serving.clock import Clock


def test_stamps_follow_a_drifting_card_through_jitter_a_stall_and_lost_samples():
    seconds = np.arange(1, 6000) * 0.01
    captured = 100 + seconds * (1 + 200e-6) + 0.7 * (seconds > 40)
    arrived = captured + np.random.default_rng(0).exponential(0.01, len(seconds))
    arrived[(seconds > 20) & (seconds < 25)] = 125.01
    clock = ArrivalClock(100)
    pairs = zip(seconds, np.maximum.accumulate(arrived), strict=True)
    errors = np.array([clock.stamp(*pair) for pair in pairs]) - captured
    settled = (seconds > 1) & ~((seconds > 40) & (seconds < 42.1))
    assert np.abs(errors[settled]).max() < 0.004
    assert clock.lost == pytest.approx(0.7, abs=0.004)


@pytest.mark.parametrize("rate", [16000, 44100])
def test_steps_keep_in_phase_with_fusion_despite_drift(rate):
    front_end = SimpleNamespace(layout={"x": Slot("uint8", ())}, push=lambda _: {"x": 0})
    method = Method("", "", Settings, lambda _: 800, lambda *_: front_end, None)
    array = MicArray("a", np.eye(2, 3))
    observer = Observer(Recipe(Room(None, (array,)), "", method, Settings()), array)
    observer.step_end = 7.0
    audio = np.random.default_rng(0).normal(0, 0.1, (rate // 25, 2)).astype(np.float32)
    ends = 100.021 + 0.04 * 1.002 * np.arange(1, 251)
    stamps = [each.capture_time for end in ends for each in observer.push(Block(audio, rate, end))]
    steps = np.array(stamps) / 0.05
    assert np.abs(steps - steps.round()).max() * 0.05 < 0.0085
    assert len(set(steps.round())) == len(steps) >= 196


def test_a_resting_edge_sends_whole_bundles_until_it_hears_something():
    front_end = SimpleNamespace(layout={"x": Slot("uint8", ())}, push=lambda _: {"x": 0})
    method = Method("", "", Settings, lambda _: 800, lambda *_: front_end, None)
    array = MicArray("a", np.eye(2, 3))
    observer = Observer(Recipe(Room(None, (array,)), "", method, Settings()), array)
    observer.step_end, observer.resting_steps = 7.1, 5
    rng, now, sent = np.random.default_rng(0), 0.0, {}
    while now < 3:
        frames = round(observer.wanted * 16000)
        now = round(now + frames / 16000, 3)
        audio = rng.normal(0, 0.1 if now > 2.5 else 0.001, (frames, 2)).astype(np.float32)
        sent[now] = len(observer.push(Block(audio, 16000, now)))
    assert [sent[time] for time in (0.5, 1.85, 2.1, 2.35, 2.6, 2.65)] == [1, 5, 5, 5, 5, 1]


def captured(seconds, clock, arrive=lambda: None):
    """Seconds taken and dropped from a stream that fusion only later says is replayed."""
    exhausted = threading.Event()

    def blocks(_):
        for _ in range(seconds * 10):
            arrive()
            yield np.zeros((1600, 2), np.float32), 16000
        exhausted.set()

    async def main():
        reader = Capture(Source("stream", blocks, 16000), clock, replay=None)
        while not (exhausted.is_set() or (clock.is_still and reader.buffered > 4.9)):
            await asyncio.sleep(0.01)
        assert reader.buffered <= capture.CAPACITY
        reader.decide(replay=True)
        taken = 0
        while block := await reader.take():
            taken += block.seconds
        return taken, reader.dropped

    return asyncio.run(main())


def test_while_fusion_is_away_live_audio_is_dropped_and_counted():
    clock = SimpleNamespace(now=lambda: clock.time, time=0.0, is_still=False)

    def arrive():
        clock.time += 0.1

    assert captured(30, clock, arrive) == pytest.approx((10, 20), abs=0.11)


def test_while_fusion_is_away_a_piped_recording_waits():
    clock = SimpleNamespace(now=lambda: 0.0, is_still=True)
    assert captured(30, clock) == pytest.approx((30, 0))


def test_setting_the_system_clock_moves_unix_time_and_not_the_alignment(monkeypatch):
    clock, true_time = Clock(), time.time
    before = clock.now()
    monkeypatch.setattr(time, "time", lambda: true_time() - 3600)
    assert 0 <= clock.now() - before < 60
    shifts = [clock.to_unix(before) - before for _ in range(5)]
    assert shifts[-1] == pytest.approx(-3600, abs=0.1)


def test_audio_after_a_known_gap_is_stamped_rightly_at_once():
    clock = ArrivalClock(100.0)
    clock.stamp(0.01, 100.01)
    clock.note_gap()
    assert clock.stamp(0.02, 100.52) == pytest.approx(100.52) and clock.lost == pytest.approx(0.5)
