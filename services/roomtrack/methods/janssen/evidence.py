"""Janssen's mixture, with rules that hold in reverberant rooms and for any compact array.

The classes, the floor class, one EM step per observation, time to live and freezing are his
(2018, chapter 3). His thresholds on vote counts give way to sequential likelihood-ratio tests
(Page 1954), his fixed MAP prior to a prediction from the talker's turn rate, and his fixed class
width and aliasing correction to `VoteSpread`.
"""

from dataclasses import dataclass, field

import numpy as np
from pydantic import Field

from roomtrack.core.messages import PAUSE
from roomtrack.methods.janssen.spread import VoteSpread
from roomtrack.methods.janssen.votes import AZIMUTHS_DEG, Votes
from roomtrack.methods.janssen.wrapped import (
    AdaptiveSettings,
    Talker,
    offsets_from,
    overshadowed,
)
from roomtrack.room.view import View, unit_vectors, wrapped

# The test. A talker wins a good share of the votes at its own onsets, and an echo never does.
TESTED_SHARE = 0.3
STEP_COST = 0.1  # nats
EVIDENCE_SECONDS = 0.5
GOING_ON, RETURNING = 0.15, 0.8  # shares of `birth_evidence` at which a known talker is heard
RING_INFORMATION = 40.0  # nats a step, for a table-top ring; other arrays are scaled to match

# The mixture.
BIRTH_WEIGHT, LEAST_FLOOR_WEIGHT = 0.2, 0.3
CLAIM_ROUNDS = 2
WEIGHT_VOTES = 50.0  # the confidence that a mixing coefficient is averaged over
RECALL_DEG, RECALL_AFTER = 25.0, 0.3  # a silent talker this near takes a birth, after so many s
TWIN_SECONDS, TWIN_LIFE_SHARE = 1.0, 0.05  # frozen longer than either, a class is a twin

# The motion.
BIRTH_SPREAD = (3.0, 15.0)  # degrees, and degrees a second
TURN_SECONDS = 2.0  # how long a turn rate persists
UNSTEADINESS = 0.5  # of the turn rate, added to the agility: walkers change pace
LONGEST_PREDICTION = 1.5  # s of silence, after which a talker stands still
GRID_VARIANCE = 1.0  # degrees²; keeps a class wider than the grid of azimuths
TEMPER = 0.5  # neighbouring votes share their errors, so each moves a class by half


class EvidenceSettings(AdaptiveSettings):
    birth_evidence: float = Field(
        6, gt=0, le=1000, description="Evidence rules: log-likelihood ratio that opens a class."
    )
    agility_deg: float = Field(
        8, ge=0, le=200, description="Evidence rules: spread of turn rates, in degrees a second."
    )


def _birth_covariance() -> np.ndarray:
    return np.diag(np.square(BIRTH_SPREAD))


@dataclass(eq=False)
class MovingTalker(Talker):
    """A class whose mean is a Kalman filter on azimuth and turn rate."""

    turn_rate: float = 0.0  # degrees a second
    covariance: np.ndarray = field(default_factory=_birth_covariance)
    evidence: float = 0.0
    quiet: float = 0.0  # s since it was last heard
    frozen: float = 0.0  # s for which it has been

    @property
    def variance(self) -> float:
        return float(self.covariance[0, 0]) + GRID_VARIANCE

    def predict(self, step: float, agility: float) -> None:
        if self.quiet > LONGEST_PREDICTION:
            self.turn_rate, self.covariance = 0.0, _birth_covariance()
            return
        kept = np.exp(-step / TURN_SECONDS)
        transition = np.array([[1, step], [0, kept]])
        self.azimuth = (self.azimuth + self.turn_rate * step) % 360
        self.covariance = transition @ self.covariance @ transition.T
        self.covariance[1, 1] += (agility + UNSTEADINESS * abs(self.turn_rate)) ** 2 * (1 - kept**2)
        self.turn_rate *= float(kept)

    def adapt(self, offsets: np.ndarray, posterior: np.ndarray) -> None:
        """Take on the mean and variance of a posterior over offsets from the present azimuth."""
        posterior = posterior / posterior.sum()
        shift = posterior @ offsets
        narrowing = max(self.variance - posterior @ (offsets - shift) ** 2, 0)
        gain = self.covariance[0] / self.variance
        self.azimuth = float(self.azimuth + gain[0] * shift) % 360
        self.turn_rate += float(gain[1] * shift)
        self.covariance = self.covariance - narrowing * np.outer(gain, gain)


class EvidenceMixture:
    def __init__(
        self, settings: EvidenceSettings, step: float, spread: VoteSpread, view: View
    ) -> None:
        self._settings, self._step, self._spread = settings, step, spread
        self._fading = np.exp(-step / EVIDENCE_SECONDS)
        # Chance moves the evidence by about the root of the array's information.
        self._scale = np.sqrt(RING_INFORMATION / max(spread.information(), 1.0))
        self._in_view = view.reports(unit_vectors(AZIMUTHS_DEG, 0.0)) | (not view.one_sided)
        self._unexplained = np.zeros(len(AZIMUTHS_DEG))  # evidence of a new talker
        self._talkers: list[MovingTalker] = []

    def update(self, votes: Votes) -> list[MovingTalker]:
        talkers = self._talkers
        for talker in talkers:
            talker.predict(self._step, self._settings.agility_deg)
        ratios = self._spread.ratios(votes)
        offsets = offsets_from(talkers, AZIMUTHS_DEG)
        classes = np.exp(-0.5 * offsets**2 / np.array([each.variance for each in talkers])[:, None])
        classes /= classes.sum(axis=1, keepdims=True)
        weights = np.array([talker.weight for talker in talkers])
        floor = max(1 - weights.sum(), LEAST_FLOOR_WEIGHT)
        parts = weights[:, None] * (classes @ ratios.T)
        density, whole = parts.sum(axis=0) + floor, weights.sum() + floor
        for k, talker in enumerate(talkers):
            others = (density - parts[k]) / (whole - weights[k])
            shares = parts[k] / density * votes.confidences  # eq. 3.25
            self._weigh(talker, shares.sum(), votes.confidences.sum())
            if self._follow(talker, offsets[k], classes[k], self._gains(votes, ratios, others)):
                talker.note_elevations(votes.elevations_deg, shares)
        gains = self._gains(votes, ratios, self._best_fit(votes, classes @ ratios.T, weights))
        self._unexplained = np.maximum(self._fading * self._unexplained + gains, 0) * self._in_view
        if self._unexplained.max() >= self._settings.birth_evidence:
            self._open_class(votes, ratios)
        self._prune()
        return self._talkers

    def _best_fit(self, votes: Votes, fits: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The votes' density once the known talkers have claimed what they can of this step."""
        claims = weights
        for _ in range(CLAIM_ROUNDS + 1):
            floor = max(1 - claims.sum(), LEAST_FLOOR_WEIGHT)
            density, whole = claims @ fits + floor, claims.sum() + floor
            won = claims * (fits @ (votes.confidences / density)) / (votes.confidences.sum() + 1)
            claims = np.maximum(won, weights)
        return np.asarray(density / whole)

    def _gains(self, votes: Votes, ratios: np.ndarray, others: np.ndarray) -> np.ndarray:
        """The log-likelihood that a talker at each azimuth adds to a mixture of `others`."""
        mixed = 1 - TESTED_SHARE + ratios * (TESTED_SHARE / others[:, None]).astype(np.float32)
        return np.asarray(self._scale * votes.confidences @ np.log(mixed) - STEP_COST)

    def _weigh(self, talker: MovingTalker, won: float, total: float) -> None:
        """Eq. 3.27 over recent votes, with the lower bound of §3.6.1."""
        weight = talker.weight + (won - talker.weight * total) / max(WEIGHT_VOTES, total)
        talker.weight = max(weight, self._settings.min_weight)
        talker.note_weight(won / (total + 1), self._settings, self._step)

    def _follow(
        self, talker: MovingTalker, offsets: np.ndarray, prior: np.ndarray, gains: np.ndarray
    ) -> bool:
        """Test whether the talker is heard, and move it unless the votes are against it."""
        enough, top = self._settings.birth_evidence, gains.max()
        gain = top + np.log(prior @ np.exp(gains - top) + np.finfo(float).tiny)
        talker.evidence = min(max(self._fading * talker.evidence + gain, 0), enough)
        needed = enough * (GOING_ON if talker.quiet < PAUSE else RETURNING)
        talker.excited = bool(gain > 0 and talker.evidence > needed)
        talker.quiet = 0.0 if talker.excited else talker.quiet + self._step
        if talker.quiet >= PAUSE or gain < -1:
            return False
        talker.adapt(offsets, prior * np.exp(TEMPER * (gains - top)))
        return True

    def _open_class(self, votes: Votes, ratios: np.ndarray) -> None:
        """Give the strongest unexplained azimuth to a talker who has moved there, or a new one."""
        settings, peak = self._settings, int(self._unexplained.argmax())
        azimuth = float(AZIMUTHS_DEG[peak])
        self._unexplained[:] = 0  # the rest may be this talker's grating lobes

        def distance(talker: MovingTalker) -> float:
            return float(abs(wrapped(talker.azimuth - azimuth)))

        silent = [each for each in self._talkers if each.quiet > RECALL_AFTER]
        speaking = [each for each in self._talkers if each not in silent]
        talker = min(speaking, key=distance, default=None)
        if talker is not None and distance(talker) < settings.overlap_deg:
            talker.covariance = talker.covariance + _birth_covariance()  # it has changed pace
            return
        talker = min(silent, key=distance, default=None)
        if talker is None or distance(talker) > RECALL_DEG:
            if len(self._talkers) >= settings.max_talkers:
                if not silent:
                    return
                self._talkers.remove(max(silent, key=lambda each: each.quiet))
            self._talkers.append(talker := MovingTalker(azimuth, 0.0, settings.first_life))
        talker.azimuth, talker.weight = azimuth, BIRTH_WEIGHT
        talker.evidence, talker.excited, talker.quiet = settings.birth_evidence, True, 0.0
        talker.activity = max(talker.activity, BIRTH_WEIGHT / 2)
        part = BIRTH_WEIGHT * ratios[:, peak]
        shares = votes.confidences * part / (part + 1 - BIRTH_WEIGHT)
        talker.note_elevations(votes.elevations_deg, shares)

    def _prune(self) -> None:
        settings = self._settings
        frozen = overshadowed(self._talkers, settings.overlap_deg)
        for talker in self._talkers:
            talker.frozen = talker.frozen + self._step if talker in frozen else 0.0
            talker.weight = settings.min_weight if talker in frozen else talker.weight
        self._talkers = [
            talker
            for talker in self._talkers
            if talker.lives_on(settings, self._step)
            and talker.frozen < min(TWIN_SECONDS, TWIN_LIFE_SHARE * talker.time_to_live)
        ]
