"""Who spoke when, from a room's recordings."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from roomtrack.core.errors import InputError
from roomtrack.core.limits import MAX_PEOPLE
from roomtrack.core.messages import PAUSE, Track
from roomtrack.meeting.fingerprints import found_seats
from roomtrack.meeting.first_guess import first_guess, is_scattered, lone_array
from roomtrack.meeting.loudspeakers import with_loudspeakers
from roomtrack.meeting.models import MeetingModels
from roomtrack.meeting.paths import smooth_path
from roomtrack.meeting.people import gather
from roomtrack.meeting.posts import posts
from roomtrack.meeting.recorders import Source, room_of, unplaced
from roomtrack.meeting.result import Meeting, Person
from roomtrack.meeting.sightings import ASSUMED_RANGE, Sighting
from roomtrack.meeting.utterances import Speech, Utterance, speech_at
from roomtrack.meeting.windows import Progress
from roomtrack.pipeline.recipe import choose_recipe
from roomtrack.results.speaker_turns import joined
from roomtrack.room.model import FAR_END, MicArray, Room
from roomtrack.room.zones import Zone

log = logging.getLogger(__name__)

TRACKING_SHARE, SURVEY_SHARE = 0.5, 0.2  # of the work, and of the rest of it
LIKELY_RANGES = np.array([0.7, 3.0])  # m from a lone array
USED_FLOOR = 0.6  # the share of a room in which people are
ZONE_MARGIN = 0.15  # m by which a place may be wrong
STAYING_SHARE = 0.8  # of someone's speech, which must come from a zone for them to take its name


def diarise(
    room: Source,
    *,
    people: int | None = None,
    method: str | None = None,
    settings: Mapping[str, Any] | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Meeting:
    """Find the people who speak in a room's recordings, and their turns.

    In place of a room, give an audio file or a list of them, one for each recorder.
    `people` is their number, if known. `method`, `settings` and `seed` are those of the tracker
    that makes the first guess. `progress` is called with the seconds done and the seconds in all.
    """
    if people is not None and not 1 <= people <= MAX_PEOPLE:
        raise InputError(f"people must be 1 to {MAX_PEOPLE}, not {people}.")
    room = room_of(room)
    if is_scattered(room, method):
        if method or {*(settings or ())} - {"models"}:
            raise InputError(
                f"{room.source}: without geometry no tracker runs. Remove its options."
            )
        room, models = unplaced(room), MeetingModels.load((settings or {}).get("models"))
        seats, shapes = found_seats(room, stage(progress, 0, SURVEY_SHARE))
        speech = speech_at(room, seats, models, stage(progress, SURVEY_SHARE, 1), shapes)
        return meeting_of(room, speech, lone_array(room), people, models)
    tracking = stage(progress, 0, TRACKING_SHARE)
    seen = first_guess(room, method, settings=settings, seed=seed, progress=tracking)
    lone, models = lone_array(room, method), _models(room, method, settings)
    speech = speech_of(room, seen, lone, models, stage(progress, TRACKING_SHARE, 1))
    return meeting_of(room, speech, lone, people, models)


def smoothed(room: Room, *, progress: Progress | None = None, **options: Any) -> Iterator[Track]:
    """In place of `track`, with its keywords: the paths and turns of the people of `diarise`."""
    seen = first_guess(room, progress=stage(progress, 0, TRACKING_SHARE), **options)
    models = _models(room, options.get("method"), options.get("settings"))
    speech = speech_of(room, seen, None, models, stage(progress, TRACKING_SHARE, 1))
    yield from meeting_of(room, speech, None, None, models).tracks()


def _models(room: Room, method: str | None, settings: Mapping[str, Any] | None) -> MeetingModels:
    """Those in the tracker's folder of models."""
    return MeetingModels.load(getattr(choose_recipe(room, method, settings).settings, "models", ""))


def speech_of(
    room: Room,
    seen: Sequence[Sighting],
    lone: MicArray | None,
    models: MeetingModels,
    progress: Progress | None = None,
) -> Speech:
    ignored = [zone for zone in room.zones if zone.ignore]
    if lone:
        seen = [
            replace(each, nobody=True, moving=False)
            if any(_holds(zone, each.place, lone, 0) for zone in ignored)
            else each
            for each in seen
        ]
    elif ignored or not room.far_end:
        seen = with_loudspeakers(room, seen, stage(progress, 0, SURVEY_SHARE))
    return speech_at(room, posts(seen), models, stage(progress, SURVEY_SHARE, 1))


def meeting_of(
    room: Room,
    speech: Speech,
    lone: MicArray | None,
    count: int | None,
    models: MeetingModels,
) -> Meeting:
    area = 2 * np.pi * ASSUMED_RANGE if lone else USED_FLOOR * float(room.extent[:2].prod())
    groups = gather(speech.utterances, area, count, models.priors)
    if groups and count and len(groups) < count:
        log.warning("only %d of the %d people could be told apart.", len(groups), count)
    people: list[Person] = []
    for number, own in enumerate(groups, start=1):
        name = _name(_home(room, own, lone), number, [FAR_END, *(each.name for each in people)])
        turns = joined([(each.start, each.end) for each in own], name, PAUSE)
        people.append(Person(number, name, turns, smooth_path(own)))
    return Meeting(room, speech.seconds, people, lone, speech.far_end, models)


def stage(progress: Progress | None, start: float, end: float) -> Progress:
    """Report one pass over the audio as this part of the whole."""

    def report(done: float, total: float) -> None:
        if progress:
            progress(start * total + (end - start) * done, total)

    return report


def _home(room: Room, own: Sequence[Utterance], lone: MicArray | None) -> Zone | None:
    named = sorted((z for z in room.zones if not z.ignore), key=lambda zone: zone.precedence)
    for margin in (0.0, ZONE_MARGIN):
        for zone in named:
            if _share_in(zone, own, lone, margin) >= STAYING_SHARE:
                return zone
    return None


def _share_in(
    zone: Zone, speech: Sequence[Utterance], lone: MicArray | None, margin: float
) -> float:
    inside = [
        np.mean([_holds(zone, place, lone, margin) for place in each.post.places])
        for each in speech
    ]
    return float(np.average(inside, weights=[each.seconds for each in speech]))


def _holds(zone: Zone, place: np.ndarray, lone: MicArray | None, margin: float) -> bool:
    if lone is None:
        return zone.outside_by(place.tolist()) <= margin
    # A direction has no range, so it is within the zone's heights if it is so at any likely one.
    x, y, z = (place - lone.centre) / ASSUMED_RANGE
    heights, (low, high) = lone.centre[2] + z * LIKELY_RANGES, zone.height or (-np.inf, np.inf)
    in_height = heights.max() >= low and heights.min() <= high
    return in_height and zone.contains_azimuth(lone.name, float(np.degrees(np.arctan2(y, x))))


def _name(home: Zone | None, number: int, taken: Sequence[str]) -> str:
    name = home.name if home else f"person-{number}"
    choices = (name, *(f"{name} {copy}" for copy in range(2, len(taken) + 2)))
    return next(choice for choice in choices if choice not in taken)
