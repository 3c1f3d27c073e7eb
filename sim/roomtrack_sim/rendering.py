"""From a scene and a seed to each array's audio and the truth."""

from collections.abc import Callable, Sequence

import numpy as np
import soxr

from roomtrack.core.errors import InputError
from roomtrack.core.messages import RATE
from roomtrack.results.trajectory import Trajectory
from roomtrack_sim.filters import without_rumble
from roomtrack_sim.images import LEAD
from roomtrack_sim.paths import draw_paths, patterns
from roomtrack_sim.propagation import Source, add_heard, knot_times
from roomtrack_sim.reverberation import shoebox
from roomtrack_sim.scene import Noise, Scene, SceneArray
from roomtrack_sim.simulation import Simulation
from roomtrack_sim.sounds import Sounds, noise, read_sound
from roomtrack_sim.turns import activity, draw_turns, in_turns, spans
from roomtrack_sim.voice import Voice, unit_power

TRUTH_STEP = RATE // 10
SPEECH_LEVEL = 0.03  # rms at the microphones, of full scale
HIGHEST_PEAK = 0.9
PITCH_RANGE_HZ = (95.0, 240.0)
GOLDEN = 0.618  # steps of this size keep any number of pitches well apart


def render(scene: Scene, seed: int = 0, sounds: Sounds | None = None) -> Simulation:
    """The same scene and seed always give the same result.

    Each kind of choice has its own random stream, so changing the T60, the noise or the arrays
    leaves paths, turns and speech as they were. `sounds` stands in for the scene's files.
    """
    path_rng, turn_rng, speech_rng, noise_rng, sensor_rng = np.random.default_rng(seed).spawn(5)
    room, samples = scene.layout_room(), round(scene.seconds * RATE)
    times = knot_times(samples)

    def read(path: str) -> np.ndarray:
        return read_sound(path, scene) if sounds is None else sounds[path]

    paths = draw_paths(scene, times, path_rng)
    turns = [spans(each, samples) for each in draw_turns(scene, turn_rng)]
    speeches = _speeches(
        scene, [sum(t.stop - t.start for t in own) for own in turns], read, speech_rng
    )
    walls = shoebox(scene.room.size, scene.room.t60, scene.room.speed_of_sound)
    mics = np.concatenate([array.mics for array in room.arrays])
    heard = np.zeros((len(mics), samples), np.float32)
    truth_times = np.arange(1, samples // TRUTH_STEP + 1) * TRUTH_STEP / RATE
    truth, anyone = {}, np.zeros(samples, bool)
    for index, (talker, path) in enumerate(zip(scene.talkers, paths, strict=True)):
        signal = in_turns(speeches[index], turns[index], samples) * 10 ** (talker.gain_db / 20)
        add_heard(heard, walls, Source(signal, path, patterns(scene, talker, times, path)), mics)
        active = activity(signal, TRUTH_STEP)
        anyone[: len(active) * TRUTH_STEP] |= np.repeat(active, TRUTH_STEP)
        positions = Trajectory(times, path, np.ones(len(times), bool)).at(truth_times)
        truth[str(index + 1)] = Trajectory(truth_times, positions, active)
    _set_level(heard, anyone, SPEECH_LEVEL)

    for source, rng in zip(scene.noises, noise_rng.spawn(len(scene.noises)), strict=True):
        sound = read(source.file) if source.file else noise(source.sound, samples, rng)
        signal = in_turns(sound, spans(_turns_of(source, scene), samples), samples)
        alone = np.zeros_like(heard)
        add_heard(alone, walls, Source(signal, np.array([source.position]), np.zeros((1, 3))), mics)
        _set_level(alone, signal != 0, SPEECH_LEVEL * 10 ** (source.level_db / 20))
        heard += alone

    channels = np.split(heard, np.cumsum([len(array.mics) for array in room.arrays])[:-1])
    audio = {
        array.name: _record(sound, table, scene.snr_db, sensor_rng)
        for array, table, sound in zip(room.arrays, scene.arrays, channels, strict=True)
    }
    peak = max(max(sound.max(), -sound.min()) for sound in audio.values())
    for sound in audio.values():
        sound *= HIGHEST_PEAK / max(peak, HIGHEST_PEAK)
    rates = {name: table.rate for name, table in zip(audio, scene.arrays, strict=True)}
    return Simulation(room, audio, rates, truth)


def impulse_responses(scene: Scene, position: Sequence[float]) -> dict[str, np.ndarray]:
    """By array, the (samples, mics) at 16 kHz from an omnidirectional source, as rendered.

    They start at the moment of emission, and the direct sound has unit gain at 1 m.
    """
    source = np.array(position, float)
    if source.shape != (3,) or not ((source >= 0) & (source <= scene.room.size)).all():
        raise InputError(f"{scene.source}: {source.tolist()} is not an [x, y, z] in the room.")
    walls = shoebox(scene.room.size, scene.room.t60, scene.room.speed_of_sound)
    return {
        array.name: np.column_stack(
            [without_rumble(response)[LEAD:] for response in walls.responses(source, array.mics)]
        )
        for array in scene.layout_room().arrays
    }


def _speeches(
    scene: Scene, lengths: list[int], read: Callable[[str], np.ndarray], rng: np.random.Generator
) -> list[np.ndarray]:
    """What each talker says, of unit power, given how many samples they speak for."""
    low, high = PITCH_RANGE_HZ
    first_pitch, dealt = rng.random(), rng.permutation(len(scene.speech))
    speeches = []
    for index, own in enumerate(rng.spawn(len(lengths))):
        talker, length = scene.talkers[index], max(lengths[index], RATE)
        if talker.speech:
            speech = unit_power(np.concatenate([read(path) for path in talker.speech]))
        elif talker.sound != "speech":
            speech = noise(talker.sound, length, own)
        elif scene.speech:
            speech = read(scene.speech[dealt[index % len(dealt)]])
            speech = np.roll(speech, own.integers(len(speech)))
        else:
            pitch = talker.pitch or low * (high / low) ** ((first_pitch + GOLDEN * index) % 1)
            speech = Voice.draw(pitch, own).speak(length, own)
        speeches.append(speech)
    return speeches


def _turns_of(source: Noise, scene: Scene) -> list[tuple[float, float]]:
    return [(0, scene.seconds)] if source.turns is None else source.turns


def _set_level(sound: np.ndarray, when: np.ndarray, rms: float) -> None:
    energy = sum(float(np.square(channel[when]).sum()) for channel in sound)
    if energy:
        sound *= rms * (len(sound) * int(when.sum()) / energy) ** 0.5


def _record(
    sound: np.ndarray, array: SceneArray, snr_db: float | None, rng: np.random.Generator
) -> np.ndarray:
    """Turn (mics, samples) at RATE into the array's own (frames, mics), on its own clock."""
    frames = np.ascontiguousarray(sound.T)
    true_rate = array.rate * (1 + array.drift_ppm * 1e-6)
    if true_rate != RATE:
        frames = soxr.resample(frames, RATE, true_rate)
    if missed := round(array.clock_offset * true_rate):
        frames = np.pad(frames[max(missed, 0) :], ((max(-missed, 0), 0), (0, 0)))
    if snr_db is not None:
        # The ratio holds below 8 kHz, whatever lies above it at a higher rate.
        rms = SPEECH_LEVEL * 10 ** (-snr_db / 20) * max(array.rate / RATE, 1) ** 0.5
        frames += rms * rng.standard_normal(frames.shape, np.float32)
    return frames
