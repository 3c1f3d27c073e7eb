"""Make a few voices into many, higher and lower, brighter and duller.

    python -m tools.fitting.voices VOICES FOLDER

A corpus is mostly bright, close speech, but people also mumble, murmur and wear masks.
"""

import sys
from pathlib import Path

import numpy as np
import soundfile
import soxr

from roomtrack.core.messages import RATE
from tools.fitting.sounds import read_all

TILTS_DB = (2, -1, -4, -7, -11)  # per octave above the knee, one for each variant
KNEE_HZ = 500, 2500
SPEED_OCTAVES = 0.15


def variant(voice, tilt_db, rng):
    voice = soxr.resample(voice, RATE * 2 ** rng.uniform(-SPEED_OCTAVES, SPEED_OCTAVES), RATE)
    frequencies, knee = np.fft.rfftfreq(len(voice), 1 / RATE), np.exp(rng.uniform(*np.log(KNEE_HZ)))
    gains_db = tilt_db * np.log2(1 + (frequencies / knee) ** 2) / 2
    voice = np.fft.irfft(np.fft.rfft(voice) * 10 ** (gains_db / 20))
    return 0.8 * voice / abs(voice).max()


def main(voices, folder):
    rng = np.random.default_rng(0)
    Path(folder).mkdir(parents=True, exist_ok=True)
    for index, voice in enumerate(read_all(voices)):
        for tilt_db in TILTS_DB:
            file = Path(folder, f"{index}{tilt_db:+}.flac")
            soundfile.write(file, variant(voice, tilt_db, rng), RATE, "PCM_24")


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) == 3 else sys.exit(__doc__)
