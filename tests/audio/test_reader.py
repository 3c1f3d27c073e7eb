import struct
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from roomtrack.audio.reader import Recording
from roomtrack.core.errors import InputError
from roomtrack.files.pcm import PcmDecoder
from roomtrack.room.model import MicArray
from roomtrack.room.presets import line

WHOLE = np.random.default_rng(0).integers(-(2**15), 2**15, (5000, 4))
AUDIO = (WHOLE / 2**15).astype(np.float32)


def array_of(*files, mics=4, **keys):
    return MicArray("north", line(mics, 0.1), tuple(files), **keys)


def read_all(array):
    with Recording(array) as recording:
        audio = np.concatenate([recording.read(1700) for _ in range(4)])
        assert (recording.frames, recording.rate) == (len(audio), 16_000)
    return audio


def written(path, audio=AUDIO, rate=16_000, **options):
    soundfile.write(path, audio, rate, **options)
    return path


@pytest.mark.parametrize(
    ("container", "subtype"),
    [
        *(("WAV", subtype) for subtype in ("PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE")),
        *(("WAVEX", "PCM_24"), ("RF64", "PCM_24"), ("FLAC", "PCM_16"), ("FLAC", "PCM_24")),
    ],
)
def test_formats(tmp_path, container, subtype):
    path = written(tmp_path / "北.raw", format=container, subtype=subtype)
    np.testing.assert_array_equal(read_all(array_of(path)), AUDIO)


@pytest.mark.parametrize("stated", [0, 800, 0x7FFFFFFF, 0x80000000, 0x7FFFF000, 0xFFFFFFFF])
@pytest.mark.parametrize(("container", "subtype"), [("WAV", "FLOAT"), ("WAVEX", "PCM_24")])
def test_a_wav_whose_recorder_died(tmp_path, container, subtype, stated):
    path = written(tmp_path / "a.wav", format=container, subtype=subtype)
    data = bytearray(path.read_bytes() + b"\1\2\3")  # it stopped within a frame
    struct.pack_into("<I", data, 4, 0)
    struct.pack_into("<I", data, data.index(b"data") + 4, stated)
    path.write_bytes(data)
    np.testing.assert_array_equal(read_all(array_of(path)), AUDIO)


def test_an_rf64_whose_recorder_died(tmp_path):
    data = bytearray(written(tmp_path / "a.wav", format="RF64").read_bytes())
    struct.pack_into("<3Q", data, data.index(b"ds64") + 8, 0, 0, 0)
    (tmp_path / "a.wav").write_bytes(data)
    np.testing.assert_array_equal(read_all(array_of(tmp_path / "a.wav")), AUDIO)


def test_tags_after_the_audio_are_not_audio(tmp_path):
    path = written(tmp_path / "a.wav")
    path.write_bytes(path.read_bytes() + b"LIST\x0c\0\0\0INFOISFT\0\0\0\0")
    np.testing.assert_array_equal(read_all(array_of(path)), AUDIO)


@pytest.mark.parametrize("share", [0, 0.0005, 0.5, 0.99])
@pytest.mark.parametrize("container", ["WAV", "RF64", "FLAC"])
def test_truncated_files_are_refused_on_opening(tmp_path, container, share):
    data = written(tmp_path / "a", format=container).read_bytes()
    (tmp_path / "a").write_bytes(data[: int(share * len(data))])
    with pytest.raises(InputError, match="truncated"):
        Recording(array_of(tmp_path / "a"))


def test_mono_files_end_with_the_shortest(tmp_path):
    files = [written(tmp_path / f"{m}.wav", AUDIO[: 5000 - m, m]) for m in range(4)]
    np.testing.assert_array_equal(read_all(array_of(*files)), AUDIO[:4997])
    written(files[2], AUDIO[:, 2], 8000)
    with pytest.raises(InputError, match=r"2\.wav is at 8000 Hz"):
        Recording(array_of(*files))


def test_channels_and_skip_pick_from_a_shared_file(tmp_path):
    array = array_of(written(tmp_path / "a.flac"), mics=2, channels=(3, 1), skip=0.1)
    np.testing.assert_array_equal(read_all(array), AUDIO[1600:, [3, 1]])


def test_a_model_takes_its_full_stream_or_just_its_microphones(tmp_path):
    model = {"channels": (1, 2, 3, 4), "stream_channels": 6, "usual_channels": True}
    for audio in (AUDIO, np.pad(AUDIO, ((0, 0), (1, 1)))):
        array = array_of(written(tmp_path / "a.wav", audio), **model)
        np.testing.assert_array_equal(read_all(array), AUDIO)
    with pytest.raises(InputError, match="has 8 channels, but array 'north' has 4 microphones"):
        Recording(array_of(written(tmp_path / "a.wav", np.tile(AUDIO, 2)), **model))


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("a.wav", {"mics": 3}, "has 4 channels, but array 'north' has 3 microphones"),
        ("a.wav", {"mics": 2, "channels": (0, 4)}, "uses channel 5"),
        ("a.wav", {"skip": 1.0}, "skip"),
        ("a.waw", {}, "does not exist.*Did you mean 'a.wav'"),
        ("slow.wav", {}, "limits are"),
        ("notes", {}, "not WAV or FLAC.*`format`"),
        ("notes", {"pcm_format": "s16le"}, "needs a `rate`"),
        (".", {}, "is not a file"),
    ],
)
def test_mistakes_are_named(tmp_path, name, keys, message):
    written(tmp_path / "a.wav")
    written(tmp_path / "slow.wav", rate=100)
    (tmp_path / "notes").write_text("not audio " * 20)
    with pytest.raises(InputError, match=message):
        Recording(array_of(tmp_path / name, **keys))


def test_standard_input_is_not_a_recording():
    with pytest.raises(InputError, match="has no recording"):
        Recording(array_of(Path("-")))


def packed(shift, width, mask=-1):
    samples = ((int(sample) << shift) & mask for sample in WHOLE.ravel())
    return b"".join(sample.to_bytes(width, "little", signed=True) for sample in samples)


RAW = {
    "s16le": packed(0, 2),
    "s16be": WHOLE.astype(">i2").tobytes(),
    "S24_3LE": packed(8, 3),
    "S24_LE": packed(8, 4),
    "s24-32le": packed(8, 4, 0xFFFFFF),  # with the sign not extended
    "s32le": packed(16, 4),
    "FLOAT_LE": AUDIO.tobytes(),
}


@given(st.sampled_from(list(RAW)), st.integers(0, 20_000), st.integers(0, 20))
def test_raw_pcm_may_be_cut_anywhere(name, first, second):
    decoder, data = PcmDecoder(name, 4), RAW[name]
    pieces = data[:first], data[first : first + second], data[first + second :]
    np.testing.assert_array_equal(np.concatenate([decoder.push(p) for p in pieces]), AUDIO)


def test_raw_files(tmp_path):
    (tmp_path / "a.raw").write_bytes(RAW["S24_3LE"])
    keys = {"pcm_format": "s24le", "rate": 16_000, "stream_channels": 4, "channels": (0, 1)}
    np.testing.assert_array_equal(
        read_all(array_of(tmp_path / "a.raw", mics=2, **keys)), AUDIO[:, :2]
    )
