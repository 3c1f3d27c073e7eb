"""The transcript's files against FFmpeg's readers, and `transcribe` with a real Whisper."""

import json
from dataclasses import replace

import av
import numpy as np
import pytest
import soundfile

from benchmarks.meeting_words import edits, words_of
from roomtrack import InputError, load_room, transcribe
from roomtrack.meeting.words import recogniser
from roomtrack.meeting.words.transcript import Said, Transcript, Word
from roomtrack.results.speaker_turns import Turn, read_turns
from roomtrack_sim import render
from roomtrack_sim.scene_file import parse_scene
from tests.meeting.conftest import SCENE

LONG = Said(
    3599.0,
    3619.0,
    "A <b> & Zoë",
    tuple(Word(3599 + k / 2, 3599.5 + k / 2, f" w{k}") for k in range(40)),
)
TURNS = [
    Said(0.5, 1, "silent"),
    LONG,
    Said(3600.25, 3601, "B", (Word(3600.25, 3601, " 你好\n\n-->"),)),
]


@pytest.mark.parametrize("ending", [".srt", ".vtt"])
def test_subtitles_are_short_in_order_and_free_of_markup(tmp_path, ending):
    Transcript(None, TURNS).save(path := tmp_path / f"a{ending}")
    with av.open(path) as file:
        cues = [(p.pts, p.duration, bytes(p).decode()) for p in file.demux() if p.size]
    assert [(start, length) for start, length, _ in cues] == [
        (3_599_000, 7000), (3_600_250, 750), (3_606_000, 7000), (3_613_000, 6000)
    ]  # fmt: skip
    texts = " ".join(text for _, _, text in cues)
    assert all(word in texts for word in ("Zoë", "你好", "w0", "w39"))
    assert "<b>" not in texts
    assert "-->" not in texts


def test_text_leaves_out_wordless_turns_and_json_is_a_turns_file(tmp_path):
    assert Transcript(None, TURNS).text().splitlines()[1:] == ["[1:00:00] B: 你好 -->"]
    Transcript(None, TURNS).save(tmp_path / "a.json")
    assert read_turns(tmp_path / "a.json") == [Turn(t.start, t.end, t.speaker) for t in TURNS]


def test_each_sample_is_heard_once_and_a_long_turn_is_cut_in_a_pause(tmp_path):
    sound = np.random.default_rng(0).uniform(-0.5, 0.5, 50 * 16_000)
    sound[20 * 16_000 : 21 * 16_000] *= 0.01
    soundfile.write(tmp_path / "a.wav", sound, 16_000, "FLOAT")
    batches = list(recogniser._batches(tmp_path / "a.wav", [Turn(0, 40, "a"), Turn(40.1, 50, "a")]))
    pieces = [piece for batch in batches for piece in batch]
    np.testing.assert_allclose(np.concatenate([piece[2] for piece in pieces]), sound, atol=1e-7)
    assert 20 < pieces[1][1] < 21


def test_two_who_speak_at_once_each_get_their_own_words(tiny, exam, tmp_path):
    talkers = "".join(
        f'{{ position = [{place}, 1.2], turns = [{turn}], speech = "{exam}/speech/{voice}.flac" }},'
        for place, turn, voice in [("1.8, 1.1", [0.5, 9], 1998), ("3.9, 3.0", [4, 13], 2033)]
    )
    text = f"seconds = 13.5\ntalkers = [{talkers}]\n{SCENE[SCENE.index('[room]') :]}"
    simulation = render(parse_scene(text, folder=tmp_path), 1)
    transcript = transcribe(simulation.save(tmp_path / "room"), tmp_path / "out", model=tiny)

    whisper = recogniser.Recogniser(tiny, "en")
    for person, voice in zip(transcript.meeting.people, simulation.voices.values(), strict=True):
        soundfile.write(tmp_path / "dry.flac", 0.9 * voice / np.abs(voice).max(), 16_000)
        dry = whisper.hear(tmp_path / "dry.flac", [Turn(0, 13.5, "")], lambda _: None)
        own = [turn for turn in transcript.turns if turn.speaker == person.name]
        assert len(words_of(dry)) > 12
        assert edits(words_of(dry), words_of(own)) < 0.5 * len(words_of(dry))
        assert all(t.start <= w.start <= w.end <= t.end for t in own for w in t.words)
        assert own[-1].words[-1].end == pytest.approx(dry[0].words[-1].end, abs=1)
    saved = json.loads((tmp_path / "out/transcript.json").read_text(encoding="utf-8"))
    assert [turn["text"] for turn in saved["turns"]] == [turn.text for turn in transcript.turns]
    assert 'id="words"' in (tmp_path / "out/index.html").read_text(encoding="utf-8")


def test_mistakes_are_named_before_any_audio_is_read(tiny, tmp_path):
    for output, options, complaint in [
        ("a.docx", {}, "the ending must be"),
        ("a.txt", {"model": tiny, "language": "klingon"}, "has no language 'klingon'"),
        ("a.txt", {"model": tmp_path}, "is not a Whisper model"),
    ]:
        with pytest.raises(InputError, match=complaint):
            transcribe(tmp_path / "absent.toml", tmp_path / output, **options)


def test_the_far_end_is_heard_in_its_own_recording(tiny, exam, meeting, room_file):
    far_end = f'\n[far_end]\naudio = "{exam}/speech/1688.flac"\n'
    room_file.with_name("call.toml").write_text(room_file.read_text() + far_end)
    room, turns = load_room(room_file.with_name("call.toml")), [Turn(0, 6, "far-end")]
    call = replace(meeting, room=room)
    [said] = transcribe(call, model=tiny, turns=turns, names={"far-end": "Paris"}).turns
    assert said.speaker == "Paris"
    assert "in all our blood" in said.text  # LibriSpeech 1688-142285-0000
