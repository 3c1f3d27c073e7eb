"""Stretches of speech at each listening post, with the voice that spoke them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import expit

from roomtrack.core.messages import PAUSE, RATE
from roomtrack.meeting.cues import FRAMING, NEARBY, STEP, Memory, Shapes, Watch
from roomtrack.meeting.models import MeetingModels
from roomtrack.meeting.network import speech_log_odds, ties_between
from roomtrack.meeting.posts import Post
from roomtrack.meeting.recorders import as_one_array, joined_windows
from roomtrack.meeting.voice import Voice
from roomtrack.meeting.windows import Progress
from roomtrack.results.speaker_turns import Turn, joined, runs
from roomtrack.room.model import FAR_END, Room

WINDOW_SECONDS, MARGIN_SECONDS = 30.0, 1.5
LIKELY, SURE = 0.45, 0.7  # speech is likely throughout an utterance, and sure somewhere in it
ONE_HEAD = 0.45  # m, within which two cannot both be speaking
SHORTEST = 0.15  # s
# The network doubts voices unlike those it was fitted on. A tracker's ghosts are brief, so the
# longer it follows a sound (s), the more is added to the log odds of speech.
FOLLOWED_ODDS = (0.5, 2.5), (0.0, 2.0)
IN_TALK = 2.0  # s round the tracker's sightings


@dataclass(frozen=True, eq=False)
class Utterance:
    post: Post
    start: float
    end: float
    voice: Voice
    sure_seconds: float  # its length, less for doubt about it

    @property
    def seconds(self) -> float:
        return self.end - self.start


@dataclass(frozen=True)
class Speech:
    utterances: list[Utterance]  # in order of their starts
    far_end: list[Turn]
    seconds: float  # the length of the recordings


def speech_at(
    room: Room,
    posts: Sequence[Post],
    models: MeetingModels,
    progress: Progress,
    shapes: Shapes | None = None,
) -> Speech:
    found: dict[Post, list[Utterance]] = {post: [] for post in posts}
    memory: Memory = {}
    far_end: list[Turn] = []
    seconds = 0.0
    for window in joined_windows(room, WINDOW_SECONDS, MARGIN_SECONDS):
        watch = Watch(as_one_array(room), window, posts, memory, shapes)
        for new in _heard(watch, window.start, window.core, models):
            own = found[new.post]
            if own and new.start - own[-1].end < 2 * STEP:  # cut by the windows' border
                first = own.pop()
                voice, sure = first.voice + new.voice, first.sure_seconds + new.sure_seconds
                new = Utterance(new.post, first.start, new.end, voice, sure)
            own.append(new)
        del watch  # before the next is made
        seconds = window.total / RATE
        spans = [(time - FRAMING.step, time) for time in window.far_end if time < seconds]
        far_end[-1:] = joined([*((t.start, t.end) for t in far_end[-1:]), *spans], FAR_END, PAUSE)
        progress(window.core.stop / RATE, seconds)
    spoken = (each for post, own in found.items() if not post.nobody for each in own)
    lasting = (each for each in spoken if each.seconds >= SHORTEST)
    far_end = [turn for turn in far_end if turn.end - turn.start >= SHORTEST]
    return Speech(sorted(lasting, key=lambda each: each.start), far_end, seconds)


def _heard(
    watch: Watch, first_sample: int, core: range, models: MeetingModels
) -> Iterator[Utterance]:
    if watch.silent:
        return
    distances = watch.distances()
    ties = ties_between(distances, watch.watched)
    followed = np.array([post.followed(watch.times) for post in watch.posts])
    odds = speech_log_odds(models.turns, watch.cues(), ties) + np.interp(followed, *FOLLOWED_ODDS)
    # The cues are relative, so where nobody speaks the room's noise may pass for a voice.
    in_talk = np.any([post.seen(watch.times, IN_TALK) for post in watch.posts], axis=0)
    chances = expit(odds) * watch.watched * (in_talk | watch.audible)
    speaking = np.array([_decided(each) for each in _without_doubles(chances, distances)])
    for post, frames in watch.voices(speaking).items():
        for steps in runs(speaking[post]):
            edges = np.clip(first_sample + np.round(steps * STEP * RATE), core.start, core.stop)
            start, end = edges.astype(int).tolist()
            if start < end:
                own = frames[(start - first_sample) // FRAMING.hop :]
                voice = Voice.of(own[: (end - start) // FRAMING.hop], models.voices)
                sure = (end - start) / RATE * np.mean(chances[post, slice(*steps)] ** 4)
                yield Utterance(watch.posts[post], start / RATE, end / RATE, voice, sure)


def _without_doubles(chances: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Where posts close together share a talker, the likelier takes all."""
    steady = uniform_filter1d(chances, round(PAUSE / STEP))
    reach = np.where(steady[:, None] < 0.5, NEARBY, ONE_HEAD)
    rivals = np.where(distances < reach, steady, -1)
    heirs = np.where(
        rivals.max(axis=1) > steady, rivals.argmax(axis=1), np.arange(len(steady))[:, None]
    )
    pooled = np.zeros_like(chances)
    np.add.at(pooled, (heirs, np.arange(chances.shape[1])), chances)
    return pooled


def _decided(chances: np.ndarray) -> np.ndarray:
    speaking = np.zeros(len(chances), bool)
    for start, end in runs(chances > LIKELY):
        speaking[start:end] = chances[start:end].max() > SURE
    for start, end in runs(~speaking):
        speaking[start:end] = start > 0 and end < len(speaking) and (end - start) * STEP < PAUSE / 2
    return speaking
