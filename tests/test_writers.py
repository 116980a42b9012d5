"""Every command and function that writes for the user is held to the rule of files.py. Add each new one here."""

import json
import os
import shlex
import shutil
import stat

import pytest

from taer_brain import FrontEnd, InputError
from taer_brain.cli import recognition
from taer_brain.data.clips import decode_once
from taer_brain.data.manifests import read_manifest, write_manifest
from taer_brain.errors import exit_on_error
from taer_brain.evaluation.asr import Segment, Transcriber
from taer_brain.files import PARTIAL_PREFIX
from taer_brain.runtime import enhance_file
from tests.support import full_disk, hiss, save_model, write

pytestmark = pytest.mark.usefixtures("usual_umask")

EVALUATE = "evaluate --estimate in/noisy --reference in/clean --metrics si_snr --jobs 1"
ORDERS = "plot orders --noisy in/noisy --clean in/clean --model in/model"
TRAIN = (
    "train --hparams masknet --width 4 --batch_size 1 --segment_seconds 0.2 --max_steps 1 --metrics si_snr --jobs 1 "
    "--train in/train.csv --valid in/valid.csv --test in/valid.csv --cache_folder cache -o out"
)
# A command, or a function of the working folder, and the files of its own that it writes again when it is repeated.
WRITERS = {
    "enhance a file": ("enhance in/noisy/a.wav -o out/a.wav --model taerband", "a.wav"),
    "enhance to a container": ("enhance in/noisy/a.wav -o out/a.mp3 --model taerband", "a.mp3"),
    "enhance a folder": ("enhance in/noisy -o out --overwrite --model taerband", "a.wav"),
    "enhance a data set": ("enhance in/train.csv -o out --overwrite --model taerband", "train.csv", "noisy/a.wav"),
    "enhance to a table": ("enhance in/noisy -o cleaned --overwrite --model taerband --report out/r.csv", "r.csv"),
    "enhance to a page": (
        "enhance in/noisy -o cleaned --overwrite --model taerband --report out/r.html",
        "r.html",
        "r_files/0_after.wav",
    ),
    "enhance_file": (lambda here: enhance_file(here / "in/noisy/a.wav", here / "out/a.flac", "taerband"), "a.flac"),
    "transcribe to JSON": ("transcribe in/noisy --json out/t.json --model taerband", "t.json"),
    "transcribe to subtitles": ("transcribe in/noisy --srt out --overwrite --model taerband", "a.srt"),
    "trial": ("trial in/noisy --transcripts in/texts.tsv --json out/t.json --model taerband", "t.json"),
    "evaluate to JSON": (f"{EVALUATE} --json out/r.json", "r.json"),
    "evaluate to CSV": (f"{EVALUATE} --csv out/r.csv", "r.csv"),
    "evaluate to a report": (f"{EVALUATE} --report out/r.html", "r.html", "r_files/0_estimate.flac"),
    "compare": ("compare in/first.json in/second.json --json out/c.json", "c.json"),
    "compare to CSV": ("compare in/first.json in/second.json --csv out/c.csv", "c.csv"),
    "compare to LaTeX": ("compare in/first.json in/second.json --latex out/c.tex", "c.tex"),
    "plot curves": ("plot curves in/train_log.txt -o out/p.png", "p.png"),
    "plot a file": ("plot spectrogram in/noisy/a.wav --model in/model -o out/p.png", "p.png"),
    "plot orders": (f"{ORDERS} -o out/p.png --json out/p.json", "p.png", "p.json"),
    "export": ("export in/model -o out/m.taer", "m.taer"),
    "train": (TRAIN, "hyperparams.yaml", "results.json", "results.csv", "model/README.md"),
    "save a front end": (lambda here: FrontEnd(here / "in/model").save(here / "out"), "enhance_model.ckpt"),
    "write_manifest": (
        lambda here: write_manifest(here / "out/m.json", read_manifest(here / "in/train.csv", None, 1, here / "cache")),
        "m.json",
    ),
}


@pytest.fixture(scope="module")
def inputs(tmp_path_factory, clean):
    """Files that only their owner may read."""
    folder = tmp_path_factory.mktemp("inputs")
    for seed, (name, split) in enumerate({"a": "train", "b": "valid"}.items()):
        write(folder / f"clean/{name}.wav", clean[8000:16000])
        write(folder / f"noisy/{name}.wav", clean[8000:16000] + hiss(8000, seed=seed))
        write(folder / f"{split}.csv", f"ID,noisy_wav,clean_wav\n{name},noisy/{name}.wav,clean/{name}.wav\n")
    write(folder / "texts.tsv", "a\tgood morning\nb\tgood night\n")
    write(folder / "train_log.txt", "steps: 1 - train loss: 0.5\n")
    for name, scores in {"first": (1, 2, 3), "second": (2, 4, 5)}.items():
        files = {str(number): {"si_snr": score} for number, score in enumerate(scores)}
        write(
            folder / f"{name}.json",
            json.dumps({"format_version": 1, "files": files, "mean": {"si_snr": sum(scores) / 3}}),
        )
    save_model(folder / "model")
    for path in [folder, *folder.rglob("*")]:
        path.chmod(0o755 if path.is_dir() else 0o600)
    return folder


@pytest.fixture
def run(taer, inputs, tmp_path, monkeypatch):
    """Runs a writer in a folder that holds the inputs. Returns the message of its failure, or None."""
    monkeypatch.chdir(shutil.copytree(inputs, tmp_path / "in").parent)
    hears = Transcriber(lambda audio, timed: [Segment(0, 0.4, "good morning")])
    monkeypatch.setattr(recognition, "load_transcriber", lambda *_, **__: hears)

    def attempt(writer):
        if isinstance(writer, str):
            status, printed = taer(*shlex.split(writer))
            return printed if status else None
        try:
            with exit_on_error():
                writer(tmp_path)
        except SystemExit as stop:
            return stop.code
        return None

    return attempt


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def is_private(path, top):
    """Whether the file, or a folder between it and `top`, keeps others out."""
    return any(not mode(place) & 0o077 for place in (path, *path.parents) if top in place.parents)


@pytest.mark.parametrize("name", WRITERS)
def test_the_rule_holds(run, tmp_path, name):
    writer, *names = WRITERS[name]
    outputs = [tmp_path / "out" / own for own in names]
    assert run(writer) is None
    assert [path for path in outputs if not is_private(path, tmp_path)] == []

    theirs = [write(path.with_name("notes.txt"), "theirs") for path in outputs]
    for path in outputs:
        path.chmod(0o640)
        os.utime(path, (0, 0))
    assert run(writer) is None
    assert all(path.stat().st_mtime for path in outputs)
    assert {mode(path) for path in outputs} == {0o640}

    before = [path.read_bytes() for path in outputs]
    with full_disk(min(map(len, before)) // 2):
        message = run(writer)
    assert "free some space" in message and "Traceback" not in message
    assert [path.read_bytes() for path in outputs] == before

    outputs[-1].chmod(0o444)
    inode = outputs[-1].stat().st_ino
    assert f"{names[-1]} is read-only" in run(writer)
    assert outputs[-1].stat().st_ino == inode
    assert {path.read_text() for path in theirs} == {"theirs"} and not list(tmp_path.rglob(f"{PARTIAL_PREFIX}*"))


@pytest.mark.parametrize("name", ["enhance a folder", "transcribe to subtitles", "trial", "evaluate to CSV"])
def test_a_private_folder_counts_though_its_files_are_open(run, tmp_path, name):
    for path in (tmp_path / "in").rglob("*"):
        path.chmod(0o700 if path.is_dir() else 0o644)
    writer, output = WRITERS[name]
    assert run(writer) is None
    assert is_private(tmp_path / "out" / output, tmp_path)


@pytest.mark.parametrize(
    ("command", "theirs"),
    [
        ("enhance in/noisy/a.wav -o out/ --model taerband", "a.wav"),
        ("transcribe in/noisy --srt out --model taerband", "a.srt"),
        (f"{EVALUATE} --report out/r.html", "r_files/0_estimate.flac"),
        ("simulate --speech in/clean --noise in/noisy -o out", "notes.txt"),
        (TRAIN, "model/enhance_model.ckpt"),
        (lambda here: FrontEnd(here / "in/model").save(here / "out"), "README.md"),
    ],
    ids=["enhance", "transcribe", "report", "simulate", "train", "save"],
)
def test_a_name_that_we_choose_never_replaces_the_users_file(run, tmp_path, command, theirs):
    path = write(tmp_path / "out" / theirs, "theirs")
    run(command)
    assert [file for file in (tmp_path / "out").rglob("*") if file.is_file()] == [path]
    assert path.read_text() == "theirs"


def test_the_cache_of_decoded_audio_is_as_private_as_the_audio_and_never_half_written(inputs, tmp_path):
    with full_disk(1000), pytest.raises((OSError, InputError), match="too large"):
        decode_once([inputs / "clean/a.wav"], tmp_path)
    assert not list(tmp_path.rglob("*.wav"))
    decode_once([inputs / "clean/a.wav"], tmp_path)
    assert [mode(path) for path in tmp_path.rglob("*.wav")] == [0o600]
