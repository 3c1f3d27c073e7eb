"""Who speaks when."""

from itertools import count

import numpy as np

from roomtrack.core.messages import PAUSE, RATE
from roomtrack_sim.scene import Scene

Turns = list[tuple[float, float]]
FADE = RATE // 100  # samples at each end of a turn
SPEECH_RANGE_DB = 25  # below a talker's loud level, sound no longer counts as speech
USUAL_TURN, MURMUR_EVERY = 3.5, 6.0  # s
MURMUR_SECONDS, MURMUR_DB = (0.25, 0.7), -4
LULL_SHARE = 0.08  # of turns, after which nobody answers for a while


def draw_turns(scene: Scene, rng: np.random.Generator) -> list[Turns]:
    """Each talker's own turns, or else those that the kind of conversation gives them."""
    turns = [list(talker.turns or []) for talker in scene.talkers]
    free = [index for index, talker in enumerate(scene.talkers) if talker.turns is None]
    start = min(0.3, scene.seconds / 10)
    if scene.conversation == "together":
        for place, index in enumerate(free):
            turns[index] = [(start * (1 + place / 2) % (scene.seconds / 2), scene.seconds)]
        return turns
    if scene.conversation == "lively":
        for group in sorted({scene.talkers[index].group for index in free}):
            members = [index for index in free if scene.talkers[index].group == group]
            _converse(scene, members, turns, rng)
        return turns
    # Turns are short enough for everyone to get one.
    longest = min(5.0, max(0.8 * scene.seconds / max(len(free), 1), 0.5))
    order = rng.permutation(free)
    for turn in count():
        if start >= scene.seconds or not free:
            break
        length = longest * rng.uniform(0.5, 1)
        turns[order[turn % len(free)]].append((start, start + length))
        start += length * (rng.uniform(0.85, 1.2) if len(free) > 1 else rng.uniform(1.2, 1.5))
    return turns


def _converse(
    scene: Scene, members: list[int], turns: list[Turns], rng: np.random.Generator
) -> None:
    """Add turns of very unequal length, with interruptions, lulls and murmurs of assent."""

    def say(index: int, start: float, end: float) -> None:
        start = max([start, *(last + PAUSE for _, last in turns[index][-1:])])
        for hush, resume in scene.talkers[index].quiet:
            if hush < end and start < resume:
                end = hush
        if min(end, scene.seconds) - start >= MURMUR_SECONDS[0]:
            turns[index].append((start, end))

    eagerness = dict(zip(members, rng.lognormal(0, 0.5, len(members)), strict=True))
    now, speaker = rng.uniform(0.1, 1) * min(2, scene.seconds / 5), -1
    usual = min(USUAL_TURN, 0.7 * scene.seconds / len(members))
    while now < scene.seconds:
        # Those who have yet to speak come first, mostly.
        odds = np.array(
            [eagerness[i] * (0.01 if i == speaker else 1 if turns[i] else 5) for i in members]
        )
        speaker = int(rng.choice(members, p=odds / odds.sum()))
        length = max(usual * rng.gamma(2.5, 0.4), 1.0)
        say(speaker, now, now + length)
        listeners = [index for index in members if index != speaker]
        for at in (
            np.sort(rng.uniform(0.2, 0.9, rng.poisson(length / MURMUR_EVERY))) if listeners else ()
        ):
            start = now + at * length
            say(int(rng.choice(listeners)), start, start + rng.uniform(*MURMUR_SECONDS))
        lull = rng.random() < LULL_SHARE or not listeners
        now += length + (rng.uniform(0.8, 5) if lull else max(rng.laplace(0.15, 0.45), -length / 2))


def soften_murmurs(signal: np.ndarray, turns: list[slice]) -> None:
    for turn in turns:
        if turn.stop - turn.start <= MURMUR_SECONDS[1] * RATE:
            signal[turn] *= 10 ** (MURMUR_DB / 20)


def spans(turns: Turns, samples: int) -> list[slice]:
    """The turns' samples, in order, with overlapping turns joined."""
    joined: list[slice] = []
    for start, end in sorted(turns):
        first, last = round(start * RATE), min(round(end * RATE), samples)
        if joined and first <= joined[-1].stop:
            joined[-1] = slice(joined[-1].start, max(last, joined[-1].stop))
        elif first < last:
            joined.append(slice(first, last))
    return joined


def in_turns(sound: np.ndarray, turns: list[slice], samples: int) -> np.ndarray:
    """Play `sound` during the turns, each going on where the last stopped, looping at its end."""
    signal, played = np.zeros(samples, np.float32), 0
    for turn in turns:
        index = np.arange(turn.stop - turn.start)
        fade = np.minimum(np.minimum(index + 1, index[::-1] + 1) / FADE, 1)
        signal[turn] = sound.take(played + index, mode="wrap") * fade
        played += len(index)
    return signal


def activity(signal: np.ndarray, step: int) -> np.ndarray:
    """Whether each whole `step` of samples holds speech, or is part of a short pause in it."""
    power = np.square(signal[: len(signal) // step * step]).reshape(-1, step).mean(axis=1)
    if not power.any():
        return np.zeros(len(power), bool)
    active: np.ndarray = power > np.percentile(power[power > 0], 95) / 10 ** (SPEECH_RANGE_DB / 10)
    speaking = np.flatnonzero(active)
    pauses = np.diff(speaking) - 1
    for gap in np.flatnonzero((pauses > 0) & (pauses * step < PAUSE * RATE)):
        active[speaking[gap] : speaking[gap + 1]] = True
    return active
