"""Janssen's wrapped Gaussian mixture: his four variants, and one with our rules."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field

from roomtrack.core.messages import RATE
from roomtrack.methods.base import Method
from roomtrack.methods.janssen.aliasing import Aliasing
from roomtrack.methods.janssen.evidence import EvidenceMixture, EvidenceSettings
from roomtrack.methods.janssen.mixture import JanssenSettings, WrappedMixture
from roomtrack.methods.janssen.rows import DirectionRows
from roomtrack.methods.janssen.spread import VoteSpread
from roomtrack.methods.janssen.votes import PAPER_VOTES, Bands, VoteFrontEnd, VoteSettings
from roomtrack.methods.janssen.wrapped import Mixture
from roomtrack.methods.published import Publishable
from roomtrack.roles import Context
from roomtrack.room.model import MicArray, Room
from roomtrack.room.view import view_of

# Tables 4.2 and A.2, with the first time to live in frames of 16 ms and the greatest in seconds.
# Per band, the gate, the band, birth_votes, inertia and floor are retuned.
_PAPER = {**PAPER_VOTES, "rules": "janssen", "overlap_deg": 40, "min_weight": 0.01}
_BROADBAND = _PAPER | {
    "broadband": True,
    "buffer_steps": 16,
    "birth_at": "mean",
    "floor": 0.0001,
    "first_life": 0.48,
    "life_gain": 30,
    "longest_life": 20,
    "alias_deg": 0,
}
_PER_BAND = _PAPER | {
    "noise_gate": 2,
    "sigma_deg": 10,
    "first_life": 0.8,
    "life_gain": 8,
    "longest_life": 15,
    "alias_deg": 15,
    "activity_seconds": 2,
}


def _beam(name: str, offset: float, sensitivity: float) -> dict[str, Any]:
    return {"beamformer": name, "confidence_offset": offset, "confidence_sensitivity": sensitivity}


PRESETS: dict[str, dict[str, Any]] = {
    "broadband-ds": _BROADBAND
    | _beam("delay-and-sum", 1.7, 1.8)
    | {"birth_votes": 7, "inertia": 40, "sigma_deg": 13},
    "broadband-capon": _BROADBAND
    | _beam("capon", 1.8, 1.7)
    | {"birth_votes": 8, "inertia": 50, "sigma_deg": 14, "min_weight": 0.001},
    "per-band-ds": _PER_BAND
    | _beam("delay-and-sum", 1.8, 4)
    | {"birth_votes": 30, "inertia": 60, "floor": 0.003, "high_hz": 6000},
    "per-band-capon": _PER_BAND
    | _beam("capon", 1.4, 10)
    | {"birth_votes": 24, "inertia": 60, "floor": 0.002},
}


class WgmmSettings(Publishable, JanssenSettings, EvidenceSettings, VoteSettings):
    PUBLISHED = {"preset": "per-band-ds"}

    preset: Literal["none", "broadband-ds", "broadband-capon", "per-band-ds", "per-band-capon"] = (
        Field("none", description="Start from one of the paper's variants, not from the defaults.")
    )
    rules: Literal["evidence", "janssen"] = Field(
        "evidence", description="What opens, moves and sustains a class."
    )

    @classmethod
    def starting_values(cls, given: Mapping[str, Any], published: bool) -> Mapping[str, Any]:
        start = super().starting_values(given, published)
        return {**start, **PRESETS.get(str({**start, **given}.get("preset")), {})}


def _estimator(room: Room, settings: WgmmSettings, _context: Context) -> DirectionRows:
    step = settings.step_samples() / RATE

    def mixture(array: MicArray) -> Mixture:
        bands = Bands.of(room, array, settings)
        if settings.rules == "evidence":
            view = view_of(room, array)
            return EvidenceMixture(settings, step, VoteSpread(bands, view), view)
        corrects = settings.alias_deg and not settings.broadband
        aliasing = Aliasing(bands, settings.alias_deg) if corrects else None
        return WrappedMixture(settings, step, aliasing)

    return DirectionRows(room, step, mixture)


METHOD = Method(
    summary="Each band votes for a direction; a wrapped Gaussian mixture follows the votes.",
    source="Janssen 2018, chapter 3",
    settings=WgmmSettings,
    step_samples=WgmmSettings.step_samples,
    front_end=VoteFrontEnd,
    estimator=_estimator,
    output="directions",
)
