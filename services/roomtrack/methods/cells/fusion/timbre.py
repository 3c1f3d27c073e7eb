"""How each source's own cells sound from step to step.

The edges judge the mixture. Held notes, decays and a pitch that never glides show in one source's
cells even while someone speaks over it.
"""

from typing import NamedTuple

import numpy as np

from roomtrack.jit import kernel
from roomtrack.methods.cells.edge.clusters import BANDS, CELLS, CELLS_PER_BAND
from roomtrack.methods.cells.edge.levels import LEVEL_UNIT_DB
from roomtrack.methods.cells.edge.pitch import CODES_PER_SEMITONE
from roomtrack.methods.cells.fusion import bank as slot
from roomtrack.methods.cells.fusion.bank import MOST_SOURCES, Bank, living
from roomtrack.methods.cells.fusion.evidence import Heard
from roomtrack.methods.cells.lanes import put, real_at, squared, total
from roomtrack.methods.cells.references import by_reference

RANGES = 6  # of frequency, each of as many bands
TIMBRE = (
    *(f"owned_{n}" for n in range(RANGES)),
    *(f"loudness_{n}" for n in range(RANGES)),
    "own_loudness",
    "own_rise",
    "own_flux",
    "own_swell",
    "cells_as_last",
    "cells_as_usual",
    "voiced",
    "pitch",
    "pitch_step",
    "pitch_swing",
)
OWN_AT, CELLS_AT, PITCH_AT = map(TIMBRE.index, ("own_loudness", "cells_as_last", "voiced"))
LAST, USUAL = 0, 1  # of a source
LEVEL, RISE, QUIET = range(3)  # of a cluster; the last is its least level of late
QUIET_RISE_DB, MOST_RISE_DB, RANGE_DB = 0.1, 20.0, 50.0  # the first two in each step
USUAL_RATE = 0.15


@by_reference
class Timbres(NamedTuple):
    levels_db: np.ndarray  # (clusters, 3, BANDS)
    # The rest are by source.
    masks: np.ndarray  # (2, CELLS): how surely each cell is its own
    usual_db: np.ndarray  # (BANDS,)
    pitches: np.ndarray  # (2,) in semitones; 0 is none
    described: np.ndarray  # (TIMBRE,), each scaled to a few units


def new_timbres(clusters: int) -> Timbres:
    def zeros(*shape: int) -> np.ndarray:
        return np.zeros((MOST_SOURCES, *shape), np.float32)

    levels_db = np.zeros((clusters, 3, BANDS), np.float32)
    return Timbres(levels_db, zeros(2, CELLS), zeros(BANDS), zeros(2), zeros(len(TIMBRE)))


@kernel
def _take_levels(levels: np.ndarray, kept_db: np.ndarray) -> None:
    for a in range(len(levels)):
        for band in range(BANDS):
            now, last = LEVEL_UNIT_DB * levels[a, band], kept_db[a, LEVEL, band]
            quiet = min(kept_db[a, QUIET, band] + QUIET_RISE_DB, now) if last else now
            kept_db[a, LEVEL, band], kept_db[a, QUIET, band] = now, max(quiet, now - RANGE_DB)
            kept_db[a, RISE, band] = (
                min(max(now - last, -MOST_RISE_DB), MOST_RISE_DB) if last else 0
            )


@kernel
def _levels(timbres: Timbres, k: int, near: np.ndarray, newborn: bool, out: np.ndarray) -> None:
    means, usual = np.zeros((3, BANDS), np.float32), timbres.usual_db[k]
    for a in near:
        for row in range(3):
            for band in range(BANDS):
                means[row, band] += timbres.levels_db[a, row, band] / np.float32(len(near))
    weight, loudness, rise, flux, swell = 0.3, 0.0, 0.0, 0.0, 0.0
    for band in range(BANDS):
        own, level, change = 0.0, means[LEVEL, band], means[RISE, band]
        for c in range(band * CELLS_PER_BAND, (band + 1) * CELLS_PER_BAND):
            own += timbres.masks[k, LAST, c]
        above, part = level - means[QUIET, band], band * RANGES // BANDS
        gap = 0.0 if newborn else level - usual[band]
        usual[band] = level - (1 - USUAL_RATE * min(own, 1)) * gap
        out[part] += 2 * own
        out[RANGES + part] += above / 10
        weight, loudness, rise = weight + own, loudness + own * above, rise + own * change
        flux, swell = flux + own * change * change, swell + own * gap
    loudness, rise, swell = loudness / weight, rise / weight, swell / weight
    flux = np.sqrt(max(flux / weight - rise * rise, 0.0))
    for index, value in enumerate((loudness / 3, rise, 2 * flux, swell)):
        out[OWN_AT + index] = value


@kernel
def _pitch(levels: np.ndarray, near: np.ndarray, pitches: np.ndarray, out: np.ndarray) -> None:
    """Of the first cluster that hears one."""
    voiced, pitch = 0.0, 0.0
    for a in near:
        voiced += (levels[a, BANDS] > 0) / len(near)
        pitch = pitch if pitch else levels[a, BANDS] / CODES_PER_SEMITONE
    step = 1 + 4 * abs(pitch - pitches[LAST]) if pitch and pitches[LAST] else 0.0
    swing = 1 + 2 * abs(pitch - pitches[USUAL]) if pitch and pitches[USUAL] else 0.0
    out[0], out[1], out[2], out[3] = 4 * voiced, (pitch / 10) ** 2, step, swing
    pitches[LAST] = pitch
    if pitch:
        pitches[USUAL] += (USUAL_RATE if pitches[USUAL] else 1) * (pitch - pitches[USUAL])


@kernel
def describe_timbres(timbres: Timbres, bank: Bank, heard: Heard) -> None:
    """Add a step, and fill the living rows of `described`."""
    _take_levels(heard.levels, timbres.levels_db)
    for k in living(bank):
        near, newborn, out = bank.near[k], bank.tallies[k, slot.AGE] == 0, timbres.described[k]
        for index in range(len(out)):
            out[index] = 0
        odds = real_at(bank.joined, k, len(near))
        mask = squared(odds / (1 + odds))
        size = total(squared(mask)) + 0.05
        for row, rate in ((LAST, 1.0), (USUAL, USUAL_RATE)):
            before = real_at(timbres.masks, k, row) * (0.0 if newborn else 1.0)
            likeness = total(mask * before) / np.sqrt(size * (total(squared(before)) + 0.05))
            out[CELLS_AT + row] = 6 * likeness
            put(before + rate * (mask - before), timbres.masks, k, row)
            timbres.pitches[k, row] *= not newborn
        _levels(timbres, k, near, newborn, out)
        _pitch(heard.levels, near, timbres.pitches[k], out[PITCH_AT:])
