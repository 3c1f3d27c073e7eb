"""Fit the network that takes out what a beam lets through.

What is wanted of a beam is the part that a short filter makes of the dry voice: the direct sound
and first echoes.
"""

from collections.abc import Iterator
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import soundfile
from scipy.linalg import solve_toeplitz
from scipy.ndimage import uniform_filter1d
from scipy.signal import correlate, fftconvolve

from roomtrack import diarise
from roomtrack.meeting.polish import Beam, network
from roomtrack.meeting.spectra import power
from roomtrack.meeting.unmixing import FRAMING, unmixed
from roomtrack.models.files import Weights
from roomtrack.models.layers import Array
from roomtrack_training.descent import descend

PIECE, PIECES = 112, 14  # frames over which the filter holds, and the most from one room
TAPS, EARLY, REACH = 512, 64, 2000  # samples: of the filter, before its peak, and searched for that
LEAST_SHARE = 0.2  # of a piece that is its talker's; below it, it was wrongly diarised
TILT = 0.4  # the power of a band's level by which it is evened out, so that weak bands count
CROP_BINS, BATCH = 64, 4
FAINT_WEIGHT = 1.0  # of the error in compressed magnitudes, which words depend on


def polish_examples(folder: Path, models: str) -> list[np.ndarray]:
    """One column, of a room's `pieces`."""
    voices = [soundfile.read(each)[0] for each in sorted((folder / "dry").iterdir())]
    found: list[np.ndarray] = []

    def collect(beam: Beam) -> np.ndarray:
        found.extend(pieces(beam, voices))
        return beam.mask

    meeting = diarise(folder / "room.toml", method="next-lmb", settings={"models": models})
    for _ in unmixed(meeting, lambda *_: None, collect):
        pass
    return [np.array(found[:: len(found) // (PIECES + 1) + 1])] if found else []


def pieces(beam: Beam, voices: list[np.ndarray]) -> list[np.ndarray]:
    """(bins, PIECE, cues + 3): the beam's magnitude, and the wanted part along it and in all."""
    spectrum, cues, found = beam.spectrum, beam.cues(), []
    sound, frames = FRAMING.synthesise(spectrum), spectrum.shape[1]
    for start in np.linspace(
        0, frames - PIECE, round(frames / PIECE) * (frames > PIECE), dtype=int
    ):
        own, first = slice(start, start + PIECE), start * FRAMING.hop
        heard = sound[first : first + PIECE * FRAMING.hop].astype(float)
        wanted = max((explained(heard, v, beam.first + first) for v in voices), key=np.std)
        if wanted.var() > LEAST_SHARE * heard.var():
            cells, truth = spectrum[:, own], FRAMING.analyse(wanted[None])[:, 0, :PIECE]
            bands = uniform_filter1d(power(cells).mean(axis=1, dtype=float), 33).clip(1e-20)
            even = bands[:, None] ** (-TILT / 2)
            even /= np.sqrt((power(cells - truth) * even**2).mean())
            along = (truth * cells.conj()).real / (abs(cells) + 1e-20)
            answers = [each * even for each in (abs(cells), along, abs(truth))]
            found.append(np.dstack([cues[:, own], *answers]).astype(np.float16))
    return found


def explained(heard: np.ndarray, voice: np.ndarray, first: int) -> np.ndarray:
    """The part of what was `heard` from the sample `first` on that is the voice, filtered."""
    margin = REACH + TAPS
    near = np.pad(voice, (margin, margin + len(heard)))[first:][: len(heard) + 2 * margin]
    if not near.any():
        return 0 * heard
    sharp = correlate(np.diff(near), np.diff(heard), "valid")[TAPS:-TAPS]
    dry = near[TAPS + abs(sharp).argmax() + EARLY - TAPS + 1 :][: len(heard) + TAPS - 1]
    auto = correlate(dry, dry)[len(dry) - 1 :][:TAPS] + 1e-9 * (np.arange(TAPS) == 0)
    auto[0] *= 1 + 1e-5
    return fftconvolve(dry, solve_toeplitz(auto, correlate(dry, heard, "valid")[::-1]), "valid")


def fit_polish(
    start: Weights, examples: np.ndarray, rounds: int, rng: np.random.Generator
) -> Weights:
    bins = examples.shape[1]

    def batches() -> Iterator[tuple[np.ndarray]]:
        while True:
            lows = (rng.uniform(-0.1, 1, BATCH).clip(0) ** 2 * (bins - CROP_BINS)).astype(int)
            chosen = zip(rng.integers(len(examples), size=BATCH), lows, strict=True)
            yield (np.array([examples[n][low : low + CROP_BINS] for n, low in chosen], "f"),)

    def loss(weights: Weights, crops: Array) -> list[Array]:
        gains = jax.vmap(lambda cues: network(weights, cues, jnp))(crops[..., :-3])
        kept, along, size = gains * crops[..., -3], crops[..., -2], crops[..., -1]
        errors = (kept**2 - 2 * kept * along + size**2).mean(axis=(1, 2))
        faint = (jnp.sqrt(kept + 0.01) - jnp.sqrt(size + 0.01)) ** 2
        return [jnp.log(errors + 0.3).mean(), FAINT_WEIGHT * faint.mean()]

    return descend(loss, start, batches(), rounds, 6e-3)
