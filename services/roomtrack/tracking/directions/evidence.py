"""Janssen's mixture with rules that hold in reverberant rooms and for any array.

Classes, the floor class, EM, time to live, freezing and aliasing correction are his. His
thresholds on vote counts give way to sequential likelihood-ratio tests (Page 1954), and his fixed
MAP prior to the prediction of a Kalman filter on azimuth and turn rate.
"""

from dataclasses import dataclass, field

import numpy as np
from pydantic import Field

from roomtrack.frontend.votes import Votes
from roomtrack.tracking.directions.aliasing import Aliasing
from roomtrack.tracking.directions.janssen import CANDIDATES_DEG, MixtureSettings, lives_on
from roomtrack.tracking.directions.wrapped import (
    Talker,
    offsets_from,
    overshadowed,
    responsibilities,
    wrapped,
    wrapped_normal,
)

TESTED_SHARE = 0.25  # of the votes: what a talker is expected to win while it is heard
EVIDENCE_SECONDS = 0.5
WEIGHT_SECONDS = 0.1
TURN_SECONDS = 2.0  # how long a turn rate persists
VOTE_SIGMA_DEG = 12.0  # wider than a class, as neighbouring votes share their errors
BIRTH_SIGMA_DEG = 5.0
BIRTH_TURN = 15.0
HEARD_SHARE = 0.3
STEP_COST = 1.0
MERGE_DEG = 8.0
MERGE_SECONDS = 1.0
COAST = 0.7
SKIRT = 0.3
SKIRT_WIDTH = 2.5


class EvidenceSettings(MixtureSettings):
    birth_evidence: float = Field(
        6, gt=0, le=1000, description="Log-likelihood ratio that opens a class. Higher is stricter."
    )
    agility_deg: float = Field(
        15, ge=0, le=1000, description="Spread of a talker's turn rate, in degrees a second."
    )


@dataclass(eq=False)
class MovingTalker(Talker):
    turn_rate: float = 0.0  # degrees a second
    covariance: np.ndarray = field(
        default_factory=lambda: np.diag([BIRTH_SIGMA_DEG**2, BIRTH_TURN**2])
    )
    evidence: float = 0.0
    quiet: float = 0.0
    shadowed: float = 0.0


class EvidenceMixture:
    def __init__(
        self, settings: EvidenceSettings, step: float, aliasing: Aliasing | None, span: float
    ) -> None:
        self._settings, self._step, self._aliasing = settings, step, aliasing
        self._talkers: list[MovingTalker] = []
        self._evidence = np.zeros(len(CANDIDATES_DEG))
        self._fading = np.exp(-step / EVIDENCE_SECONDS)
        keep = np.exp(-step / TURN_SECONDS)
        self._transition = np.array([[1, step], [0, keep]])
        self._noise = np.diag([0, settings.agility_deg**2 * (1 - keep**2)])
        self._span = span

    def update(self, votes: Votes) -> list[MovingTalker]:
        settings = self._settings
        for talker in self._talkers:
            self._predict(talker)
        speaking = [talker for talker in self._talkers if talker.quiet < 0.3]
        if self._aliasing and speaking:
            votes = self._aliasing.corrected(votes, speaking)
        offsets = offsets_from(self._talkers, votes.azimuths_deg)
        weights = np.array([talker.weight for talker in self._talkers])
        sigma = np.sqrt([settings.sigma_deg**2 + t.covariance[0, 0] for t in self._talkers])[
            :, None
        ]
        shapes = wrapped_normal(offsets, sigma)
        shares = (
            responsibilities(offsets, weights, sigma, settings.floor * 360 / self._span)
            * votes.confidences
        )
        claims = np.minimum(
            np.array([t.activity for t in self._talkers]) + settings.min_weight, 0.5
        )
        claims[
            [self._talkers.index(t) for t in overshadowed(self._talkers, settings.overlap_deg)]
        ] = settings.min_weight
        parts = claims[:, None] * (
            (1 - SKIRT) * shapes + SKIRT * wrapped_normal(offsets, SKIRT_WIDTH * sigma)
        )
        uniform = max(1 - claims.sum(), 0.3)
        background = parts.sum(axis=0) + uniform / self._span
        whole = uniform + claims.sum()
        gains = self._gain(shapes, (background - parts) / (whole - claims[:, None]), votes)
        for k, talker in enumerate(self._talkers):
            talker.evidence = min(
                max(talker.evidence * self._fading + gains[k], 0), settings.birth_evidence
            )
            need = settings.birth_evidence * (HEARD_SHARE if talker.quiet < 0.5 else 0.8)
            talker.excited = bool(gains[k] > 0 and talker.evidence > need)
            talker.quiet = 0 if talker.excited else talker.quiet + self._step
            weight = float(shares[k].sum() / (votes.confidences.sum() + 1))
            talker.weight += (weight - talker.weight) * min(self._step / WEIGHT_SECONDS, 1)
            talker.weight = max(talker.weight, settings.min_weight)
            talker.note_weight(weight, self._step)
            if talker.quiet < 0.5 and gains[k] > -1:
                self._adapt(talker, offsets[k], shares[k])
                talker.note_elevations(votes.elevations_deg, shares[k])
        near = wrapped_normal(
            wrapped(votes.azimuths_deg - CANDIDATES_DEG[:, None]), settings.sigma_deg
        )
        self._evidence = np.maximum(
            self._evidence * self._fading + self._gain(near, background / whole, votes), 0
        )
        self._open_class(votes)
        self._talkers = [t for t in self._talkers if lives_on(t, settings, self._step)]
        frozen = overshadowed(self._talkers, settings.overlap_deg)
        twins = overshadowed(self._talkers, MERGE_DEG)
        for t in self._talkers:
            if t in frozen:
                t.weight = settings.min_weight
            t.shadowed = t.shadowed + self._step if t in twins else 0
        self._talkers = [t for t in self._talkers if t.shadowed < MERGE_SECONDS]
        return self._talkers

    def _gain(self, shapes: np.ndarray, background: np.ndarray, votes: Votes) -> np.ndarray:
        ratios = 1 - TESTED_SHARE + TESTED_SHARE * shapes / background
        return np.asarray(np.log(ratios) @ votes.confidences - STEP_COST * self._step / 0.032 * 0.3)

    def _predict(self, talker: MovingTalker) -> None:
        if talker.quiet > COAST:
            talker.turn_rate = 0.0
            talker.covariance = np.diag([BIRTH_SIGMA_DEG**2, BIRTH_TURN**2])
            return
        talker.azimuth = (talker.azimuth + talker.turn_rate * self._step) % 360
        talker.turn_rate *= self._transition[1, 1]
        talker.covariance = self._transition @ talker.covariance @ self._transition.T + self._noise

    def _adapt(self, talker: MovingTalker, offsets: np.ndarray, shares: np.ndarray) -> None:
        total = shares.sum()
        gain = talker.covariance[0] / (VOTE_SIGMA_DEG**2 + total * talker.covariance[0, 0])
        turn, faster = gain * (shares @ offsets)
        talker.azimuth = float(talker.azimuth + turn) % 360
        talker.turn_rate += float(faster)
        talker.covariance = talker.covariance - total * np.outer(gain, talker.covariance[0])

    def _open_class(self, votes: Votes) -> None:
        settings = self._settings
        peak = self._evidence.argmax()
        if self._evidence[peak] < settings.birth_evidence:
            return
        azimuth = float(CANDIDATES_DEG[peak])
        self._evidence[np.abs(wrapped(CANDIDATES_DEG - azimuth)) < 3 * settings.sigma_deg] = 0
        distance = lambda t: (
            abs(wrapped(t.azimuth - azimuth)) / (settings.overlap_deg + min(t.quiet, 1) * 8)
        )
        talker = min(self._talkers, key=distance, default=None)
        if talker is None or distance(talker) > 1:
            if len(self._talkers) >= settings.max_talkers:
                self._talkers.remove(min(self._talkers, key=lambda t: t.time_to_live))
            talker = MovingTalker(azimuth, 0.2, settings.first_life)
            self._talkers.append(talker)
        elif talker.quiet < 0.15:
            return
        talker.azimuth, talker.excited, talker.quiet = azimuth, True, 0.0
        talker.evidence, talker.weight, talker.activity = (
            settings.birth_evidence,
            0.2,
            max(talker.activity, 0.1),
        )
        talker.note_elevations(
            votes.elevations_deg,
            votes.confidences
            * (np.abs(wrapped(votes.azimuths_deg - azimuth)) < 2 * settings.sigma_deg),
        )
