"""`taer transcribe`, with a recogniser that tells where the sound is. tests/evaluation has the real ones."""

import csv
import json
import tracemalloc

import av
import numpy as np
import pytest

from taer_brain import enhance_for_asr
from taer_brain.audio.reading import resample
from taer_brain.cli import recognition
from taer_brain.corpora import demo
from taer_brain.evaluation.asr import Segment, Transcriber
from taer_brain.evaluation.segments import as_srt, energies, joined, phrases
from taer_brain.evaluation.transcription import Listener
from taer_brain.runtime import load_model
from tests.support import ROOT, hiss, with_layout, write


def loud_part(audio, timed):
    loud = np.flatnonzero(energies(audio) > 0.1)
    return [Segment(loud[0] / 10, (loud[-1] + 1) / 10, "déjà vu")] if len(loud) else []


@pytest.fixture
def transcribe(taer, monkeypatch):
    monkeypatch.setattr(recognition, "load_transcriber", lambda *_, **__: Transcriber(loud_part))
    return lambda *arguments: taer("transcribe", *arguments)


def test_each_side_of_a_call_is_heard_alone_and_in_order(transcribe, tmp_path, clean):
    turn, rest = clean[:32000], np.zeros(32000, np.float32)
    call = np.stack([np.concatenate([rest, turn]), np.concatenate([turn, rest])], 1) + hiss(64000, 2) / 100
    path = write(tmp_path / "call.wav", resample(call, 16000, 8000), 8000, "ULAW")
    status, printed = transcribe(path, "--json", tmp_path / "t.json", "--srt", tmp_path / "t.srt")
    assert (status, printed) == (0, f"{path} [channel 0]\tdéjà vu\n{path} [channel 1]\tdéjà vu\n")
    segments = json.loads((tmp_path / "t.json").read_text())["files"][0]["segments"]
    assert [own["channel"] for own in segments] == [1, 0]
    assert [own[end] for own in segments for end in ("start", "end")] == pytest.approx([0, 2, 2, 4], abs=0.25)
    with av.open(str(tmp_path / "t.srt")) as subtitles:
        cues = [(float(cue.pts * cue.time_base), bytes(cue).decode()) for cue in subtitles.demux() if cue.size]
    assert cues == [(own["start"], f"[channel {own['channel']}] déjà vu") for own in segments]


def test_stereo_of_one_sound_gives_one_text_unless_asked(transcribe, tmp_path, noisy):
    path = write(tmp_path / "room.wav", np.stack([noisy, np.roll(noisy, 8) / 3], 1)[:24000])
    assert transcribe(path) == (0, f"{path}\tdéjà vu\n")
    assert transcribe(path, "--channels", "each")[1].count("[channel ") == 2


def test_the_json_is_that_of_version_1(transcribe, tmp_path, monkeypatch):
    """The file is release 0.3.0's, of the same inputs."""
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "in/broken.wav", "")
    speech = next(demo.utterances("john"))[1][:32000]
    write(tmp_path / "in/mono.wav", speech)
    write(tmp_path / "in/call.wav", np.c_[np.pad(speech, (32000, 0)), np.pad(speech, (0, 32000))])
    transcribe("in", "--json", "t.json", "--max-attenuation", 0)
    assert (tmp_path / "t.json").read_bytes() == (ROOT / "tests/evaluation/stored/transcripts_1.json").read_bytes()


def test_a_film_has_one_text_on_the_clock_of_its_picture(transcribe, tmp_path, clean):
    x = clean[:32000, None] * [0.15, 0.15, 1, 0, 0, 0] + hiss(32000, 6) * [0.1, 0.1, 0.03, 0, 0.1, 0.1]
    path = with_layout(tmp_path / "film.mkv", x, "5.1", start=4, picture=True)
    assert transcribe(path, "--json", tmp_path / "t.json")[1].startswith(f"{path}\tdéjà vu\n")
    (segment,) = json.loads((tmp_path / "t.json").read_text())["files"][0]["segments"]
    assert (segment["start"], segment["end"]) == pytest.approx((4, 6), abs=0.25)


@pytest.mark.parametrize("name", ["a\tb", "a\nb", "a\rb", "a\u2028b"])
def test_a_name_stays_whole_in_one_field(transcribe, taer, tmp_path, clean, name):
    path = write(tmp_path / f"in/{name}.wav", clean[:16000])
    (line,) = transcribe(path.parent)[1].splitlines()
    quoted, text = line.split("\t")
    assert (json.loads(quoted), text) == (str(path), "déjà vu")
    pairs = ["--estimate", path.parent, "--reference", path.parent]
    assert taer("evaluate", *pairs, "--metrics", "si_snr", "--csv", tmp_path / "s.csv")[0] == 0
    with (tmp_path / "s.csv").open(encoding="utf-8", newline="") as file:
        assert [row["id"] for row in csv.DictReader(file)] == [name]


def test_a_long_clause_without_spaces_is_cut_to_fit_and_gains_none():
    words = [Segment(n / 10, (n + 1) / 10, "\u8a71", attached=n > 0) for n in range(60)]
    assert [len(phrase.text) for phrase in phrases(words)] == [41, 19]
    assert joined(phrases(words)) == 60 * "\u8a71"


def test_the_recogniser_hears_what_the_function_gives(taer, tmp_path, monkeypatch, noisy):
    heard, audio = [], resample(noisy[:24000], 16000, 22050)
    monkeypatch.setattr(
        recognition, "load_transcriber", lambda *_, **__: Transcriber(lambda x, _: heard.append(x) or [])
    )
    assert taer("transcribe", write(tmp_path / "a.wav", audio, 22050, "FLOAT"))[0] == 0
    np.testing.assert_allclose(heard[0], enhance_for_asr(audio, 22050, "taerband-offline"), atol=1e-5)


def test_memory_does_not_grow_with_the_file(tmp_path):
    def run(seconds):
        path = write(tmp_path / "long.wav", hiss(16000 * seconds))
        tracemalloc.start()
        segments = listener.transcribe(path)[None]
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert segments[-1].end == pytest.approx(seconds, abs=0.1)
        return peak

    listener = Listener(Transcriber(loud_part), load_model(order=0), max_attenuation=0)
    shorter = run(65)
    assert run(130) < shorter + 1e6  # the added samples alone take 4 MB


def test_subtitles_for_a_folder_keep_what_is_there_and_a_bad_file_costs_only_itself(transcribe, tmp_path, clean):
    write(tmp_path / "in/day/a.wav", clean[:16000]).chmod(0o600)
    write(tmp_path / "in/broken.wav", "<html>")
    command = [tmp_path / "in", "--srt", tmp_path / "out", "--json", tmp_path / "t.json"]
    assert transcribe(*command)[1].endswith("1 of 2 file(s) failed")
    assert len(json.loads((tmp_path / "t.json").read_text())["failed"]) == 1
    assert [(tmp_path / name).stat().st_mode & 0o777 for name in ("t.json", "out/day/a.srt")] == [0o600, 0o600]
    edited = write(tmp_path / "out/day/a.srt", "corrected by hand")
    assert "--overwrite" in transcribe(*command)[1]
    assert edited.read_text() == "corrected by hand"
    transcribe(*command, "--overwrite")
    assert "déjà vu" in edited.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--srt", "all.srt"], "2 inputs"),
        (["--srt", "out"], "would both be written"),
        (["--srt", "all.vtt"], "ends in .srt"),
        (["--json", "a.wav"], "ends in .json"),
        (["--overwrite"], "nothing to replace"),
        (["--reference", "1"], "choose channels beamform"),
        (["--device", "abacus"], "--device cpu"),
    ],
)
def test_mistakes_are_named_before_any_work(taer, tmp_path, monkeypatch, flags, message):
    monkeypatch.chdir(tmp_path)
    status, printed = taer("transcribe", *(write(tmp_path / name, hiss(800)) for name in ("a.wav", "a.flac")), *flags)
    assert status == 1
    assert message in printed
    assert len(list(tmp_path.iterdir())) == 2


def test_words_become_subtitles_that_fit():
    words = [Segment(3600 + number / 4, 3600 + (number + 1) / 4, "twelve-chars") for number in range(12)]
    assert as_srt(phrases([*words, Segment(3700, 3700.9996, "later")])).splitlines()[1::4] == [
        "01:00:00,000 --> 01:00:01,500",
        "01:00:01,500 --> 01:00:03,000",
        "01:01:40,000 --> 01:01:41,000",
    ]
