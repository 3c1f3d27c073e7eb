"""Madhu's mixture (Madhu and Martin 2008), as Janssen adapts it to rings (2018, §2.5.2, §4.1)."""

import numpy as np
from pydantic import Field

from roomtrack.methods.janssen.votes import Votes
from roomtrack.methods.janssen.wrapped import (
    LifeSettings,
    Talker,
    offsets_from,
    overshadowed,
    responsibilities,
)
from roomtrack.room.view import wrapped

SIGMA_RANGE_DEG = (2.0, 20.0)  # keeps a class from collapsing on one vote, or becoming the floor
SETTLED_DEG, MOST_ITERATIONS = 0.5, 15


class MadhuMixtureSettings(LifeSettings):
    start_classes: int = Field(5, ge=1, le=16, description="Classes that each fit starts with.")
    merge_deg: float = Field(
        20, gt=0, le=180, description="Classes this close are one talker (Γ_dist)."
    )
    least_votes: float = Field(
        30, gt=0, le=257, description="A class with fewer votes is dropped (Γ_affil)."
    )
    floor: float = Field(
        0.001, ge=1e-9, le=1, description="Density of the floor class, per degree (p_floor)."
    )


def fit_frame(azimuths: np.ndarray, settings: MadhuMixtureSettings) -> np.ndarray:
    """EM from too many classes, shrunk by eq. 2.47 and 4.1: (classes, 3) of mean, σ and weight."""
    count = settings.start_classes
    if len(azimuths) < settings.least_votes:
        return np.zeros((0, 3))
    classes = np.tile([0.0, SIGMA_RANGE_DEG[1], 1 / count], (count, 1))
    classes[:, 0] = np.sort(azimuths)[(2 * np.arange(count) + 1) * len(azimuths) // (2 * count)]
    while len(classes):
        classes = _converge(classes, azimuths, settings.floor)
        fewer = _merged(classes, settings.merge_deg)
        if len(fewer) == len(classes):
            fewer = classes[classes[:, 2] * len(azimuths) >= settings.least_votes]
        if len(fewer) == len(classes):
            break
        classes = fewer
    return classes


def _converge(classes: np.ndarray, azimuths: np.ndarray, floor: float) -> np.ndarray:
    means, sigmas, weights = classes.T
    for _ in range(MOST_ITERATIONS):
        offsets = wrapped(azimuths - means[:, None])
        shares = responsibilities(offsets, weights, sigmas[:, None], floor)
        totals = shares.sum(axis=1) + 1e-12
        shifts = (shares * offsets).sum(axis=1) / totals
        variances = (shares * offsets**2).sum(axis=1) / totals - shifts**2
        means, weights = (means + shifts) % 360, totals / len(azimuths)
        sigmas = np.sqrt(np.clip(variances, *np.square(SIGMA_RANGE_DEG)))
        if np.abs(shifts).max() < SETTLED_DEG:
            break
    return np.stack([means, sigmas, weights], axis=1)


def _merged(classes: np.ndarray, reach: float) -> np.ndarray:
    kept: list[np.ndarray] = []
    for mean, sigma, weight in classes:
        for other in kept:
            if abs(offset := wrapped(mean - other[0])) <= reach:
                share = weight / (weight + other[2])
                variance = share * sigma**2 + (1 - share) * other[1] ** 2
                other[:] = (other[0] + share * offset) % 360, np.sqrt(variance), other[2] + weight
                break
        else:
            kept.append(np.array([mean, sigma, weight]))
    return np.array(kept)


class MadhuMixture:
    """Each frame is fitted afresh, and its classes update a lasting mixture (eq. 2.48 to 2.50).

    The lasting classes' variances affect nothing, so they are not kept.
    """

    def __init__(self, settings: MadhuMixtureSettings, step: float) -> None:
        self._settings, self._step = settings, step
        self._talkers: list[Talker] = []

    def update(self, votes: Votes) -> list[Talker]:
        settings, talkers = self._settings, self._talkers
        frozen = overshadowed(talkers, settings.overlap_deg)
        heard: dict[Talker, float] = {}
        for mean, _, weight in fit_frame(votes.azimuths_deg, settings).tolist():
            offsets = offsets_from(talkers, np.array([mean])).ravel()
            if len(talkers) and np.abs(offsets).min() <= settings.merge_deg:
                nearest = np.abs(offsets).argmin()
                talker = talkers[nearest]
                talker.weight += weight
                if talker not in frozen:
                    turn = float(offsets[nearest]) * weight / talker.weight
                    talker.azimuth = (talker.azimuth + turn) % 360
            elif len(talkers) < settings.max_talkers:
                talkers.append(talker := Talker(mean, weight, settings.first_life))
            else:
                continue
            heard[talker] = weight
            near = np.abs(wrapped(votes.azimuths_deg - mean)) <= settings.merge_deg
            talker.note_elevations(votes.elevations_deg, near * votes.confidences)
        total = sum(talker.weight for talker in talkers)
        for talker in talkers:
            talker.weight /= total
            talker.excited = talker in heard
            talker.note_weight(heard.get(talker, 0.0), self._settings, self._step)
        self._talkers = [talker for talker in talkers if talker.lives_on(settings, self._step)]
        return self._talkers
