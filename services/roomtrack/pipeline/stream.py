"""One array's half of the pipeline: audio at any rate in, one observation per step out."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from roomtrack.audio.conditioning import Conditioner
from roomtrack.audio.far_end.canceller import Canceller
from roomtrack.audio.faults import Fault, Kind, find_faults
from roomtrack.audio.resample import Resampler
from roomtrack.core.errors import InputError
from roomtrack.core.limits import MAX_RATE, MIN_RATE
from roomtrack.core.messages import RATE, Observation
from roomtrack.roles import FrontEnd
from roomtrack.room.model import MicArray

log = logging.getLogger(__name__)

EXAMINED_FRAMES = 2048  # of each second
SIGHTINGS = {"dead": 2, "clipped": 2, "duplicated": 2, "silent": 5, "invalid": 1}  # then warn
# Seconds without a sighting. Clipping and copies show only in loud speech; a gate shuts in pauses.
MENDED_AFTER = {"dead": 5, "clipped": 60, "duplicated": 30, "silent": 1, "invalid": 30}
LOG_AGAIN = 3600  # s


class ArrayStream:
    """Observation k covers audio from k to k + 1 steps after the start, whatever the blocks."""

    def __init__(self, array: MicArray, rate: int, front_end: FrontEnd, step_samples: int) -> None:
        if not MIN_RATE <= rate <= MAX_RATE:
            raise InputError(
                f"array {array.name!r} has a sample rate of {rate} Hz. The limits are {MIN_RATE} "
                f"and {MAX_RATE} Hz."
            )
        self._array, self._front_end, self._step_samples = array, front_end, step_samples
        self._watch = _ChannelWatch(array, rate)
        self._conditioner = Conditioner(rate, len(array.mics))
        self._resampler = None if rate == RATE else Resampler(rate, RATE, len(array.mics))
        self.canceller: Canceller | None = None
        self.tap: Callable[[np.ndarray], None] | None = None  # is given what the front end hears
        self._pending = np.zeros((0, len(array.mics)), np.float32)
        self._is_line = np.linalg.matrix_rank(array.mics - array.centre, tol=0.002) < 2

    @property
    def warnings(self) -> list[str]:
        """The channel faults that persist. Each kind is logged when it is found."""
        return list(self._watch.warnings.values())

    def play(self, block: np.ndarray, rate: int) -> Canceller:
        """Take what the loudspeakers play, (frames, 1 or 2), before the audio that holds it."""
        self.canceller = self.canceller or Canceller(self._array.name, len(self._array.mics), rate)
        self.canceller.play(block)
        return self.canceller

    def push(self, block: np.ndarray) -> list[Observation]:
        """Take (frames, mics) of any length; return the observations it completes."""
        block = np.asarray(block, np.float32)
        if block.ndim != 2 or block.shape[1] != len(self._array.mics):
            raise InputError(
                f"array {self._array.name!r} has {len(self._array.mics)} microphones, so its "
                f"audio must have shape (frames, {len(self._array.mics)}), not {block.shape}."
            )
        self._watch.push(block)
        block = self._conditioner.push(block)
        if (bad := self._conditioner.bad_samples).any():
            self._watch.sight(Fault("invalid", tuple(np.flatnonzero(bad).tolist())))
            bad[:] = 0
        block = self._resampler.push(block) if self._resampler else block
        return self._observe(self.canceller.push(block) if self.canceller else block)

    def finish(self) -> list[Observation]:
        """Observations of the audio that is still held. An incomplete last step is dropped."""
        rest = self._resampler.finish() if self._resampler else self._pending[:0]
        if self.canceller:
            rest = np.concatenate([self.canceller.push(rest), self.canceller.finish()])
        return self._observe(rest)

    def _observe(self, audio: np.ndarray) -> list[Observation]:
        if len(self._pending):
            audio = np.concatenate([self._pending, audio])
        whole = len(audio) - len(audio) % self._step_samples
        self._pending = audio[whole:]
        steps = audio[:whole].reshape(-1, self._step_samples, audio.shape[1])
        if self.tap and whole:
            self.tap(audio[:whole])
        if not self._is_line:  # all of whose broadside sounds like one signal
            _silence_mono(steps)
        return [self._front_end.push(step) for step in steps]


def _silence_mono(steps: np.ndarray) -> None:
    """Wherever one signal is on every channel, which would seem to come from above."""
    for n in (steps[:, -1, 0] == steps[:, -1, -1]).nonzero()[0]:
        if (steps[n] == steps[n, :, :1]).all():
            steps[n] = 0


class _ChannelWatch:
    """Examines the start of every second, and warns of the faults for as long as they persist."""

    def __init__(self, array: MicArray, rate: int) -> None:
        self._array, self._rate = array, rate
        self._excerpt = np.zeros((EXAMINED_FRAMES, len(array.mics)), np.float32)
        self._into_second = self._second = 0
        self._spells: dict[Kind, _Spell] = {}
        self._logged: dict[Kind, int] = {}  # when
        self.warnings: dict[Kind, str] = {}

    def push(self, block: np.ndarray) -> None:
        while len(block):
            start = self._into_second
            end = min(
                start + len(block), EXAMINED_FRAMES if start < EXAMINED_FRAMES else self._rate
            )
            if start < EXAMINED_FRAMES:
                self._excerpt[start:end] = block[: end - start]
                if end == EXAMINED_FRAMES:
                    self._examine()
            block, self._into_second = block[end - start :], end % self._rate

    def sight(self, fault: Fault) -> None:
        spell = self._spells.setdefault(fault.kind, _Spell(self._second, self._second))
        spell.last, spell.sightings = self._second, spell.sightings + 1
        if spell.sightings < SIGHTINGS[fault.kind] or fault.kind in self.warnings:
            return
        since = f", from {spell.first} s" if spell.first > 1 else ""
        warning = f"array {self._array.name!r}{since}: {fault.describe(self._array)}"
        self.warnings[fault.kind] = warning
        if self._second >= self._logged.get(fault.kind, -LOG_AGAIN) + LOG_AGAIN:
            self._logged[fault.kind] = self._second
            log.warning("%s", warning)

    def _examine(self) -> None:
        for fault in {fault.kind: fault for fault in find_faults(self._excerpt)}.values():
            self.sight(fault)
        for kind, spell in list(self._spells.items()):
            if self._second - spell.last >= MENDED_AFTER[kind]:
                del self._spells[kind]
                self.warnings.pop(kind, None)
        self._second += 1


@dataclass
class _Spell:
    first: int  # s
    last: int
    sightings: int = 0
