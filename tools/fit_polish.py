"""Fit the network that takes out what a beam lets through.

    python -m tools.fit_polish FOLDER... [--cache FOLDER]

Each folder holds room.toml and dry/, as `roomtrack simulate lived-in` writes them. What is wanted
of a beam is the part that a short filter makes of the dry voice: the direct sound and first echoes.
"""

import argparse
import multiprocessing
from pathlib import Path

import numpy as np
import soundfile
from scipy.linalg import solve_toeplitz
from scipy.ndimage import uniform_filter1d
from scipy.signal import correlate, fftconvolve

from roomtrack import diarise
from roomtrack.meeting.network import FITTED
from roomtrack.meeting.polish import STRIDES, Beam, network
from roomtrack.meeting.spectra import power
from roomtrack.meeting.unmixing import FRAMING, unmixed

PIECE, PIECES = 112, 14  # frames over which the filter holds, and the most from one room
TAPS, EARLY, REACH = 512, 64, 2000  # samples: of the filter, before its peak, and searched for that
LEAST_SHARE = 0.2  # of a piece that is its talker's; below it, it was wrongly diarised
TILT = 0.4  # the power of a band's level by which it is evened out, so that weak bands count
WIDTH, CROP_BINS, BATCH, ROUNDS = 16, 64, 4, 7000
FAINT_WEIGHT = 1.0  # of the error in compressed magnitudes, which words depend on


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--cache", type=Path, default=Path("build/beams"))
    options = parser.parse_args()
    options.cache.mkdir(parents=True, exist_ok=True)
    with multiprocessing.get_context("spawn").Pool() as pool:
        rooms = pool.starmap(cached, [(each, options.cache) for each in options.folders], 1)
    layers = train([piece for file in rooms for piece in np.load(file)])
    np.savez(FITTED / "polish.npz", *layers)


def cached(folder: Path, cache: Path) -> Path:
    file = cache / f"{folder.name}.npy"
    if not file.exists():
        voices, found = [soundfile.read(each)[0] for each in (folder / "dry").iterdir()], []

        def collect(beam: Beam) -> np.ndarray:
            found.extend(pieces(beam, voices))
            return beam.mask

        for _ in unmixed(diarise(folder / "room.toml"), lambda *_: None, collect):
            pass
        np.save(file, found[:: len(found) // (PIECES + 1) + 1])
    return file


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


def train(examples: list[np.ndarray]) -> list[np.ndarray]:
    import jax
    import jax.numpy as jnp
    from tools.fitting.training import descend, new_layer

    rng, (bins, _, columns) = np.random.default_rng(0), examples[0].shape
    layers = [new_layer(rng, 3 * WIDTH, WIDTH, 0.5) for _ in STRIDES]
    layers = [new_layer(rng, columns - 3, WIDTH), *layers, new_layer(rng, WIDTH, 1, 0.1)]

    def batches():
        while True:
            lows = (rng.uniform(-0.1, 1, BATCH).clip(0) ** 2 * (bins - CROP_BINS)).astype(int)
            chosen = zip(rng.integers(len(examples), size=BATCH), lows, strict=True)
            yield (np.array([examples[n][low : low + CROP_BINS] for n, low in chosen], "f"),)

    def loss(layers, crops):
        gains = jax.vmap(lambda cues: network(layers, cues, jnp))(crops[..., :-3])
        kept, along, size = gains * crops[..., -3], crops[..., -2], crops[..., -1]
        errors = (kept**2 - 2 * kept * along + size**2).mean(axis=(1, 2))
        faint = (jnp.sqrt(kept + 0.01) - jnp.sqrt(size + 0.01)) ** 2
        return jnp.log(errors + 0.3).mean(), FAINT_WEIGHT * faint.mean()

    return descend(loss, layers, batches(), ROUNDS, rate=5e-3)


if __name__ == "__main__":
    main()
