"""Gather voices and other sounds for `roomtrack fit` from Debian's packages.

    python examples/debian_material.py FOLDER      # adds to FOLDER/voices and FOLDER/sounds

It downloads 580 MB with `apt-get download`, and installs nothing.
"""

import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import av
import numpy as np
import soundfile

RATE = 16_000
PACKAGES = [
    *(f"asterisk-core-sounds-{language}-g722" for language in ("en", "es", "fr", "it", "ru")),
    *("fillets-ng-data", "fillets-ng-data-cs", "fillets-ng-data-nl", "hedgewars-data"),
    *("ktuberling-data", "minetest-data", "sonic-pi-samples", "tuxpaint-stamps-default"),
]
HEDGEHOGS = "British Default_es Default_pl Default_ru Default_uk HillBilly Mobster Pirate Surfer"
SAMPLES = "ambi bass guit loop mehackit misc perc vinyl"


def clip(path: Path, seconds: float) -> np.ndarray:
    """Mono and levelled, without the silence at its ends."""
    resampler, blocks = av.AudioResampler("flt", "mono", RATE), []
    with av.open(path, format="g722" if path.suffix == ".g722" else None) as file:
        for frame in file.decode(audio=0):
            blocks += [block.to_ndarray()[0] for block in resampler.resample(frame)]
            if (frame.time or 0) > seconds:
                break
    sound = np.concatenate(blocks)
    loud = np.flatnonzero(abs(sound) >= 0.02 * abs(sound).max())
    sound = sound[max(loud[0] - 500, 0) : loud[-1] + 1000]
    return sound / (sound.std() + 1e-9)


def join(files: Iterable[Path], seconds: float, path: Path) -> None:
    clips: list[np.ndarray] = []
    for file in np.random.default_rng(0).permutation(sorted(files)):
        if sum(map(len, clips)) < seconds * RATE:
            clips.append(clip(file, min(seconds, 20)))
    sound = np.concatenate(clips)
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, 0.9 * sound / abs(sound).max(), RATE)


def voices(share: Path) -> Iterator[tuple[str, Iterable[Path]]]:
    for folder in share.glob("asterisk/sounds/*"):
        yield f"asterisk_{folder.name[:2]}", folder.glob("[cdqv]*.g722")
    for language in ("cs", "nl"):
        for fish in "mv":
            lines = share.glob(f"games/fillets-ng/sound/*/{language}/*-{fish}-*.ogg")
            yield f"fillets_{language}_{fish}", lines
    for language in ["be", "bg", "ca", "da", "el", "es", "fr", "lt", "nl", "ro", "ru"]:
        yield f"tuxpaint_{language}", share.glob(f"tuxpaint/**/*_desc_{language}.ogg")
    for language in [
        "ca",
        "da",
        "de",
        "el",
        "en",
        "fr",
        "ga",
        "gl",
        "lt",
        "nn",
        "ru",
        "sl",
        "uk",
        "wa",
    ]:
        yield f"ktuberling_{language}", share.glob(f"ktuberling/sounds/{language}/*")
    for name in HEDGEHOGS.split():
        yield f"hedgewars_{name}", share.glob(f"games/hedgewars/Data/Sounds/voices/{name}/*.ogg")


def sounds(share: Path) -> Iterator[tuple[str, Iterable[Path]]]:
    for kind in SAMPLES.split():
        yield from ((file.stem, [file]) for file in share.glob(f"sonic-pi/samples/{kind}_*"))
    for kind in ("drum", "elec", "glitch_perc", "tabla"):
        yield kind, share.glob(f"sonic-pi/samples/{kind}*")
    for game, folder in ("fillets", "fillets-ng/music"), ("hedgewars", "hedgewars/Data/Music"):
        for file in sorted(share.glob(f"games/{folder}/*.ogg"))[1:17]:
            yield f"{game}_{file.stem}", [file]
    for folder in ("household", "hobbies", "animals/birds", "animals/insects"):
        for file in share.glob(f"tuxpaint/stamps/{folder}/**/*.ogg"):
            if "_desc" not in file.name and file.stem != "nandou":  # which is silent
                yield f"tuxpaint_{file.stem}", [file]
    floors = [f"{floor}_footstep" for floor in ["wood", "gravel", "metal", "snow", "hard", "grass"]]
    for kind in [
        *floors,
        *["door", "chest", "glass", "place_node", "dig_", "dug", "cart", "fire", "water", "tool"],
    ]:
        yield f"minetest_{kind.strip('_')}", share.glob(f"games/minetest/**/*{kind}*.ogg")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        subprocess.run(["apt-get", "download", *PACKAGES], cwd=scratch, check=True)
        for package in Path(scratch).glob("*.deb"):
            subprocess.run(["dpkg-deb", "--extract", package, scratch], check=True)
        for gather, seconds in (voices, 120), (sounds, 10):
            for name, files in gather(Path(scratch, "usr/share")):
                join(files, seconds, Path(sys.argv[1], gather.__name__, f"{name}.flac"))
