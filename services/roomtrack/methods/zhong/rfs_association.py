"""Death, association and the EKF for one particle (Zhong and Hopgood 2015, §IV-B, appendix)."""

import numpy as np

from roomtrack.jit import kernel

CLUTTER = -1


@kernel
def innovate(
    mean: np.ndarray, covariance: np.ndarray, ends: np.ndarray, variance: float, cross: np.ndarray
) -> tuple[float, float]:
    """Eq. 37 and 49c: the expected delay and its variance. `cross` is filled with P·Cᵀ.

    The microphones `ends`, (2, 3), and the delay are both in metres.
    """
    first = second = 1e-12
    for axis in range(3):
        first += (mean[axis] - ends[0, axis]) ** 2
        second += (mean[axis] - ends[1, axis]) ** 2
    first, second = np.sqrt(first), np.sqrt(second)
    x = (mean[0] - ends[0, 0]) / first - (mean[0] - ends[1, 0]) / second  # eq. 46
    y = (mean[1] - ends[0, 1]) / first - (mean[1] - ends[1, 1]) / second
    z = (mean[2] - ends[0, 2]) / first - (mean[2] - ends[1, 2]) / second
    for row in range(len(mean)):
        cross[row] = covariance[row, 0] * x + covariance[row, 1] * y + covariance[row, 2] * z
    return first - second, variance + max(cross[0] * x + cross[1] * y + cross[2] * z, 0.0)


@kernel
def _density(error: float, variance: float) -> float:
    return float(np.exp(-0.5 * error * error / variance) / np.sqrt(2 * np.pi * variance))


@kernel
def _draw(odds: np.ndarray, uniform: float) -> tuple[int, float]:
    """An index drawn in proportion to `odds`, and their sum. The last is never impossible."""
    total = 0.0
    for each in odds:
        total += each
    left = uniform * total
    for index in range(len(odds) - 1):
        left -= odds[index]
        if left < 0:
            return index, total
    return len(odds) - 1, total


@kernel
def sample_death(alive: np.ndarray, hazards: np.ndarray, fits: np.ndarray, uniform: float) -> float:
    """Let at most one talker die (eq. 27), and return the log of prior over proposal.

    The proposal is the prior times the likelihood of the step's delays given the survivors (eq.
    30). `fits`, (delays, slots), holds each talker's odds against clutter before eq. 28's share.
    """
    slots, talkers = len(alive), 0
    priors = np.zeros(slots + 1)  # against no death, which is the last entry
    logs = np.full(slots + 1, -1e30)
    for slot in range(slots):
        talkers += alive[slot]
    best, all_priors = -1e30, 0.0
    for dead in range(slots + 1):
        if dead == slots or alive[dead]:
            priors[dead] = 1.0 if dead == slots else hazards[dead] / (1 - hazards[dead])
            all_priors += priors[dead]
            survivors, logs[dead] = max(talkers - (dead < slots), 1), 0.0
            for delay in range(len(fits)):
                fit = 0.0
                for slot in range(slots):
                    fit += fits[delay, slot] * (slot != dead)
                logs[dead] += np.log1p(fit / survivors)
            best = max(best, logs[dead])
    for dead in range(slots + 1):
        logs[dead] = max(logs[dead] - best, -200.0)
        priors[dead] *= np.exp(logs[dead])
    dead, total = _draw(priors, uniform)
    if dead < slots:
        alive[dead] = False
    return float(np.log(total / all_priors) - logs[dead])


@kernel
def update_particles(
    means: np.ndarray,
    covariances: np.ndarray,
    alive: np.ndarray,
    hazards: np.ndarray,
    ends: np.ndarray,
    variances: np.ndarray,
    pairs: np.ndarray,
    delays: np.ndarray,
    odds: np.ndarray,
    uniforms: np.ndarray,
    owners: np.ndarray,
) -> np.ndarray:
    """Algorithm 2 without births, in place. Returns each particle's log weight factor (eq. 31).

    Delays are in metres, and `pairs` gives the pair of each, in rising order. `odds` is
    (1 - p_f) / (p_f · clutter density). `owners`, (particles, delays), receives the slot that
    each delay went to, or CLUTTER.
    """
    particles, slots, size = means.shape
    log_weights = np.zeros(particles)
    crosses, fits = np.zeros((slots, size)), np.zeros((len(delays), slots))
    errors, spreads, choices = np.zeros(slots), np.zeros(slots), np.ones(slots + 1)
    for particle in range(particles):
        mean, covariance, living = means[particle], covariances[particle], alive[particle]
        for index, pair in enumerate(pairs):
            for slot in range(slots):
                fits[index, slot] = 0
                if living[slot]:
                    expected, spread = innovate(
                        mean[slot], covariance[slot], ends[pair], variances[pair], crosses[slot]
                    )
                    fits[index, slot] = odds[index] * _density(delays[index] - expected, spread)
        log_weights[particle] = sample_death(
            living, hazards[particle], fits, uniforms[particle, -1]
        )

        talkers, last_pair = 0, np.full(slots, -1)
        for slot in range(slots):
            talkers += living[slot]
        for index, pair in enumerate(pairs):
            for slot in range(slots):
                choices[slot] = 0
                if living[slot] and last_pair[slot] != pair:
                    expected, spreads[slot] = innovate(
                        mean[slot], covariance[slot], ends[pair], variances[pair], crosses[slot]
                    )
                    errors[slot] = delays[index] - expected
                    choices[slot] = odds[index] / talkers * _density(errors[slot], spreads[slot])
            slot, total = _draw(choices, uniforms[particle, index])
            log_weights[particle] += np.log(total)
            owners[particle, index] = slot if slot < slots else CLUTTER
            if slot < slots:  # eq. 49d to 49f
                last_pair[slot], cross = pair, crosses[slot]
                for row in range(size):
                    mean[slot, row] += cross[row] * errors[slot] / spreads[slot]
                    for column in range(size):
                        covariance[slot, row, column] -= cross[row] * cross[column] / spreads[slot]
    return log_weights
