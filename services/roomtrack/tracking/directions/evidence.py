from dataclasses import dataclass, field

import numpy as np
from pydantic import Field

from roomtrack.frontend.votes import AZIMUTHS_DEG, Votes
from roomtrack.room.view import View, wrapped
from roomtrack.tracking.directions.janssen import MixtureSettings
from roomtrack.tracking.directions.spread import VoteSpread
from roomtrack.tracking.directions.wrapped import Talker, overshadowed

TESTED_SHARE = 0.3
EVIDENCE_SECONDS = 0.5
WEIGHT_SECONDS = 0.3
TURN_SECONDS = 2.0
TEMPER = 0.5
BIRTH_SIGMA_DEG = 3.0
BIRTH_TURN = 15.0
HEARD_SHARE = 0.3
RETURN_SHARE = 0.8
STEP_COST = 0.3
MERGE_SECONDS = 1.0
COAST = 0.7
LEAST_FLOOR = 0.3
RECALL = 18.0
BIRTH_WEIGHT = 0.2
CLAIM = 1.0
POWER = 0.0


class EvidenceSettings(MixtureSettings):
    birth_evidence: float = Field(
        6, gt=0, le=1000, description="Log-likelihood ratio that opens a class. Higher is stricter."
    )
    agility_deg: float = Field(
        15, ge=0, le=1000, description="Spread of a talker's turn rate, in degrees a second."
    )


def _new_covariance() -> np.ndarray:
    return np.diag([BIRTH_SIGMA_DEG**2, BIRTH_TURN**2])


@dataclass(eq=False)
class MovingTalker(Talker):
    turn_rate: float = 0.0  # degrees a second
    covariance: np.ndarray = field(default_factory=_new_covariance)
    evidence: float = 0.0
    quiet: float = 0.0
    shadowed: float = 0.0


class EvidenceMixture:
    def __init__(
        self, settings: EvidenceSettings, step: float, spread: VoteSpread, view: View
    ) -> None:
        self._settings, self._step, self._spread, self._view = settings, step, spread, view
        self._talkers: list[MovingTalker] = []
        self._evidence = np.zeros(len(AZIMUTHS_DEG))
        self._fading = np.exp(-step / EVIDENCE_SECONDS)
        keep = np.exp(-step / TURN_SECONDS)
        self._transition = np.array([[1, step], [0, keep]])
        self._noise = np.diag([0, settings.agility_deg**2 * (1 - keep**2)])
        from roomtrack.room.view import unit_vectors

        self._open = view.reports(unit_vectors(AZIMUTHS_DEG, 0.0)) | (
            view.shape not in ("line", "upright")
        )

    def update(self, votes: Votes) -> list[MovingTalker]:
        settings, talkers = self._settings, self._talkers
        for talker in talkers:
            self._predict(talker)
        ratios = self._spread.ratios(votes)
        offsets = wrapped(AZIMUTHS_DEG - np.array([t.azimuth for t in talkers])[:, None])
        variances = np.array([t.covariance[0, 0] + 1 for t in talkers])
        priors = np.exp(-0.5 * offsets**2 / variances[:, None])
        priors /= priors.sum(axis=1, keepdims=True)
        weights = np.array([t.weight for t in talkers]) * CLAIM
        parts = weights[:, None] * (priors @ ratios.T)
        floor = max(1 - weights.sum(), LEAST_FLOOR)
        density, whole = parts.sum(axis=0) + floor, weights.sum() + floor
        shares = parts / density * votes.confidences
        frozen = overshadowed(talkers, settings.overlap_deg)
        for k, talker in enumerate(talkers):
            curve = self._gain(ratios, (density - parts[k]) / (whole - weights[k]), votes)
            gain = np.log(priors[k] @ np.exp(curve - curve.max()) + 1e-300) + curve.max()
            talker.evidence = min(
                max(talker.evidence * self._fading + gain, 0), settings.birth_evidence
            )
            need = settings.birth_evidence * (HEARD_SHARE if talker.quiet < 0.5 else RETURN_SHARE)
            talker.excited = bool(gain > 0 and talker.evidence > need)
            talker.quiet = 0 if talker.excited else talker.quiet + self._step
            total = votes.confidences.sum()
            rate = self._step / WEIGHT_SECONDS * (1 - POWER + POWER * total / 5)
            talker.weight += (shares[k].sum() / (total + 1e-9) - talker.weight) * min(rate, 1)
            talker.weight = (
                settings.min_weight if talker in frozen else max(talker.weight, settings.min_weight)
            )
            talker.note_weight(shares[k].sum() / (total + 1), self._step)
            if talker.quiet < 0.5 and gain > -1:
                self._adapt(talker, offsets[k], priors[k] * np.exp(TEMPER * (curve - curve.max())))
                talker.note_elevations(votes.elevations_deg, shares[k])
        self._evidence = (
            np.maximum(
                self._evidence * self._fading + self._gain(ratios, density / whole, votes), 0
            )
            * self._open
        )
        self._open_class(votes, ratios)
        self._talkers = [t for t in self._talkers if t.lives_on(settings, self._step)]
        for t in self._talkers:
            t.shadowed = t.shadowed + self._step if t in frozen else 0
        self._talkers = [t for t in self._talkers if t.shadowed < MERGE_SECONDS]
        return self._talkers

    def _gain(self, ratios: np.ndarray, background: np.ndarray, votes: Votes) -> np.ndarray:
        mixed = 1 - TESTED_SHARE + ratios * (TESTED_SHARE / background[:, None]).astype("f4")
        return np.asarray(votes.confidences @ np.log(mixed) - STEP_COST)

    def _predict(self, talker: MovingTalker) -> None:
        if talker.quiet > COAST:
            talker.turn_rate, talker.covariance = 0.0, _new_covariance()
            return
        talker.azimuth = (talker.azimuth + talker.turn_rate * self._step) % 360
        talker.turn_rate *= self._transition[1, 1]
        talker.covariance = self._transition @ talker.covariance @ self._transition.T + self._noise

    def _adapt(self, talker: MovingTalker, offsets: np.ndarray, posterior: np.ndarray) -> None:
        posterior = posterior / posterior.sum()
        shift = posterior @ offsets
        before = talker.covariance[0, 0] + 1
        after = min(posterior @ (offsets - shift) ** 2, before)
        gain = talker.covariance[0] / before
        talker.azimuth = float(talker.azimuth + gain[0] * shift) % 360
        talker.turn_rate += float(gain[1] * shift)
        talker.covariance = talker.covariance - (before - after) * np.outer(gain, gain)

    def _open_class(self, votes: Votes, ratios) -> None:
        settings = self._settings
        peak = self._evidence.argmax()
        if self._evidence[peak] < settings.birth_evidence:
            return
        azimuth = float(AZIMUTHS_DEG[peak])
        self._evidence[:] = 0

        def distance(t):
            return abs(wrapped(t.azimuth - azimuth)) / (
                RECALL if t.quiet > 0.3 else settings.overlap_deg
            )

        talker = min(self._talkers, key=distance, default=None)
        if talker is None or distance(talker) > 1:
            if len(self._talkers) >= settings.max_talkers:
                self._talkers.remove(min(self._talkers, key=lambda t: t.time_to_live))
            talker = MovingTalker(azimuth, BIRTH_WEIGHT, settings.first_life)
            self._talkers.append(talker)
        elif talker.quiet < 0.15:
            return
        talker.azimuth, talker.excited, talker.quiet = azimuth, True, 0.0
        talker.evidence, talker.weight, talker.activity = (
            settings.birth_evidence,
            BIRTH_WEIGHT,
            max(talker.activity, 0.1),
        )
        talker.note_elevations(
            votes.elevations_deg, votes.confidences * ratios[:, peak] / (ratios[:, peak] + 4)
        )
