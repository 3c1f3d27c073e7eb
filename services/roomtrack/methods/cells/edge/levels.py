"""What a cluster learns about levels: its steady noise, and each microphone's gain."""

import numpy as np

from roomtrack.core.fastmath import ONE, TINY, ZERO, f32
from roomtrack.jit import kernel
from roomtrack.methods.cells.edge.clusters import (
    BANDS,
    CELLS,
    CELLS_PER_BAND,
    FIRST_BIN,
    FREQUENCIES,
)
from roomtrack.methods.cells.lanes import each, real_at, total

SMOOTHED_STEPS = 3
STEPS_PER_WINDOW, WINDOWS = 10, 6  # the noise is the least power of the last 3 s
STEADY_RANGE, STEADY_SHARE = 3.0, 0.8

DEAD_SHARE = 0.03  # of the other microphones' power
GAIN_CELLS, HEALTH_CELLS = 5000.0, 150.0  # clear cells that each average remembers
POLARITY_CELLS, POLARITY_RATE, INVERTED = 8, 0.1, -0.15
LEVEL_UNIT_DB, LOWEST_LEVEL_DB = 0.75, -150.0


@kernel
def track_noise(
    powers: np.ndarray, step: int, recent: np.ndarray, minima: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """Update `noise` by minimum statistics (Martin 2001); return the step's mean power.

    `recent` (2, CELLS) is the smoothed power, and its maximum in the current window.
    """
    smoothed, highest = recent[0], recent[1]
    power = np.zeros(CELLS, np.float32)
    for t in range(len(powers)):
        for c in range(CELLS):
            power[c] += powers[t, c] / f32(len(powers))
    rate = ONE / f32(min(step + 1, SMOOTHED_STEPS))
    window = step // STEPS_PER_WINDOW % WINDOWS
    fresh = step % STEPS_PER_WINDOW == 0 or step == 1
    steady = 0
    for c in range(CELLS):
        smoothed[c] += rate * (power[c] - smoothed[c])
        if step < 2:  # chance dips, and a recorder that fades in, would pass for a quieter room
            around = max(power[max(c - 1, 0)], power[min(c + 1, CELLS - 1)])
            smoothed[c] = max(smoothed[c], power[c], around)
        minima[window, c] = smoothed[c] if fresh else min(minima[window, c], smoothed[c])
        highest[c] = smoothed[c] if fresh else max(highest[c], smoothed[c])
        steady += highest[c] < STEADY_RANGE * minima[window, c]
        noise[c] = smoothed[c]
    if (step + 1) % STEPS_PER_WINDOW == 0 and steady > STEADY_SHARE * CELLS:
        # No speech is this steady: a fan has started, or the recording has after digital silence.
        for w in range(WINDOWS):
            for c in range(CELLS):
                minima[w, c] = max(minima[w, c], 0.7 * minima[window, c])
    for w in range(min(step // STEPS_PER_WINDOW + 1, WINDOWS)):
        for c in range(CELLS):
            noise[c] = max(min(noise[c], minima[w, c]), TINY)
    return power


@kernel
def balance_mics(
    by_mic: np.ndarray, clear: np.ndarray, shares: np.ndarray, gains: np.ndarray
) -> bool:
    """Set `gains` so that all microphones are equally loud, and a dead one's to zero.

    `shares` (3, mics) holds a slow and a quick average of each one's share of the power, and the
    cells seen. Returns whether a microphone died or revived.
    """
    mics = len(gains)
    cells, everyone = total(real_at(clear)), each(TINY)
    if cells == 0:
        return False
    for m in range(mics):
        everyone += real_at(by_mic, m)
    for m in range(mics):
        share = total(real_at(clear) * real_at(by_mic, m) / everyone)
        shares[2, m] += cells
        for row, memory in ((0, GAIN_CELLS), (1, HEALTH_CELLS)):
            rate = cells / min(shares[2, m], memory)
            shares[row, m] += rate * (share * mics / cells - shares[row, m])
    changed = False
    for m in range(mics):
        louder = 0
        for n in range(mics):
            louder += DEAD_SHARE * shares[1, n] > shares[1, m]
        # One very loud microphone must not make all the others look dead.
        dead = 2 * louder >= mics or shares[1, m] == 0
        if dead != (gains[m] == 0):
            changed = True
            shares[2, m] = 0
            shares[0, m] = 1
        gains[m] = 0 if dead else 1 / np.sqrt(max(shares[0, m], 1e-4))
    return changed


def polarity_witnesses(mics: np.ndarray, speed_of_sound: float) -> np.ndarray:
    """(mics, 2): an earlier microphone close by, and how many low cells it must be in phase in."""
    witnesses = np.zeros((len(mics), 2), np.int64)
    for m in range(1, len(mics)):
        distances = np.linalg.norm(mics[:m] - mics[m], axis=1)
        in_phase = FREQUENCIES[:POLARITY_CELLS] * distances.min() / speed_of_sound < 0.2
        witnesses[m] = distances.argmin(), in_phase.sum()
    return witnesses


@kernel
def find_polarities(
    spectra: np.ndarray, witnesses: np.ndarray, agreement: np.ndarray, signs: np.ndarray
) -> None:
    """Set `signs` to −1 for microphones wired the other way round than the first."""
    for m in range(1, len(signs)):
        witness, cells = witnesses[m]
        summed = 0.0
        for t in range(len(spectra)):
            own, other = spectra[t, m], spectra[t, witness]
            for n in range(2 * FIRST_BIN, 2 * (FIRST_BIN + cells), 2):
                size = own[n] ** 2 + own[n + 1] ** 2 + other[n] ** 2 + other[n + 1] ** 2
                summed += 2 * (own[n] * other[n] + own[n + 1] * other[n + 1]) / (size + TINY)
        agreement[m] += POLARITY_RATE * (summed / (len(spectra) * max(cells, 1)) - agreement[m])
        signs[m] = -signs[witness] if agreement[m] < INVERTED else signs[witness]


@kernel
def band_levels(power: np.ndarray, levels: np.ndarray) -> None:
    """Fill `levels`, uint8 (BANDS,), with the power of each band of cells."""
    for band in range(BANDS):
        summed = 1e-30
        for c in range(CELLS_PER_BAND):
            summed += power[band * CELLS_PER_BAND + c]
        code = (10 * np.log10(summed) - LOWEST_LEVEL_DB) / LEVEL_UNIT_DB
        levels[band] = np.uint8(min(max(code, 0.0), 255.0))


@kernel
def channels_differ(audio: np.ndarray) -> bool:
    """False where one signal is on every channel: an electrical fault, not a sound in the room."""
    difference, summed = ZERO, ZERO
    for m in range(1, len(audio)):
        own, first = audio[m], audio[0]
        for n in range(len(own) - 1):
            # Slopes, as low frequencies really are nearly the same at close microphones.
            slope, first_slope = own[n + 1] - own[n], first[n + 1] - first[n]
            difference += (slope - first_slope) * (slope - first_slope)
            summed += slope * slope
    return bool(difference > f32(1e-6) * summed)
