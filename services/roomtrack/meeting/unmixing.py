"""Each person's voice alone: guided source separation (Boeddeker et al. 2018) across arrays.

The arrays nearest to a talker are put on one clock and treated as one. Late echoes are predicted
and removed. A mixture model that knows who speaks when shares out each cell, and its masks steer
an MVDR beam to each array. These are blended, and then polished.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from roomtrack.core.messages import RATE
from roomtrack.meeting.beams import covariances, mvdr
from roomtrack.meeting.blend import blended
from roomtrack.meeting.clocks import Clock
from roomtrack.meeting.echoes import variances, without_echoes
from roomtrack.meeting.mixture import share_out
from roomtrack.meeting.polish import Beam, gains
from roomtrack.meeting.result import Meeting, Person
from roomtrack.meeting.spectra import Framing, power
from roomtrack.meeting.spells import Channel, Rendition, Spell, Splicer, spells_of
from roomtrack.meeting.windows import Window, windows, working_mics
from roomtrack.room.model import Room
from roomtrack.setup.take import is_unplaced

FRAMING = Framing(1024, 256)
WINDOW_SECONDS, MARGIN_SECONDS = 30.0, 5.0  # a margin holds over half a spell
CONTEXT_SECONDS = 8.0  # round a spell, from which the room and the other voices are learnt
MOST_ARRAYS, MOST_CHANNELS, FEW_CHANNELS = 3, 12, 8
ECHO_LAGS = (2, 3, 4, 5, 6, 7)
MASK_ROUNDS = 4
MASK_EVERY, ECHO_EVERY = 3, 2  # frames; they overlap so much that fitting on all adds nothing
PRIOR_FRAMES = 0.03  # of sound from everywhere, in each source's shape
SPEECH_BEFORE, SPEECH_AFTER = 0.1, 0.15  # s round a turn in which its person may sound
SOURCE_RADIUS = 1.0  # m; someone who goes farther becomes another source
LOADING = 1e-4
LEAST_MASK = 0.3  # of what the beam leaves, in judging which array is clearest
SPEECH_BINS = slice(8, 300)  # 125 Hz to 4.7 kHz

Polish = Callable[[Beam], np.ndarray]


def unmixed(
    meeting: Meeting, progress: Callable[[float, float], None], polish: Polish | None = None
) -> Iterator[tuple[Person, int, np.ndarray]]:
    """Pieces to add up: whose, the first sample, and the sound. A person's come in order."""
    room, polish = meeting.room, polish or partial(gains, meeting.models.polish)
    spells = sorted((s for p in meeting.people for s in spells_of(p)), key=lambda s: s.middle)
    clocks = [Clock(room, index, meeting.people) for index in range(len(room.arrays))]
    splicers = {person: Splicer(room) for person in meeting.people}
    for window in windows(room, WINDOW_SECONDS, MARGIN_SECONDS):
        due = [spell for spell in spells if min(spell.middle, window.total - 1) in window.core]
        for clock in clocks if due else ():
            clock.listen(window)
        teams = defaultdict(list)
        for spell in due:
            teams[_team(room, window, spell)].append(spell)
        renditions: dict[Spell, dict[Channel, Rendition]] = {}
        for team, own in teams.items():
            renditions |= _renditions(meeting, window, clocks, team, own, polish) if team else {}
        for spell in due:
            if spell in renditions:
                yield spell.person, *splicers[spell.person].piece(spell, renditions[spell])
        progress(window.core.stop / RATE, window.total / RATE)


def _team(room: Room, window: Window, spell: Spell) -> tuple[Channel, ...]:
    """Microphones of the nearest arrays that were recording."""
    during = slice(max(spell.start - window.start, 0), spell.end - window.start, 16)
    sounding = np.array([audio[:, during].any(axis=0).sum() for audio in window.audio])
    alive = np.flatnonzero(sounding > 0.9 * sounding.max()).tolist()
    alive.sort(key=lambda index: float(np.linalg.norm(room.arrays[index].centre - spell.place)))
    nearest = sorted(alive[: MOST_CHANNELS if is_unplaced(room) else MOST_ARRAYS])
    return tuple(
        (index, mic)
        for index in nearest
        for mic in working_mics(
            room.arrays[index], window.audio[index], MOST_CHANNELS // len(nearest)
        )
    )


def _renditions(
    meeting: Meeting,
    window: Window,
    clocks: Sequence[Clock],
    team: Sequence[Channel],
    spells: Sequence[Spell],
    polish: Polish,
) -> dict[Spell, dict[Channel, Rendition]]:
    """Each spell at the first microphone of each array."""
    context, hop = round(CONTEXT_SECONDS * RATE), FRAMING.hop
    first = max((min(spell.start for spell in spells) - context) // hop * hop, window.start)
    samples = np.arange(first, min(max(spell.end for spell in spells) + context, window.end), hop)
    recorded = _on_one_clock(window, clocks, team, samples)
    references = references_of(meeting.room, team)
    centres = np.array([meeting.room.arrays[team[at][0]].centre for at in references])
    spectra = without_echoes(recorded, variances(recorded), ECHO_LAGS, ECHO_EVERY)
    owners, masks = _masks(meeting.people, spectra, samples / RATE)
    level, found = np.float32(max(audio.std() for audio in window.audio)), {}
    for spell in spells:
        frames = slice(*np.searchsorted(samples, [spell.start - 4 * hop, spell.end + 8 * hop]))
        cells, heard = spectra[:, :, frames].copy(), recorded[:, :, frames]
        mask = masks[:, owners == spell.person.id, frames].sum(axis=1)
        unwanted, first = covariances(cells, 1 - mask), int(samples[frames.start])
        ranges = np.linalg.norm(centres - spell.place, axis=1)
        weights = mvdr(covariances(cells, mask), unwanted, LOADING)[..., references]
        weights = blended(weights, cells, mask, ranges / meeting.room.speed_of_sound * RATE)
        beams = (weights.conj().swapaxes(1, 2) @ cells).swapaxes(0, 1)
        clear = clarities(beams, mask, heard[:, references], ranges)
        # The beams differ in little but colour, so the clearest one's gains serve all.
        best, background = weights[..., np.argmax(clear)], masks[:, 0, frames]
        gain = polish(Beam(first, best, heard, cells, mask, background, unwanted))
        found[spell] = {
            team[at]: Rendition(first, level * FRAMING.synthesise(beam * gain), clarity)
            for beam, at, clarity in zip(beams, references, clear, strict=True)
        }
    return found


def references_of(room: Room, team: Sequence[Channel]) -> list[int]:
    """Which of the team's microphones a voice may be rendered at: each array's first."""
    if is_unplaced(room) and len(team) <= FEW_CHANNELS:  # any may be a talker's own
        return list(range(len(team)))
    return [at for at, (index, _) in enumerate(team) if not at or team[at - 1][0] != index]


def clarities(
    beams: np.ndarray, mask: np.ndarray, heard: np.ndarray, metres: np.ndarray
) -> np.ndarray:
    """Little had to be taken away at an array that the talker faces, and nearer is better.

    `beams` are (references, bins, frames), and what was `heard` there (bins, references, frames).
    """
    kept = power(beams[:, SPEECH_BINS]) * np.maximum(mask[SPEECH_BINS], LEAST_MASK) ** 2
    shares = kept.sum(axis=2) / (power(heard[SPEECH_BINS]).sum(axis=2).T + 1e-9)
    share = np.minimum(shares, 0.99).mean(axis=1)
    return np.asarray((share / (1 - share)) ** 2 / (metres + 0.1))


def _on_one_clock(
    window: Window, clocks: Sequence[Clock], team: Sequence[Channel], samples: np.ndarray
) -> np.ndarray:
    """Spectra of frames centred on the first array's `samples`, each array at one level."""
    spectra = np.empty((len(FRAMING.frequencies_hz), len(team), len(samples)), np.complex64)
    for index in dict(team):
        mics = [mic for owner, mic in team if owner == index]
        audio, at = window.audio[index][mics], team.index((index, mics[0]))
        centres = samples - window.start + clocks[index].delays(samples)
        spectra[:, at : at + len(mics)] = FRAMING.analyse_at(audio / audio.std(), centres)
    return spectra


def _masks(
    people: Sequence[Person], spectra: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each source's person, or 0 for the background; and masks by (bins, sources, frames)."""
    owners, allowed = [0], [np.ones(len(times), bool)]
    lead, reach = (SPEECH_AFTER - SPEECH_BEFORE) / 2, (SPEECH_AFTER + SPEECH_BEFORE) / 2
    for person in people:
        left, places = person.speaking(times - lead, reach), person.path.at(times)[:, :2]
        while left.any():
            here = left & (np.linalg.norm(places - places[left.argmax()], axis=1) < SOURCE_RADIUS)
            owners.append(person.id)
            allowed.append(here)
            left = left & ~here
    bins, channels, _ = spectra.shape
    prior = PRIOR_FRAMES / channels * np.eye(channels, dtype=np.float32)
    shapes = np.broadcast_to(prior, (bins, len(owners), channels, channels))
    weights, some = np.array(allowed), spectra[..., ::MASK_EVERY].copy()
    for _ in range(MASK_ROUNDS):
        shapes = prior + MASK_EVERY * share_out(some, shapes, weights[:, ::MASK_EVERY])[1]
    return np.array(owners), share_out(spectra, shapes, weights, learn=False)[0]
