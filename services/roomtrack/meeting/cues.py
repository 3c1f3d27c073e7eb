"""How much of what the arrays hear comes from each listening post, frame by frame.

A post's sound is first recognised by geometry alone. Its shape in each bin is then learnt from the
times at which the tracker saw it, which takes in the room's own echoes and the errors in the poses.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import minimum_filter1d, uniform_filter1d

from roomtrack.meeting.beams import beam
from roomtrack.meeting.echoes import variances, without_echoes
from roomtrack.meeting.mixture import share_out
from roomtrack.meeting.posts import Post
from roomtrack.meeting.shapes import geometric_shapes
from roomtrack.meeting.spectra import mean_power
from roomtrack.meeting.voice import (
    MEL_BANDS,
    PITCH_BAND_HZ,
    PITCH_CLASSES,
    TIMBRE,
    mel_bands,
    pitch_classes,
    pitches,
)
from roomtrack.meeting.windows import Window, working_mics
from roomtrack.room.model import Room

FRAMING = TIMBRE
POOLED = 2  # frames to a step of the cues
STEP = POOLED * FRAMING.step
BAND_EDGES = (4, 14, 30, 56, 100, 160, 232)  # bins: 125 Hz to 7.2 kHz
BANDS = len(BAND_EDGES) - 1
_BY_BAND = "share_by_geometry", "share", "salient_share", "level", "above_usual"
_OF_ARRAY = [f"{cue}_{band}" for cue in _BY_BAND for band in range(BANDS)]
_OF_ARRAY += ["rival", "background", "snr", "salience", "harmonic", "in_tune", "pitch"]
CUES = (  # as `Watch.cues` gives them
    *(f"{which}_{cue}" for which in ("clearest", "mean") for cue in _OF_ARRAY),
    *(f"second_{cue}" for cue in _OF_ARRAY[: 3 * BANDS]),
    *("seen", "seen_lately", "neighbour_seen", "neighbour_heard", "other_seen", "moving"),
    *("seconds", "several_arrays", "watched"),
)
BINS = slice(2, BAND_EDGES[-1])
OUTER_BINS = ((BINS.start, len(FRAMING.frequencies_hz) - BINS.stop), (0, 0))
PITCH_BINS = int(FRAMING.frequencies_hz.searchsorted(PITCH_BAND_HZ)) - BINS.start
ECHO_LAGS = (2, 3, 4, 6)
NOISE_OVER_FLOOR = 3.0  # steady noise's mean power over the tenth percentile of a bin
AUDIBLE, AUDIBLE_STEPS = 2.0, 9  # times a band's quiet level, on average over so many steps
MOST_MICS = 6
ARRAYS_PER_POST = 3
HEARD_SHARE = 0.85  # of a shape that was heard; the rest is the background's
GEOMETRY_FRAMES = 12.0  # the weight of the geometric shape against what is heard
MEMORY = 0.6  # the share of a seat's evidence that passes to the next window
UNSEEN_WEIGHT = 0.02  # of a post, while its shape is learnt, where the tracker did not see it
NEARBY = 0.7  # m, within which another post may well be the same talker

Memory = dict[tuple[object, ...], np.ndarray]  # each key ends with a post
Shapes = Mapping[Post | None, np.ndarray]
"""In place of geometry: the (bins, mics, mics) heard from each post, and from None of them."""


@dataclass(frozen=True, eq=False)
class _Heard:
    """One array's window."""

    spectra: np.ndarray  # (bins, mics, frames), without late echoes
    levels: np.ndarray  # (bins, frames): their mean power
    noise: np.ndarray  # (bins, 1): the steady part of that
    shapes: np.ndarray  # (bins, places + 1, mics, mics); the last is the background
    cues: np.ndarray  # (posts, steps, cues)
    clarity: np.ndarray  # (posts,): how much of the sound is the post's, while it is seen


class Watch:
    """The posts that are watched during one window, and what the arrays make of them."""

    def __init__(
        self,
        room: Room,
        window: Window,
        posts: Sequence[Post],
        memory: Memory,
        shapes: Shapes | None = None,
    ) -> None:
        """`memory` carries what was learnt of each post from one window to the next."""
        frames = (window.end - window.start) // FRAMING.hop + 1
        times = (window.start // FRAMING.hop + np.arange(frames)) * FRAMING.step
        self.times = times[: frames // POOLED * POOLED : POOLED] + FRAMING.step / 2  # of the steps
        self.posts = [post for post in posts if post.watched(times[::POOLED]).any()]
        self._heard: list[_Heard] = []
        for key in [key for key in memory if key[-1] not in self.posts]:
            del memory[key]
        if not self.posts or not len(self.times):
            return
        self._room, self._memory, self._shapes = room, memory, shapes
        self._places = np.concatenate([post.places for post in self.posts])
        self._owners = np.repeat(np.arange(len(self.posts)), [len(p.places) for p in self.posts])
        self._members = (np.arange(len(self.posts))[:, None] == self._owners).astype(np.float32)
        self._seen = np.array([post.seen(times) for post in self.posts])
        self._watched = self._watched_places(times)
        mics = [
            working_mics(array, audio, len(audio) if shapes else MOST_MICS)
            for array, audio in zip(room.arrays, window.audio, strict=True)
        ]
        usable = np.array([index for index, own in enumerate(mics) if len(own) > 1], int)
        centres = np.array([array.centre for array in room.arrays])[usable]
        ranks = np.linalg.norm(self._places[:, None] - centres, axis=2).argsort(axis=1)
        for index in usable[np.unique(ranks[:, :ARRAYS_PER_POST])]:
            self._heard.append(self._listen(index, mics[index], window.audio[index][mics[index]]))

    @property
    def silent(self) -> bool:
        return not self._heard

    @property
    def watched(self) -> np.ndarray:
        """(posts, steps)"""
        return _pooled(self._members @ self._watched) > 0

    @property
    def audible(self) -> np.ndarray:
        """(steps,): whether any array hears more than its steady noise, in any band."""
        audible = np.zeros(len(self.times), bool)
        for heard in self._heard:
            bands = _pooled(_band_sums(heard.levels / heard.noise))
            recording = minimum_filter1d(bands[0] > 0, 2 * AUDIBLE_STEPS)
            if recording.any():
                bands = uniform_filter1d(bands, AUDIBLE_STEPS)
                floors = np.percentile(bands[:, recording], 10, axis=1, keepdims=True)
                audible |= (bands > AUDIBLE * floors).any(axis=0)
        return audible

    def cues(self) -> np.ndarray:
        """(posts, steps, cues): at the post's clearest array, on average, and at its second."""
        cues = np.array([heard.cues for heard in self._heard])
        # An array that has stopped must not pass for one that hears silence.
        recording = np.array([_pooled(heard.levels.max(axis=0)) > 0 for heard in self._heard])
        clarity = np.array([heard.clarity for heard in self._heard])[..., None] * recording[:, None]
        ranks, several = np.argsort(-clarity, axis=0)[..., None], recording.sum(axis=0) > 1
        weights = clarity**2 / ((clarity**2).sum(axis=0) + 1e-20)
        mean = np.einsum("aps,apsc->psc", weights.astype(np.float32), cues)
        first, *others = np.take_along_axis(cues, ranks[:2], axis=0)
        second = np.where(several[:, None], [first, *others][-1], first)[..., : 3 * BANDS]
        heard = mean[..., 2 * BANDS : 3 * BANDS].mean(axis=2)
        seen = _pooled(self._seen)
        closeness = np.exp(-np.square(self.distances() / NEARBY))
        facts = [
            seen,
            np.array([post.seen(self.times, 1.5) for post in self.posts]),
            *((closeness * each).max(axis=1) for each in (seen, heard)),
            np.minimum(seen.sum(axis=0) - seen, 1),
            np.array([[post.moving] for post in self.posts]),
            np.array([[np.log1p(min(post.seconds, 12)) / 2] for post in self.posts]),
            several,
            np.array(1),
        ]
        parts = [first, mean, second, np.stack(np.broadcast_arrays(*facts), axis=2)]
        return np.asarray(np.concatenate(parts, axis=2, dtype=np.float32) * self.watched[..., None])

    def distances(self) -> np.ndarray:
        """(posts, posts, steps) on the floor plan; infinite from a post to itself."""
        places = np.array([post.places[post.stride_at(self.times), :2] for post in self.posts], "f")
        apart = np.linalg.norm(places[:, None] - places, axis=3)
        apart[np.diag_indices(len(places))] = np.inf
        return np.asarray(apart)

    def voices(self, speaking: np.ndarray) -> dict[int, np.ndarray]:
        """By post, what `Voice.of` takes for each frame, given who is `speaking` by (posts, steps).

        Timbre is summed over all microphones, which evens out the colour that each place has.
        """
        extra = self._watched.shape[1] - speaking.shape[1] * POOLED
        speaking = np.pad(np.repeat(speaking, POOLED, axis=1), ((0, 0), (0, extra)))
        weights = _with_background(self._watched * speaking[self._owners])
        clearest = np.argmax([heard.clarity for heard in self._heard], axis=0)
        shape = (len(FRAMING.frequencies_hz), speaking.shape[1])
        bands = np.zeros((len(self.posts), shape[1], 2, MEL_BANDS), np.float32)
        classes = np.zeros((len(self.posts), shape[1], PITCH_CLASSES), np.float32)
        for index, heard in enumerate(self._heard):
            masks, _ = share_out(heard.spectra, heard.shapes, weights, learn=False)
            for post in np.flatnonzero(speaking.any(axis=1)):
                frames = np.flatnonzero(speaking[post])
                mask = masks[:, :-1, frames][:, self._owners == post].sum(axis=1)
                rivals = np.clip(1 - mask - masks[:, -1, frames], 0, 1)
                levels = heard.levels[:, frames]
                own = np.maximum(levels - heard.noise, 0) * mask / (mask + rivals + 1e-9)
                for kind, powers in enumerate((own, levels - own)):
                    bands[post, frames, kind] += mel_bands(np.pad(powers, OUTER_BINS))
                if index == clearest[post]:
                    spectrum = np.zeros(shape, np.complex64)
                    spectrum[BINS, frames] = beam(heard.spectra[:, :, frames], mask) * (mask + 0.2)
                    classes[post] = pitch_classes(FRAMING.synthesise(spectrum))[: shape[1]]
        table = np.concatenate([bands[:, :, 0], bands[:, :, 1], classes], axis=2)
        return {int(post): table[post] for post in np.flatnonzero(speaking.any(axis=1))}

    def _watched_places(self, times: np.ndarray) -> np.ndarray:
        """(places, frames). A walk has one place at a time."""
        return np.concatenate(
            [
                post.watched(times)
                & (post.stride_at(times) == np.arange(len(post.places))[:, None])
                for post in self.posts
            ]
        ).astype(np.float32)

    def _listen(self, index: int, mics: list[int], audio: np.ndarray) -> _Heard:
        spectra = FRAMING.analyse(audio / audio.std())[BINS]
        spectra = without_echoes(spectra, variances(spectra), ECHO_LAGS)
        levels = mean_power(spectra)
        salience, floor = salience_of(levels)
        geometric = self._first_shapes(index, mics)
        anyone = _with_background(self._watched)
        by_geometry = self._by_band(share_out(spectra, geometric, anyone, False)[0], salience)

        keys = [(index, *mics, self.posts[owner]) for owner in self._owners]
        earlier = np.zeros_like(geometric)
        for place, key in enumerate(keys):
            earlier[:, place] = self._memory.get(key, 0)
        shapes = prior = GEOMETRY_FRAMES * geometric + earlier
        guided = _with_background(
            self._watched * np.maximum(self._seen, UNSEEN_WEIGHT)[self._owners]
        )
        for _ in range(2):
            masks, scatter = share_out(spectra, shapes, guided)
            shapes = prior + scatter
        masks, _ = share_out(spectra, shapes, anyone, learn=False)
        masks, _ = share_out(spectra, shapes, masks.mean(axis=0) ** 2, learn=False)
        for place, key in enumerate(keys):
            if not self.posts[self._owners[place]].moving:
                self._memory[key] = MEMORY * (earlier[:, place] + scatter[:, place])
        pitch = self._pitch(masks, levels - floor)
        cues, clarity = self._cues(index, by_geometry, masks, salience, levels / floor, *pitch)
        return _Heard(spectra, levels, NOISE_OVER_FLOOR * floor, shapes, cues, clarity)

    def _first_shapes(self, index: int, mics: list[int]) -> np.ndarray:
        if not self._shapes:
            cycles = FRAMING.frequencies_hz[BINS] / self._room.speed_of_sound
            return geometric_shapes(cycles, self._room.arrays[index].mics[mics], self._places)
        shapes = np.stack([self._shapes[post] for post in (*self.posts, None)], axis=1)
        shapes = shapes[..., mics, :][..., mics] + np.float32(1e-9) * np.eye(len(mics), dtype="f")
        shapes /= np.einsum("...ii", shapes).real[..., None, None]
        return np.asarray(HEARD_SHARE * shapes + (1 - HEARD_SHARE) * shapes[:, -1:], np.complex64)

    def _cues(
        self,
        index: int,
        by_geometry: np.ndarray,
        masks: np.ndarray,
        salience: np.ndarray,
        snr: np.ndarray,
        harmonic: np.ndarray,
        classes: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        shares, salient = self._by_band(masks, np.ones_like(snr)), self._by_band(masks, salience)
        band_snr = _pooled(_band_sums(snr)) / np.diff(BAND_EDGES)[:, None]
        own = np.log(self._by_band(masks, snr) * band_snr[:, None] + 0.1)  # (bands, posts, steps)
        overall = salient.mean(axis=0)
        habits = self._while_seen(index, np.concatenate([np.exp(own), classes, overall[None]]))
        usual, clarity = np.log(habits[:BANDS, :, None]), habits[-1] + 1e-3
        usual_pitch = habits[BANDS:-1] / (habits[BANDS:-1].sum(axis=0) + 1e-9)
        in_tune = np.einsum("cps,cp->ps", classes, np.log(PITCH_CLASSES * usual_pitch + 0.2))
        height = np.einsum("cps,c->ps", classes, np.linspace(-1, 1, PITCH_CLASSES))
        top = np.sort(np.vstack([0 * overall[0], overall]), axis=0)[-2:]
        rival = np.where(overall == top[1], top[0], top[1])
        everyone = [1 - overall.sum(axis=0), np.log(band_snr.mean(axis=0) + 0.1) / 4]
        everyone.append(_pooled(salience.mean(axis=0)))
        parts = [*by_geometry, *shares, *salient, *own / 4, *(own - usual) / 4, rival, *everyone]
        parts += [harmonic, in_tune, height]
        return np.stack(np.broadcast_arrays(*parts), axis=2, dtype=np.float32), clarity

    def _pitch(self, masks: np.ndarray, powers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How harmonic each post's own sound is, by (posts, steps); and that by pitch class."""
        own = _pooled(self._members @ masks[:PITCH_BINS, :-1] * powers[:PITCH_BINS, None].clip(0))
        own = np.pad(own.transpose(1, 2, 0), ((0, 0), (0, 0), (BINS.start, 0)))
        strength, classes = pitches(np.sqrt(own), FRAMING)
        return strength[..., 0], (np.square(3 * strength.clip(0)) * classes).transpose(2, 0, 1)

    def _while_seen(self, index: int, values: np.ndarray) -> np.ndarray:
        """Means of (values, posts, steps) over the sightings so far, or else everyone's mean."""
        counted = np.concatenate([values, np.ones_like(values[:1])])
        sums = (counted * (_pooled(self._seen) + 1e-6)).sum(axis=2)
        for number, post in enumerate(self.posts):
            sums[:, number] += self._memory.get((index, post), 0)
            self._memory[index, post] = MEMORY * sums[:, number]
        sums += sums.sum(axis=1, keepdims=True) / sums[-1].sum()
        return np.asarray(sums[:-1] / sums[-1])

    def _by_band(self, masks: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(bands, posts, steps): each post's weighted mean mask."""
        edges = np.array(BAND_EDGES) - BINS.start
        bands = map(slice, edges, edges[1:])
        sums = np.array([np.einsum("bpf,bf->pf", masks[b, :-1], weights[b]) for b in bands])
        return np.asarray(
            _pooled(self._members @ sums) / (_pooled(_band_sums(weights)) + 0.3)[:, None]
        )


def _with_background(weights: np.ndarray) -> np.ndarray:
    return np.vstack([weights, np.ones(weights.shape[1])])


def _pooled(values: np.ndarray) -> np.ndarray:
    steps = values.shape[-1] // POOLED
    parts = (values[..., part : steps * POOLED : POOLED] for part in range(POOLED))
    return np.asarray(sum(part.astype(np.float32) for part in parts) / POOLED)


def _band_sums(cells: np.ndarray) -> np.ndarray:
    return np.add.reduceat(cells, np.array(BAND_EDGES[:-1]) - BINS.start, axis=0)


def salience_of(levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far each cell stands above the noise and the echo of those before it, 0 to 1."""
    sounding = levels[:, levels.any(axis=0)]
    floor = np.percentile(sounding[:, ::3], 10, axis=1, keepdims=True).astype(np.float32)
    floor += 1e-5 * sounding.mean() * np.float32(0.01)
    masker = np.repeat(4 * floor, levels.shape[1], axis=1)
    for lag in (2, 3, 4):
        masker[:, lag:] += levels[:, :-lag] / 4
    return np.square(levels / (levels + masker)), floor
