"""The stages of `unmixing` for some live microphones, from running sums in place of a window."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from roomtrack.meeting.beams import covariances, mvdr, steered
from roomtrack.meeting.echoes import Echoes, variances
from roomtrack.meeting.mixture import share_out
from roomtrack.meeting.seats import Seat
from roomtrack.meeting.shapes import geometric_shapes
from roomtrack.meeting.spells import LOYALTY, Channel
from roomtrack.meeting.tapes import Tapes
from roomtrack.meeting.unmixing import (
    FRAMING,
    LEAST_MASK,
    LOADING,
    SPEECH_BINS,
    clarities,
    references_of,
)
from roomtrack.room.model import Room

BINS, HOP = len(FRAMING.frequencies_hz), FRAMING.hop
HELD, RECENT = 128, 64  # frames that are held, and that are shared out anew at each step
# A track starts late, so the newest frames may yet prove to be someone else's.
DOUBTFUL, BATCH = 20, 32  # frames that are not yet learnt for good, and how many are at a time
ECHO_LAGS, ECHO_TURNS = (2, 3, 4, 6), 8  # each step refits one bin in so many
ECHO_MEMORY, ECHO_DOUBT = 0.96, 3.0  # see Echoes
GEOMETRY_FRAMES = 40.0  # the weight of the geometric shape against what is heard
MEMORY = 15.0  # s of a source's own sound
MOVED_MEMORY, CLARITY_MEMORY = 0.3, 0.8  # the shares that outlast a move, and a new judgement
PAST_WEIGHT = 0.3  # of the others' earlier sound, against what the beam is to suppress now


@dataclass(eq=False)
class _Learnt:
    """Of one source. Matrices are (bins, mics, mics)."""

    place: np.ndarray | None
    prior: np.ndarray
    scatter: np.ndarray
    covariance: np.ndarray
    clarities: np.ndarray  # by reference


class Team:
    """Frame n is centred on the tapes' sample n × HOP. Call `hear`, then `voice` for each seat."""

    def __init__(self, room: Room, tapes: Tapes, channels: Sequence[Channel], end: int) -> None:
        self._room, self._tapes, self._channels = room, tapes, channels
        self._mics = {i: [mic for owner, mic in channels if owner == i] for i in dict(channels)}
        self._levels = {
            index: np.float32(tapes.read(index, (end - HELD) * HOP, end * HOP)[mics].std() + 1e-12)
            for index, mics in self._mics.items()
        }
        self._references = references_of(room, channels)
        self._centres = np.array([room.arrays[channels[at][0]].centre for at in self._references])
        self._echoes = Echoes(BINS, len(channels), ECHO_LAGS, ECHO_MEMORY)
        self._recorded = self._dry = np.zeros((BINS, len(channels), 0), np.complex64)
        self._learnt: dict[Seat | None, _Learnt] = {}  # None is the background
        self._masks: dict[Seat | None, np.ndarray] = {}
        self.end = self._settled = end - HELD
        self._steps, self._echo_ends = 0, [self.end] * ECHO_TURNS

    def hear(self, end: int, seats: Sequence[Seat]) -> None:
        """Take in the frames before `end`, and share out the recent ones."""
        if end > self.end:
            self._analyse(end)
        end = self.end
        times = np.arange(end - RECENT, end) * FRAMING.step
        speaking = {seat: own for seat in seats if (own := seat.speaking(times)).any()}
        self._learnt = {s: each for s, each in self._learnt.items() if s is None or s in seats}
        learnt = [self._about(source) for source in (None, *speaking)]
        allowed = np.array([np.ones(RECENT, bool), *speaking.values()])
        shapes = np.stack([each.prior + each.scatter for each in learnt], axis=1)
        masks, scatter = share_out(self._dry[..., ::2], shapes, allowed[:, ::2])
        shapes += 2 * scatter
        weights = allowed * (masks[SPEECH_BINS].mean(axis=0).repeat(2, axis=1) + 0.02)
        masks = share_out(self._dry, shapes, weights, learn=False)[0]
        self._total = covariances(self._dry, np.ones((BINS, RECENT), np.float32))
        self._masks = dict(zip((None, *speaking), masks.swapaxes(0, 1), strict=True))
        self._settled = max(self._settled, end - RECENT)
        if self._settled + BATCH <= end - DOUBTFUL:
            batch = slice(self._settled - end, self._settled - end + BATCH)
            cells, self._settled = self._dry[..., batch].copy(), self._settled + BATCH
            scatter = share_out(cells, shapes, weights[:, batch])[1]
            for k, each in enumerate(learnt):
                kept = np.float32(np.exp(-allowed[k, batch].sum() * FRAMING.step / MEMORY))
                each.scatter = kept * each.scatter + scatter[:, k]
                each.covariance = kept * each.covariance + covariances(cells, masks[:, k, batch])

    def voice(self, seat: Seat, frames: range) -> np.ndarray:
        """(bins, frames) of a seat's sound, as one microphone would hear it alone."""
        if seat not in self._masks:
            return np.zeros((BINS, len(frames)), np.complex64)
        own, mask = self._learnt[seat], self._masks[seat]
        cells, heard = self._dry, self._recorded[..., -RECENT:]
        recent = covariances(cells, mask)
        others = sum(self._learnt[each].covariance for each in self._masks if each is not seat)
        unwanted = self._total - recent + np.float32(PAST_WEIGHT) * others
        weights = mvdr(own.covariance + recent, unwanted, LOADING)[..., self._references]
        ranges = np.linalg.norm(self._centres - seat.place, axis=1)
        choices = [self._channels[at] for at in self._references]
        if seat.reference not in choices or self._steps % 3 == 0:
            beams = weights.conj().swapaxes(1, 2) @ cells
            now = clarities(beams.swapaxes(0, 1), mask, heard[:, self._references], ranges)
            own.clarities = CLARITY_MEMORY * own.clarities + now
            loyalties = [LOYALTY if each == seat.reference else 1 for each in choices]
            seat.reference = choices[np.argmax(own.clarities * loyalties)]
        assert seat.reference
        due = np.s_[..., frames.start - self.end : frames.stop - self.end or None]
        beam = steered(cells[due], weights[..., choices.index(seat.reference)])
        return np.asarray(
            beam * np.maximum(mask[due], LEAST_MASK) * self._levels[seat.reference[0]]
        )

    def _analyse(self, end: int) -> None:
        samples, parts = HOP * np.arange(max(self.end, end - HELD), end), []
        for index, mics in self._mics.items():
            centres = samples + self._tapes.delays(index, samples)
            start = int(centres[0]) - FRAMING.length
            audio = self._tapes.read(index, start, int(centres[-1]) + FRAMING.length)[mics]
            parts.append(FRAMING.analyse_at(audio / self._levels[index], centres - start))
        older = self._recorded[..., len(samples) :]
        self._recorded = np.concatenate([older, np.concatenate(parts, axis=1)], axis=2)
        turn, self._steps, self.end = self._steps % ECHO_TURNS, self._steps + 1, end
        bins, cells = range(turn, BINS, ECHO_TURNS), self._recorded[turn::ECHO_TURNS].copy()
        unlearnt = np.arange(max(HELD - end + self._echo_ends[turn], ECHO_LAGS[-1]), HELD)
        self._echoes.learn(bins, cells, variances(cells), unlearnt, ECHO_DOUBT)
        self._echo_ends[turn] = end
        dry = self._echoes.removed(self._recorded, HELD - min(len(samples), RECENT))
        self._dry = np.concatenate([self._dry[..., len(samples) :], dry], axis=2)

    def _about(self, seat: Seat | None) -> _Learnt:
        """Geometry gives each array's part of a shape. How the arrays relate must be heard."""
        known, place = self._learnt.get(seat), seat.place if seat else None
        if known and known.place is place:
            return known
        prior, at = np.zeros((BINS, len(self._channels), len(self._channels)), np.complex64), 0
        cycles = FRAMING.frequencies_hz / self._room.speed_of_sound
        for index, mics in self._mics.items():
            points, own = self._room.arrays[index].mics[mics], slice(at, at + len(mics))
            places = np.zeros((0, 3)) if place is None else place[None]
            level = 1 + np.sum(1 / (np.square(points[0] - places).sum(axis=1) + 0.1))
            prior[:, own, own] = level * len(mics) * geometric_shapes(cycles, points, places)[:, 0]
            at = own.stop
        prior *= GEOMETRY_FRAMES / prior[0].trace().real
        sums = (known.scatter, known.covariance) if known else (0 * prior, 0 * prior)
        scatter, covariance = (MOVED_MEMORY * each for each in sums)
        unjudged = np.zeros(len(self._references))
        self._learnt[seat] = _Learnt(place, prior, scatter, covariance, unjudged)
        return self._learnt[seat]
