"""Each person's voice alone: guided source separation (Boeddeker et al. 2018) across arrays.

The arrays nearest to a talker are put on one clock and treated as one. Late echoes are predicted
and removed. A mixture model that knows who speaks when shares out each cell, and its masks steer
an MVDR beam.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from roomtrack.core.messages import RATE
from roomtrack.meeting.beams import covariances, mvdr, steered
from roomtrack.meeting.clocks import Clock
from roomtrack.meeting.echoes import variances, without_echoes
from roomtrack.meeting.mixture import share_out
from roomtrack.meeting.result import Meeting, Person
from roomtrack.meeting.spectra import Framing
from roomtrack.meeting.windows import Window, windows, working_mics
from roomtrack.results.speaker_turns import joined

FRAMING = Framing(1024, 256)
WINDOW_SECONDS, MARGIN_SECONDS = 30.0, 5.0
CONTEXT_SECONDS = 8.0  # round a spell, from which the room and the other voices are learnt
LEAD_IN, LEAD_OUT, FADE = 0.3, 0.35, 0.1  # s kept round each turn, and over which they fade
SPELL_SECONDS, SPELL_METRES = 6.0, 0.6  # the most for which one beam is kept
MOST_ARRAYS, MOST_CHANNELS = 3, 12
ECHO_LAGS, ECHO_ROUNDS = (2, 3, 4, 5, 6, 7), 2
MASK_ROUNDS = 5
SPEECH_BEFORE, SPEECH_AFTER = 0.1, 0.15  # s round a turn in which its person may sound
LEAST_WEIGHT = 0.02
LOADING = 1e-4
LEAST_MASK = 0.3  # deeper cuts please the ear, but cost a recogniser words
LOYALTY = 2.0  # how much clearer another array must be, to take over within a turn

Channel = tuple[int, int]  # array, microphone


@dataclass(frozen=True, eq=False)
class _Spell:
    """Part of one turn, in samples. Neighbouring spells overlap by a fade."""

    person: Person
    start: int
    end: int

    @property
    def middle(self) -> int:
        return (self.start + self.end) // 2

    @property
    def place(self) -> np.ndarray:
        return self.person.path.at(self.middle / RATE)


@dataclass(frozen=True)
class _Aim:
    """Through which microphone a person was last heard, and up to when."""

    channel: Channel
    travel: int  # samples from their mouth to it
    gain: float
    end: int


def unmixed(
    meeting: Meeting, progress: Callable[[float, float], None]
) -> Iterator[tuple[Person, int, np.ndarray]]:
    """Pieces to add up: whose, the first sample, and the sound. A person's come in order."""
    room, aims = meeting.room, dict[Person, _Aim]()
    spells = sorted((s for p in meeting.people for s in _spells(p)), key=lambda s: s.middle)
    clocks = [Clock(room, index, meeting.people) for index in range(len(room.arrays))]
    for window in windows(room, WINDOW_SECONDS, MARGIN_SECONDS):
        due = [spell for spell in spells if min(spell.middle, window.total - 1) in window.core]
        for clock in clocks if due else ():
            clock.listen(window)
        teams = defaultdict(list)
        for spell, team in zip(due, _teams(meeting, window, due), strict=True):
            teams[team].append(spell)
        beams: dict[_Spell, _Beam] = {}
        for team, own in teams.items():
            if team:
                beams |= _beams(meeting, window, clocks, team, own)
        for spell in due:
            if spell in beams:
                yield spell.person, *_piece(meeting, spell, beams[spell], aims)
        progress(window.core.stop / RATE, window.total / RATE)


def _spells(person: Person) -> Iterator[_Spell]:
    spans = [(max(turn.start - LEAD_IN, -FADE), turn.end + LEAD_OUT) for turn in person.turns]
    for turn in joined(spans, "", 0):
        times = np.linspace(turn.start, turn.end, int(turn.end - turn.start) * 2 + 2)
        steps = np.linalg.norm(np.diff(person.path.at(times)[:, :2], axis=0), axis=1)
        wear = np.append(
            0, np.cumsum(np.maximum(np.diff(times) / SPELL_SECONDS, steps / SPELL_METRES))
        )
        cuts = np.interp(np.linspace(0, wear[-1], int(np.ceil(wear[-1])) + 1), wear, times)
        samples = np.round(cuts * RATE).astype(int).tolist()
        yield from (_Spell(person, a, b + round(FADE * RATE)) for a, b in pairwise(samples))


def _teams(
    meeting: Meeting, window: Window, spells: Sequence[_Spell]
) -> Iterator[tuple[Channel, ...]]:
    """For each spell, microphones of the nearest arrays that were recording."""
    arrays = meeting.room.arrays
    for spell in spells:
        during = slice(max(spell.start - window.start, 0), spell.end - window.start)
        alive = [
            i for i, audio in enumerate(window.audio) if audio[:, during].any(axis=0).mean() > 0.9
        ]
        alive = alive or [i for i, audio in enumerate(window.audio) if audio[:, during].any()]
        alive.sort(key=lambda index: float(np.linalg.norm(arrays[index].centre - spell.place)))
        nearest = sorted(alive[:MOST_ARRAYS])
        yield tuple(
            (index, mic)
            for index in nearest
            for mic in working_mics(
                arrays[index], window.audio[index], MOST_CHANNELS // len(nearest)
            )
        )


@dataclass(frozen=True, eq=False)
class _Beam:
    """A spell as each array's first microphone would hear it alone."""

    first: int  # the sample at which `sounds` start
    sounds: dict[Channel, np.ndarray]
    clarity: dict[Channel, float]


def _beams(
    meeting: Meeting,
    window: Window,
    clocks: Sequence[Clock],
    team: Sequence[Channel],
    spells: Sequence[_Spell],
) -> dict[_Spell, _Beam]:
    context, hop = round(CONTEXT_SECONDS * RATE), FRAMING.hop
    first = max((min(spell.start for spell in spells) - context) // hop * hop, window.start)
    samples = np.arange(first, min(max(spell.end for spell in spells) + context, window.end), hop)
    spectra, scale = _on_one_clock(window, clocks, team, samples)
    dry = spectra
    for _ in range(ECHO_ROUNDS):
        dry = without_echoes(spectra, variances(dry), ECHO_LAGS)
    del spectra
    owners, masks = _masks(meeting.people, dry, samples / RATE)
    references = [at for at, (index, _) in enumerate(team) if not at or team[at - 1][0] != index]
    beams = {}
    for spell in spells:
        frames = slice(*np.searchsorted(samples, [spell.start - 4 * hop, spell.end + 8 * hop]))
        cells, mask = dry[:, :, frames], masks[:, owners == spell.person.id, frames].sum(axis=1)
        wanted, unwanted = covariances(cells, mask), covariances(cells, 1 - mask)
        weights = mvdr(wanted, unwanted, LOADING)
        sounds, clarity = {}, {}
        for at in references:
            spectrum = steered(cells, weights[..., at])
            sounds[team[at]] = scale * FRAMING.synthesise(spectrum * np.maximum(mask, LEAST_MASK))
            clarity[team[at]] = _clarity(meeting, spell, team[at], spectrum, mask)
        beams[spell] = _Beam(int(samples[frames.start]), sounds, clarity)
    return beams


def _clarity(
    meeting: Meeting, spell: _Spell, channel: Channel, spectrum: np.ndarray, mask: np.ndarray
) -> float:
    return 1 / float(np.square(meeting.room.arrays[channel[0]].centre - spell.place).sum() + 0.01)


def _on_one_clock(
    window: Window, clocks: Sequence[Clock], team: Sequence[Channel], samples: np.ndarray
) -> tuple[np.ndarray, float]:
    """Spectra of frames centred on the first array's `samples`, and what they were divided by."""
    spectra = np.empty((len(FRAMING.frequencies_hz), len(team), len(samples)), np.complex64)
    for index in dict(team):
        mics = [mic for owner, mic in team if owner == index]
        audio, at = window.audio[index][mics], team.index((index, mics[0]))
        centres = samples - window.start + clocks[index].delays(samples)
        # Arrays' gains differ by more than their distances explain.
        spectra[:, at : at + len(mics)] = FRAMING.analyse_at(audio / audio.std(), centres)
    return spectra, float(window.audio[team[0][0]].std())


def _masks(
    people: Sequence[Person], spectra: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each source's person, or 0 for the background; and masks by (bins, sources, frames).

    A person is another source for each place at which they speak.
    """
    owners, allowed = [0], [np.ones(len(times), bool)]
    lead, reach = (SPEECH_AFTER - SPEECH_BEFORE) / 2, (SPEECH_AFTER + SPEECH_BEFORE) / 2
    for person in people:
        left = person.speaking(times - lead, reach)
        places = person.path.at(times)[:, :2]
        while left.any():
            here = left & (np.linalg.norm(places - places[left.argmax()], axis=1) < STRIDE)
            owners.append(person.id)
            allowed.append(here)
            left = left & ~here
    bins, channels, _ = spectra.shape
    shapes = np.broadcast_to(np.eye(channels), (bins, len(owners), channels, channels))
    weights = guide = np.array(allowed, np.float32)
    for round_ in range(MASK_ROUNDS + 1):
        masks, scatter = share_out(spectra, shapes, weights)
        shapes = scatter + PRIOR_FRAMES / channels * np.eye(channels, dtype=np.float32)
        if round_:
            weights = guide * (masks.mean(axis=0) + LEAST_WEIGHT)
    return np.array(owners), masks


def _piece(
    meeting: Meeting, spell: _Spell, beam: _Beam, aims: dict[Person, _Aim]
) -> tuple[int, np.ndarray]:
    """The spell at the time it left the mouth, so that two arrays' agree where they cross-fade."""
    channel, aim = max(beam.clarity, key=beam.clarity.__getitem__), aims.get(spell.person)
    goes_on = aim and aim.end > spell.start and aim.channel in beam.clarity
    if not aim or not goes_on or beam.clarity[channel] > LOYALTY * beam.clarity[aim.channel]:
        distance = float(
            np.linalg.norm(meeting.room.arrays[channel[0]].mics[channel[1]] - spell.place)
        )
        aim = _Aim(channel, round(distance / meeting.room.speed_of_sound * RATE), 1.0, 0)
    aims[spell.person] = _Aim(aim.channel, aim.travel, aim.gain, spell.end)
    heard = beam.sounds[aim.channel]
    samples = np.arange(max(spell.start, 0), spell.end)
    reads = samples + aim.travel - beam.first
    inside = (reads >= 0) & (reads < len(heard))
    rise = np.minimum(np.minimum(samples - spell.start, spell.end - samples) / (FADE * RATE), 1)
    sound = heard.take(reads, mode="clip") * inside * np.sin(np.pi / 2 * rise) ** 2
    return int(samples[0]), sound.astype(np.float32)


STRIDE, PRIOR_FRAMES = 0.8, 0.1
