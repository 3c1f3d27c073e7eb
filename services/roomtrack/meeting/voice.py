"""Telling voices apart by their pitch and timbre.

Some speech is described by its pitches and its mean cepstra. Discriminant analysis keeps the
directions in which speakers differ more than places and words do. Two voices are compared by a
likelihood ratio, as in PLDA (Ioffe 2006), with heavy tails (Kenny 2010): a voice unlike any that
was fitted also varies more.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import fft

from roomtrack.core.messages import RATE
from roomtrack.meeting.spectra import Framing
from roomtrack.models.files import Specification, Weights

TIMBRE, PITCH = Framing(512, 256), Framing(1024, 256)
MEL_BANDS, CEPSTRA = 40, 24
LOWEST_HZ, HIGHEST_HZ = 90.0, 7000.0
SPEECH_RANGE_DB, FLOOR_DB = 20, 35  # below the loud level: frames that count, and bands that do
KEPT_NOISE = 0.05  # of what is not the voice, since taking all away leaves holes
PITCHES_HZ = np.geomspace(70, 420, 125)
PITCH_CLASSES = 12
PITCH_BAND_HZ = 1600
DEGREES_OF_FREEDOM = 150.0  # of the Student's t of a pair of voices
DESCRIBED, DIMENSIONS = 2 * (CEPSTRA + PITCH_CLASSES), 24
VOICES_MODEL = Specification(
    "meeting-voices",
    {
        "centre": (DESCRIBED,),
        "projection": (DESCRIBED, DIMENSIONS),
        "speakers": (DIMENSIONS,),  # their variance along each axis
        "trust": (),
        "nuisances": (5,),  # as in `log_ratios`
    },
)


@dataclass(frozen=True, eq=False)
class Voice:
    """The evidence from some speech. That of several turns adds up."""

    seconds: float  # of clear speech
    total: np.ndarray  # the embedding and then the murk, times `seconds`
    model: Weights

    @classmethod
    def of(cls, frames: np.ndarray, model: Weights) -> "Voice":
        description, seconds, murk = describe(frames)
        embedding = (description - model["centre"]) @ model["projection"]
        return cls(seconds, np.append(embedding, murk) * seconds, model)

    def __add__(self, other: "Voice") -> "Voice":
        return Voice(self.seconds + other.seconds, self.total + other.total, self.model)

    def likeness(self, other: "Voice", moved: bool) -> float:
        """The log-likelihood ratio of one speaker against two, who spoke in two places or one."""
        if not (self.seconds and other.seconds):
            return 0.0
        seconds = np.array([self.seconds, other.seconds])
        means = np.array([self.total, other.total]) / seconds[:, None]
        return float(log_ratios(means, seconds, np.array(moved), self.model))


def log_ratios(
    means: np.ndarray, seconds: np.ndarray, moved: np.ndarray, model: Weights
) -> np.ndarray:
    """For pairs. `means` are (2, ..., dimensions + 1), and `seconds` (2, ...)."""
    speakers, (room, place, mood, words, murkiness) = model["speakers"], model["nuisances"]
    embeddings, murk = means[..., :-1], means[..., -1:]
    own = (mood + words / seconds[..., None]) * (1 + murkiness * murk)
    first, second = speakers + room + place + own
    common = room + place * ~moved[..., None]

    def misfit(shared: np.ndarray) -> np.ndarray:
        left = second - shared**2 / first
        squares = np.square(embeddings[1] - shared / first * embeddings[0]) / left
        squares = (squares + np.square(embeddings[0]) / first).sum(axis=-1)
        tail = (DEGREES_OF_FREEDOM + 2 * left.shape[-1]) * np.log1p(squares / DEGREES_OF_FREEDOM)
        return np.asarray((tail + np.log(left).sum(axis=-1)) / 2)

    return np.asarray(model["trust"] * (misfit(common) - misfit(common + speakers)))


def describe(frames: np.ndarray) -> tuple[np.ndarray, float, float]:
    """A vector, the seconds of clear speech that it rests on, and how murky that is, 0 to 1.

    Each frame holds the mel bands of the voice, those of all else, and the pitch classes.
    """
    own, rest, classes = np.split(frames.astype(float), [MEL_BANDS, 2 * MEL_BANDS], axis=1)
    bands = own + KEPT_NOISE * rest + 1e-20
    levels = np.sqrt(bands).mean(axis=1) ** 2
    loud = np.percentile(levels, 90) if len(levels) else 1.0
    weights = np.clip(np.log10(levels / loud) + SPEECH_RANGE_DB / 10, 0, 1)
    weights *= own.sum(axis=1) / (own + rest + 1e-20).sum(axis=1)
    cepstra = fft.dct(np.log(bands / loud + 10 ** (-FLOOR_DB / 10)), norm="ortho")[
        :, 1 : CEPSTRA + 1
    ]
    voiced = weights * classes.sum(axis=1)
    shares = weights @ classes / (voiced.sum() + 1e-9)
    timbres = [each @ cepstra / (each.sum() + 1e-9) for each in (weights, voiced + 0.01 * weights)]
    murk = weights @ (rest / (own + rest + 1e-20)).mean(axis=1) / (weights.sum() + 1e-9)
    description = np.concatenate([*timbres, np.sqrt(shares), np.cumsum(shares)])
    return description, weights.sum() * TIMBRE.step, murk**2


def mel_bands(powers: np.ndarray) -> np.ndarray:
    """(frames, MEL_BANDS) from (bins, frames) of TIMBRE."""
    return np.asarray(powers.T @ _mel_filters())


def pitch_classes(sound: np.ndarray) -> np.ndarray:
    """(frames, PITCH_CLASSES). A voiced frame's sum to 1."""
    strength, classes = pitches(np.abs(PITCH.analyse(sound[None])[:, 0]).T, PITCH)
    return np.asarray(np.clip((strength - 0.15) / 0.2, 0, 1) * classes)


def pitches(magnitudes: np.ndarray, framing: Framing) -> tuple[np.ndarray, np.ndarray]:
    """From (..., bins): how harmonic each frame is, (..., 1), and its (..., PITCH_CLASSES).

    The combs are like those of SWIPE (Camacho and Harris 2008), on the root of the spectrum.
    """
    combs = _combs(framing)
    roots = np.sqrt(magnitudes[..., : len(combs)])
    strengths = roots / (np.linalg.norm(roots, axis=-1, keepdims=True) + 1e-20) @ combs
    best = strengths.argmax(axis=-1, keepdims=True)
    place = best / (len(PITCHES_HZ) - 1) * (PITCH_CLASSES - 1)
    classes = np.maximum(1 - np.abs(place - np.arange(PITCH_CLASSES)), 0)
    return np.take_along_axis(strengths, best, axis=-1), classes


@cache
def _combs(framing: Framing) -> np.ndarray:
    hz = framing.frequencies_hz[: PITCH_BAND_HZ * framing.length // RATE, None]
    envelope = (hz > 0.3 * PITCHES_HZ) / np.sqrt(hz + 100)
    teeth = np.cos(2 * np.pi * hz / PITCHES_HZ)
    # With teeth at prime harmonics only, half the pitch does not fit as well.
    primes = np.isin(np.round(hz / PITCHES_HZ), (1, 2, 3, 5, 7, 11, 13, 17, 19, 23))
    combs = np.where(primes, teeth, np.minimum(teeth, 0)) * envelope
    combs -= envelope * combs.sum(axis=0) / envelope.sum(axis=0)
    return np.asarray(combs / np.linalg.norm(combs, axis=0), np.float32)


@cache
def _mel_filters() -> np.ndarray:
    edges = np.linspace(np.log(700 + LOWEST_HZ), np.log(700 + HIGHEST_HZ), MEL_BANDS + 2)
    mels = np.log(700 + TIMBRE.frequencies_hz)[:, None]
    return np.asarray(np.maximum(1 - np.abs(mels - edges[1:-1]) / (edges[1] - edges[0]), 0), "f")
