"""What the judge is told of each source in each step."""

import numpy as np

from roomtrack.core.fastmath import ZERO, f32, fast_log
from roomtrack.jit import kernel
from roomtrack.methods.cells.edge.clusters import BANDS, CELLS, CELLS_PER_BAND
from roomtrack.methods.cells.edge.speech import LOG_ODDS_UNIT
from roomtrack.methods.cells.fusion import bank as slot
from roomtrack.methods.cells.fusion.bank import Bank, living, stillness
from roomtrack.methods.cells.fusion.bearings import BIASES, usual_bias, walledness
from roomtrack.methods.cells.fusion.evidence import UNKNOWN, Geometry, Heard
from roomtrack.methods.cells.fusion.joint import MOST_ODDS, Rivals, evidence_of, support
from roomtrack.methods.cells.fusion.leads import LASTING_BEARINGS, LEADS
from roomtrack.methods.cells.fusion.motion import SUMMARY
from roomtrack.methods.cells.fusion.places import (
    CLATTERED,
    FOLLOWED,
    LONG_HEARD,
    SAT,
    SPOKE,
    TALKED,
    TALLIES,
    VIGOUR,
    Places,
    history_at,
)
from roomtrack.methods.cells.fusion.small_matrices import distance, dot, invert, times, towards
from roomtrack.methods.cells.fusion.space import Bounds, apart
from roomtrack.methods.cells.fusion.steering import AXIS, PLACE
from roomtrack.methods.cells.fusion.surroundings import SHAPES, Surroundings
from roomtrack.methods.cells.fusion.table import BASE, CLEAR
from roomtrack.methods.cells.fusion.timbre import TIMBRE
from roomtrack.methods.cells.lanes import (
    Cells,
    at_least,
    at_most,
    each,
    log,
    put,
    real_at,
    squared,
    total,
)
from roomtrack.methods.cells.tuning import Tuning

BY_SPEECH = (
    "edges_judge_speech",
    "own_speech_chance",
    "own_speech_log_odds",
    "own_evidence_in_speech",
    "own_evidence_in_other_sound",
    "anyone_speaks",
    "anyone_speaks_most",
    "rival_speech_chance",
    "place_clattered",
    "place_spoke",
    "place_sat",
)
BY_EVIDENCE = (
    "evidence",
    "evidence_without_rivals",
    "evidence_clear_of_noise",
    "evidence_low",
    "evidence_middle",
    "evidence_high",
    "evidence_without_best_cluster",  # an echo can convince one cluster, but seldom a second
    "best_cluster_alone",
    "second_cluster_alone",
    "worst_cluster_alone",
    "cells_clear",
    "cells_direct",
)
BY_RIVALS = (
    "rival_evidence",  # the rival is the most vigorous other source
    "rival_vigour",
    "rival_distance",
    "rival_shares_cells",
    "rival_shares_bearing",  # at the best cluster
    "rival_echoes_here",
    "stronger_source_shares_all_bearings",
    "all_rivals_evidence",
    "rivals_present",
    "nearest_stronger_source",
    "nearest_source",
)
BY_STATE = (
    "vigour",
    "age",
    "silence",
    "sounded",
    "born_with",
    "trust",
    "fit",
    "by_baselines",
    "still",
    "speed",
    "uncertainty",
    "height",
    "to_bounds",
    "to_best_cluster",
    "to_nearest_cluster",
    "strain_of_biases",
    "place_led",
    "place_followed",
    "clusters",
    "spread",
    "mics",
    "directions_only",
    "clusters_by_walls",
)
BY_ROOM = (
    "others_speaking",
    "others_sounding",
    "place_talked",
    "place_vigour",  # of its talkers: in a noisy room, faint is usual
    "room_talked",
    "room_vigour",
    "room_clattered",
)
BY_LEADS = tuple(f"{lead}_{part}" for lead in LEADS for part in ("length", "along_bearings"))
FEATURES = BY_SPEECH + BY_EVIDENCE + BY_RIVALS + BY_STATE + BY_ROOM + BY_LEADS + TIMBRE + SHAPES
RIVAL_SPEECH_AT = BY_SPEECH.index("rival_speech_chance")
EVIDENCE_AT = len(BY_SPEECH)
RIVALS_AT = EVIDENCE_AT + len(BY_EVIDENCE)
STATE_AT = RIVALS_AT + len(BY_RIVALS)
ROOM_AT = STATE_AT + len(BY_STATE)
LEADS_AT = ROOM_AT + len(BY_ROOM)
TIMBRE_AT = LEADS_AT + len(BY_LEADS)
THIRDS = np.repeat(np.eye(3, dtype=np.float32), (20, 36, 40), axis=1).copy()  # the cells of each
FAR = 5.0  # m
BAND_MARGIN = 2.0  # nats over the whole sound's verdict: that on a band of mere noise means nothing


@kernel
def _soft(value: float) -> float:
    """Nearly the value when it is small, and its logarithm when it is large."""
    return float(np.sign(value) * fast_log(f32(1 + abs(value))))


@kernel
def _put(features: np.ndarray, at: int, values: tuple[float | np.float32, ...]) -> None:
    for index, value in enumerate(values):
        features[at + index] = _soft(float(value))


@kernel
def _speech(bank: Bank, k: int, heard: Heard, gains: Cells, features: np.ndarray) -> None:
    """From the edges' verdicts on the bands that hold this source's `gains`."""
    joined, near, owned = bank.joined[k], bank.near[k], np.empty(CELLS, np.float32)
    weight, chance, log_odds, anyone, most, judges = 1e-3, 5e-4, 0.0, 0.0, -8.0, 0
    for n, a in enumerate(near):
        if heard.speech[a, 0] != UNKNOWN:
            judges += 1
            anyone += LOG_ODDS_UNIT * float(heard.speech[a, BANDS])
            most = max(most, LOG_ODDS_UNIT * float(heard.speech[a, BANDS]))
            highest = f32(LOG_ODDS_UNIT * float(heard.speech[a, BANDS]) + BAND_MARGIN)
            put(gains * real_at(joined, n) / (1 + real_at(joined, n)), owned)
            for band in range(BANDS):
                own, verdict = ZERO, min(f32(LOG_ODDS_UNIT) * heard.speech[a, band], highest)
                for c in range(band * CELLS_PER_BAND, (band + 1) * CELLS_PER_BAND):
                    own += owned[c]
                weight += float(own)
                log_odds += float(own * verdict)
                chance += float(own * (0.5 + 0.5 * verdict / np.sqrt(3 + verdict * verdict)))
    chance /= weight
    bank.tallies[k, slot.SPEECH] = chance if judges else 1.0
    evidence = max(bank.tallies[k, slot.EVIDENCE], 0.0)
    values = 1.0, 4 * chance - 2, log_odds / weight, evidence * chance, evidence * (1 - chance)
    _put(features, 0, (*values, anyone / max(judges, 1), most))
    if not judges:
        features[0] = 0


@kernel
def _evidence(
    bank: Bank,
    k: int,
    rivals: Rivals,
    heard: Heard,
    step: int,
    tuning: Tuning,
    alone: np.ndarray,
    features: np.ndarray,
) -> int:
    """Also fills `alone` with each cell's chance without rivals. Returns the best cluster."""
    near, joined, share = bank.near[k], bank.joined[k], bank.tallies[k, slot.SHARE]
    prior = f32(share / (1 - share))
    odds, unopposed, clear = real_at(joined, len(near)), each(prior), each(0)
    best, first, second, worst, unseconded, direct = near[0], -9.0, -9.0, np.inf, np.inf, 0.0
    for n, a in enumerate(near):
        own = support(rivals.hears[step, k, a], real_at(rivals.ratios, step, k, a))
        unopposed = at_most(unopposed * own, MOST_ODDS)
        clear = at_least(real_at(heard.shapes, step, a, CLEAR), clear)
        direct += total(1 - real_at(heard.shapes, step, a, BASE))
        single = evidence_of(prior * real_at(joined, n), share, tuning)
        if single > first:
            best = a
        second, worst = max(second, min(first, single)), min(worst, single)
        first = max(first, single)
        unseconded = min(unseconded, evidence_of(odds / real_at(joined, n), share, tuning))
    put(unopposed / (1 + unopposed), alone)
    logs, thirds = log(1 + odds), np.empty(3)
    for third in range(3):
        within = real_at(THIRDS, third)
        thirds[third] = tuning.independence * total(within * (logs + np.log(1 - share)))
    overall = (
        bank.tallies[k, slot.EVIDENCE],
        evidence_of(unopposed, share, tuning),
        evidence_of(odds * clear + prior * (1 - clear), share, tuning),
    )
    by_cluster = unseconded, first, second, worst
    cells = total(clear) / 8.0, direct / (4.0 * len(near))
    gains = at_least(logs - 2 * prior, 0)
    _put(features, EVIDENCE_AT, (*overall, thirds[0], thirds[1], thirds[2], *by_cluster, *cells))
    _speech(bank, k, heard, gains, features)
    return int(best)


@kernel
def _rivals(
    bank: Bank,
    k: int,
    slots: np.ndarray,
    best: int,
    alone: np.ndarray,
    geometry: Geometry,
    bounds: Bounds,
    features: np.ndarray,
) -> None:
    tallies, position = bank.tallies, bank.means[k, SUMMARY]
    rival, summed, present, stronger, nearest = -1, 0.0, 0.0, FAR, FAR
    alike = 0.0
    for j in slots:
        if j != k:
            vigour, gap = tallies[j, slot.VIGOUR], apart(bounds, position, bank.means[j, SUMMARY])
            summed += max(tallies[j, slot.EVIDENCE], 0)
            present += vigour / (vigour + 2)
            nearest = min(nearest, gap)
            stronger = min(stronger, gap) if vigour > tallies[k, slot.VIGOUR] else stronger
            if vigour > tallies[k, slot.VIGOUR]:
                turn = 0.0
                for a in bank.near[k]:
                    own, its = (
                        towards(geometry.centres[a], position),
                        towards(geometry.centres[a], bank.means[j, SUMMARY]),
                    )
                    turn += distance(own, its, 2) / len(bank.near[k])
                alike = max(alike, 1 / (0.03 + turn))
            if rival < 0 or vigour > tallies[rival, slot.VIGOUR]:
                rival = j
    gap, evidence, vigour = FAR, 0.0, 0.0
    shared = bearing = echo = speech = 0.0
    if rival >= 0:
        there, centre, other = bank.means[rival, SUMMARY], geometry.centres[best], tallies[rival]
        evidence, vigour = other[slot.EVIDENCE], other[slot.VIGOUR]
        gap, speech = min(apart(bounds, position, there), FAR), 4 * other[slot.SPEECH] - 2
        weights = squared(real_at(alone, k))
        shared = 6 * total(weights * real_at(alone, rival)) / (0.5 + total(weights))
        unit = towards(centre, position)
        bearing = 1 / (0.05 + distance(unit, towards(centre, there), 2))
        for mirror in geometry.mirrors[best, :4]:
            image = there[:3].copy()
            image[int(mirror[AXIS])] = 2 * mirror[PLACE] - image[int(mirror[AXIS])]
            if mirror[2]:
                echo = max(echo, 1 / (0.05 + distance(unit, towards(centre, image), 2)))
    features[RIVAL_SPEECH_AT] = _soft(speech)
    values = evidence, vigour, 3 * gap, shared, bearing, echo, alike
    _put(features, RIVALS_AT, (*values, summed, present, 3 * stronger, 3 * nearest))


@kernel
def _state(
    bank: Bank,
    k: int,
    best: int,
    history: np.ndarray,
    geometry: Geometry,
    bounds: Bounds,
    tuning: Tuning,
    features: np.ndarray,
) -> None:
    own, mean, covariance = bank.tallies[k], bank.means[k, SUMMARY], bank.covariances[k, SUMMARY]
    inside, nearest, strain, spread, mics, count = 1.0, np.inf, 0.0, 0.0, 0.0, bank.near.shape[1]
    walled = 0.0
    for plane in bounds.planes:
        inside = min(inside, dot(plane, mean) - plane[3] + abs(plane[2]))
    for n, a in enumerate(bank.near[k]):
        usual, variance = usual_bias(geometry, a, mean[:3], True, tuning)
        gap = mean[BIASES + 3 * n : BIASES + 3 * n + 3] - usual
        strain += dot(gap, times(invert(variance)[0], gap)) / count
        nearest = min(nearest, distance(mean, geometry.centres[a], 3))
        walled += walledness(geometry, a) / count
        spread, mics = spread + geometry.spreads[a] / count, mics + geometry.mic_counts[a] / count
    spoke, clattered = min(history[SPOKE], LONG_HEARD), min(history[CLATTERED], LONG_HEARD)
    followed, sat = min(history[FOLLOWED], LONG_HEARD), min(history[SAT], LONG_HEARD)
    _put(features, EVIDENCE_AT - 3, (4 * clattered, 4 * spoke, 4 * sat))
    times_s = 4 * min(own[slot.AGE], 4.0), 5 * own[slot.SILENCE], 5 * min(own[slot.SOUNDED], 4.0)
    now = own[slot.BORN_WITH], 4 * own[slot.TRUST], own[slot.FIT], own[slot.BY_BASELINES]
    moving = 3 * stillness(bank, k), 4 * np.hypot(mean[3], mean[4])
    unsure = 20 * np.sqrt(max(covariance[0, 0] + covariance[1, 1], 0.0))
    where = (
        4 * (mean[2] - bounds.heights[0]),
        10 * inside,
        distance(mean, geometry.centres[best], 3),
    )
    past = strain, 4 * (spoke + clattered), 4 * followed
    room = float(count), 30 * spread, mics - 2, 2.0 * (bounds.radius > 0), 3 * walled
    _put(
        features,
        STATE_AT,
        (own[slot.VIGOUR], *times_s, *now, *moving, unsure, *where, 2 * nearest, *past, *room),
    )


@kernel
def _room(
    bank: Bank, k: int, slots: np.ndarray, here: np.ndarray, whole: np.ndarray, features: np.ndarray
) -> None:
    speaking = sounding = 0.0
    for j in slots:
        speaking += bank.tallies[j, slot.SPEAKING] * (j != k)
        sounding += bank.tallies[j, slot.REAL] * (j != k)
    talked, vigour, clattered = whole[TALKED], whole[VIGOUR], whole[CLATTERED]
    place = 4 * min(here[TALKED], LONG_HEARD), here[VIGOUR] / (here[TALKED] + 0.1)
    clatter = 10 * clattered / (talked + clattered + 1)
    room = min(talked, LONG_HEARD), vigour / (talked + 0.1), clatter
    _put(features, ROOM_AT, (3 * speaking, 3 * sounding, *place, *room))


@kernel
def _leads(leads: np.ndarray, features: np.ndarray) -> None:
    x, y = leads[LASTING_BEARINGS, 0], leads[LASTING_BEARINGS, 1]
    reference = np.sqrt(x * x + y * y) + 0.02
    for n in range(len(leads)):
        own_x, own_y = leads[n, 0], leads[n, 1]
        features[LEADS_AT + 2 * n] = _soft(20 * np.sqrt(own_x * own_x + own_y * own_y))
        features[LEADS_AT + 2 * n + 1] = _soft(20 * (own_x * x + own_y * y) / reference)


@kernel
def _put_soft(values: np.ndarray, features: np.ndarray) -> None:
    for index in range(len(values)):
        features[index] = _soft(values[index])


@kernel
def describe_sources(
    bank: Bank,
    rivals: Rivals,
    places: Places,
    around: Surroundings,
    geometry: Geometry,
    heard: Heard,
    step: int,
    bounds: Bounds,
    tuning: Tuning,
    timbres: np.ndarray,
    leads: np.ndarray,
    features: np.ndarray,
) -> None:
    """Fill the living rows of `features`, (sources, FEATURES)."""
    slots = living(bank)
    alone, best = np.empty((len(features), CELLS), np.float32), np.empty(len(features), np.int64)
    whole = np.zeros(TALLIES)
    for p in range(len(places.tallies) * (len(slots) > 0)):
        for index in range(TALLIES):
            whole[index] += places.tallies[p, index]
    for k in slots:
        best[k] = _evidence(bank, k, rivals, heard, step, tuning, alone[k], features[k])
    for k in slots:
        _rivals(bank, k, slots, int(best[k]), alone, geometry, bounds, features[k])
        history = history_at(places, bank.means[k, SUMMARY], bounds)
        _state(bank, k, int(best[k]), history, geometry, bounds, tuning, features[k])
        _room(bank, k, slots, history, whole, features[k])
        _leads(leads[k], features[k])
        _put_soft(timbres[k], features[k, TIMBRE_AT:])
        _put_soft(around.shapes[k], features[k, -len(SHAPES) :])
        for index in range(len(BY_SPEECH) * (features[k, 0] == 0)):
            features[k, index] = 0
