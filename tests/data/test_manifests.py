import json
import unicodedata
from contextlib import nullcontext

import numpy as np
import pytest
import torch
from speechbrain.dataio.dataio import read_audio
from speechbrain.dataio.dataset import DynamicItemDataset

from taer_brain import InputError
from taer_brain.corpora import demo, voicebank
from taer_brain.data.datasets import ExampleSet
from taer_brain.data.manifests import read_manifest, require_apart, write_manifest
from tests.support import TINY_FLAGS, hiss, write

NOISY, CLEAN = hiss(8000), hiss(8000, seed=1)
STRETCH = {"start": 1600, "stop": 4800}
FORMS = {
    "m.json": json.dumps({"a": {"noisy_wav": "{data_root}/n a.wav", "clean_wav": "c.wav"}}),
    "part.json": json.dumps(
        {"a": {"noisy_wav": {"file": "n a.wav", **STRETCH}, "clean_wav": {"file": "c.wav", **STRETCH}}}
    ),
    "m.csv": "\ufeffID, duration, noisy_wav, clean_wav\r\na,0.5,$data_root/n a.wav,c.wav\r\n\r\n",
    "semicolons.csv": "ID;noisy_wav;clean_wav\na;n a.wav;c.wav\n",
    "part.csv": "ID,noisy_wav,clean_wav,start,stop\na,n a.wav,c.wav,1600,4800\n",
    "stated.csv": "sep=;\r\nID;noisy_wav;clean_wav\r\na;n a.wav;c.wav\r\n",
    "title.csv": "Pairs, March,,\n,,,\nID,Noisy WAV,Clean WAV,words\na,n a.wav,c.wav\n",
    "m.tsv": "ID\tnoisy_wav\tclean_wav\na\t.\\n a.wav\tc.wav\n",
    "m.jsonl": json.dumps({"id": "a", "noisy_wav": "n a.wav", "clean_wav": "c.wav"}),
    "fields.json": json.dumps({"id": {"ID": 7, "noisy_wav": "n a.wav", "clean_wav": "c.wav"}}),
    "part of pandas.csv": ",ID,noisy_wav,clean_wav,start,stop\n0,a,n a.wav,c.wav,1600.0,4800.0\n",
    "part in Europe.csv": "ID;noisy_wav;clean_wav;start;stop\na;n a.wav;c.wav;1600,00;4 800\n",
    "part of floats.json": json.dumps({"a": {"wav": "n a.wav", "clean": "c.wav", "start": 1600.0, "stop": 4.8e3}}),
    "wav.scp": "a n a.wav\n",
}


@pytest.fixture
def folder(tmp_path):
    write(tmp_path / "n a.wav", NOISY, subtype="FLOAT")
    write(tmp_path / "c.wav", CLEAN, subtype="FLOAT")
    write(tmp_path / "short.wav", CLEAN[:4000])
    write(tmp_path / "stereo.wav", hiss(8000, 2))
    write(tmp_path / "spk1.scp", "a c.wav\n")
    return tmp_path


def only_pair(path):
    (item,) = ExampleSet(read_manifest(path, None, 1, path.parent), "test")
    return item["noisy_sig"], item["clean_sig"]


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_audio(folder, name):
    part = slice(*STRETCH.values()) if name.startswith("part") else slice(None)
    np.testing.assert_array_equal(only_pair(write(folder / name, FORMS[name])), [NOISY[part], CLEAN[part]])


def test_kaldi_segments(folder):
    write(folder / "segments", "a-1 a 0.1 0.3\n")
    noisy, _ = only_pair(write(folder / "wav.scp", FORMS["wav.scp"]))
    np.testing.assert_array_equal(noisy, NOISY[1600:4800])


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("wav.scp", "a sox c.wav -t wav - |", "never run"),
        ("wav.scp", "a c.wav\nb c.wav", "b has no clean_wav"),
        ("m.csv", "ID,noisy_wav,clean_wav\na,c.wav,c.wav\na,c.wav,c.wav", "twice"),
        ("m.csv", "a,c.wav,c.wav", "no header such as"),
        ("m.csv", "ID,wav,clean,start,stop\na,c.wav,c.wav,1600", "ends before its stop"),
        ("m.csv", "ID,wav,clean,start,stop\na,c.wav,c.wav,0,0.25", "not seconds"),
        ("m.csv", "ID,wav,clean,start,stop\na,c.wav,c.wav,0.0,3.0", "not seconds"),
        ("m.csv", "ID;wav;clean;start;stop\na;c.wav;c.wav;1.000;400.000", "plain digits"),
        ("m.csv", "ID,wav,clean,wav\na,c.wav,c.wav,c.wav", "twice"),
        ("m.json", '{"a": {"wav": "c.wav"}, "a": {"wav": "c.wav"}}', "twice"),
        ("m.csv", "ID,noisy_wav,clean_wav\na,gone.wav,c.wav", "does not exist"),
        ("m.csv", "ID,noisy_wav,clean_wav\na,short.wav,c.wav", "differ in length"),
        ("m.csv", "ID,noisy_wav,clean_wav\na,stereo.wav,c.wav", "--channels 2"),
        ("m.json", '{"a": {"noisy_wav": "c.wav"},}', "not valid JSON"),
        ("m.json", "[]", "lists no audio"),
        ("m.json", "[1]", "must hold a record"),
    ],
)
def test_a_fault_is_named(folder, name, text, message):
    with pytest.raises(InputError, match=message):
        only_pair(write(folder / name, text))


@pytest.mark.parametrize("name", ["m.csv", "m.json", "wav.scp"])
def test_an_encoding_is_asked_for_and_obeyed(folder, name):
    (folder / "n a.wav").rename(folder / unicodedata.normalize("NFD", "né.wav"))
    (folder / name).write_bytes(FORMS[name].replace("n a", "né").removeprefix("\ufeff").encode("cp1252"))
    with pytest.raises(InputError, match=f"{name}.*--encoding"):
        read_manifest(folder / name, None, 1, folder)
    (pair,) = read_manifest(folder / name, None, 1, folder, encoding="cp1252").pairs
    np.testing.assert_array_equal(pair.inputs[0].read()[:, 0], NOISY)


def test_the_working_folder_never_stands_in_for_a_missing_file(folder, monkeypatch):
    monkeypatch.chdir(folder)
    manifest = write(folder / "lists/m.csv", FORMS["semicolons.csv"])
    with pytest.raises(InputError, match=r"--data_folder .*typo is not a folder"):
        read_manifest(manifest, folder / "typo", 1, folder)
    with pytest.raises(InputError, match="does not exist"):
        read_manifest(manifest, folder / "lists", 1, folder)
    # Without --data_folder, a manifest may be relative to the working folder, but only as a whole.
    write(folder / "lists/c.wav", NOISY)
    np.testing.assert_array_equal(only_pair(manifest), [NOISY, CLEAN])


@pytest.mark.parametrize(
    ("file", "start", "shared"),
    [("../n a.wav", 0, True), ("link.wav", 0, True), ("hard.wav", 3999, True), ("../n a.wav", 4000, False)],
)
def test_no_sample_is_both_trained_on_and_scored(folder, file, start, shared):
    head = "ID,noisy_wav,clean_wav,start,stop\n"
    train = write(folder / "train/m.csv", f"{head}a,../n a.wav,../c.wav,0,4000")
    valid = write(folder / "valid/m.csv", f"{head}b,{file},../c.wav,{start},8000")
    (folder / "valid/link.wav").symlink_to(folder / "n a.wav")
    (folder / "valid/hard.wav").hardlink_to(folder / "n a.wav")
    with pytest.raises(InputError, match="keep the sets apart") if shared else nullcontext():
        require_apart(*(read_manifest(path, None, 1, folder) for path in (train, valid)))


def test_a_manifest_as_the_release_wrote_it_opens_and_only_such_a_one_is_replaced(folder):
    (folder / "n a.wav").rename(folder / "{n}.wav")
    noisy = {"files": [{"file": f"{folder}/{{{{n}}}}.wav", **STRETCH}] * 2}
    entry = {"noisy_wav": noisy, "clean_wav": {"file": f"{folder}/c.wav", **STRETCH}, "words": "{{é}}", "length": 0.2}
    stored = json.dumps({"a": entry}, indent=1) + "\n"
    recorded = read_manifest(write(folder / "ours.json", stored), None, 2, folder)
    assert recorded.texts == {"a": "{é}"}
    write_manifest(folder / "ours.json", recorded)
    assert (folder / "ours.json").read_text() == stored
    with pytest.raises(InputError, match="exists and is kept"):
        write_manifest(write(folder / "theirs.json", FORMS["m.json"]), recorded)


def test_a_corpus_gives_data_sets_and_manifests_that_speechbrain_and_taer_train_read(taer, tmp_path):
    demo.voicebank(tmp_path / "{data}")
    corpus = voicebank.prepare(data_folder=tmp_path / "{data}", channels=1, test_only=False, cache_folder=tmp_path)
    train = corpus.datasets(segment_seconds=0.5)["train"].filtered_sorted(sort_key="duration", select_n=3)
    assert isinstance(train, DynamicItemDataset)
    assert (len(train), train[0]["noisy_sig"].shape, train[0]["clean_sig"].shape) == (3, (8000,), (8000,))
    assert not torch.equal(train[0, 1]["noisy_sig"], train[0, 2]["noisy_sig"])

    corpus.write_manifests(tmp_path)
    entry = DynamicItemDataset.from_json(tmp_path / "test.json").data["p232_001"]
    assert len(read_audio(entry["noisy_wav"])) / 48000 == pytest.approx(entry["length"], abs=1e-3)
    sets = [word for split in ("train", "valid", "test") for word in (f"--{split}", tmp_path / f"{split}.json")]
    flags = [*TINY_FLAGS, *"--max-steps 1 --segment-seconds 0.2 --metrics si_snr --jobs 1".split()]
    status, printed = taer("train", *sets, "-o", tmp_path / "run", *flags)
    assert status == 0, printed
    assert sorted(json.loads((tmp_path / "run/results.json").read_text())["files"]) == [f"p232_00{n}" for n in "1234"]
    assert "keep the sets apart" in taer("train", *sets, "--valid", sets[1], "-o", tmp_path / "other")[1]
    assert "does not apply" in taer("train", *sets, "--snr_db_range", "0,5", "-o", tmp_path / "other")[1]
