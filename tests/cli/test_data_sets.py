"""Cleaning and scoring a data set from its list."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import soundfile as sf
from speechbrain.dataio.dataio import load_data_csv, load_data_json

from taer_brain.data.manifests import read_manifest
from taer_brain.evaluation import scoring
from taer_brain.runtime import enhance
from tests.support import LIVE, hiss, scripted, si_snr, write

WORDS = {"a": 'She said, "déjà vu"', "b": "=two"}
ROWS = [{"ID": n, "duration": 0.5, "wav": f"noisy/{n}.wav", "clean": f"clean/{n}.wav", "wrd": WORDS[n]} for n in WORDS]
KALDI = {
    "wav.scp": "ra noisy/a.wav\nrb noisy/b.wav\n",
    "spk1.scp": "ra clean/a.wav\nrb clean/b.wav\n",
    "segments": "a1 ra 0 0.25\na2 ra 0.25 0.5\nb1 rb 0.1 -1\n",
    "text": "a1 one\na2 two\nb1 three\n",
    "utt2spk": "a1 ann\na2 ann\nb1 bob\n",
    "spk2utt": "ann a1 a2\nbob b1\n",
    "spk2gender": "ann f\nbob m\n",
}


@pytest.fixture(autouse=True)
def audio(tmp_path, monkeypatch, clean):
    monkeypatch.chdir(tmp_path)
    for seed, name in enumerate(WORDS):
        write(tmp_path / f"set/clean/{name}.wav", speech := clean[8000 * (seed + 1) :][:8000], subtype="FLOAT")
        write(tmp_path / f"set/noisy/{name}.wav", speech + hiss(8000, seed=seed), subtype="FLOAT")


@pytest.fixture
def clean_up(taer):
    return lambda *arguments: taer("enhance", *arguments, "--model", LIVE)


def as_csv(path, rows, **options):
    with open(path, "w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), **options)
        writer.writeheader()
        writer.writerows(rows)


def kaldi(**changes):
    for name, text in (KALDI | changes).items():
        write(Path("set", name), text)


def read(path):
    return sf.read(path, dtype="float32")[0]


def scores(taer, *flags):
    assert taer("evaluate", *flags, "--jobs", 1, "--json", "r.json")[0] == 0
    return json.loads(Path("r.json").read_text())


@pytest.mark.parametrize("name", ["m.csv", "m.json"])
def test_speechbrain_reads_the_copy_of_its_manifest(clean_up, tmp_path, name):
    if name == "m.csv":
        as_csv("set/m.csv", [row | {"wav": f"$data_root/{row['wav']}"} for row in ROWS])
    else:
        keyed = {row["ID"]: {key: own for key, own in row.items() if key != "ID"} for row in ROWS}
        write(Path("set/m.json"), json.dumps(keyed).replace("noisy/", "{data_root}/noisy/"))
    assert clean_up(f"set/{name}", "-o", "out")[0] == 0
    found = (load_data_csv if name == "m.csv" else load_data_json)(f"out/{name}")
    assert found == {
        n: {
            "duration": 0.5,
            "wav": f"{tmp_path}/out/noisy/{n}.wav",
            "clean": f"{tmp_path}/set/clean/{n}.wav",
            "wrd": words,
        }
        for n, words in WORDS.items()
    }
    np.testing.assert_allclose(read(found["b"]["wav"]), enhance(read("set/noisy/b.wav"), model=LIVE), atol=1e-6)


def test_records_keep_their_form_their_stretches_and_their_files(clean_up, tmp_path):
    record = {"id": 7, "wav": {"files": ["noisy/a.wav", {"file": "noisy/b.wav"}], "stop": 4000}, "tags": [None]}
    write(Path("lists/m.jsonl"), json.dumps(record))
    command = ["lists/m.jsonl", "--data-folder", "set", "-o", "out {1}"]
    assert "several files" in clean_up(*command, "--channels", "beamform")[1]
    assert clean_up(*command)[0] == 0
    (line,) = Path("out {1}/m.jsonl").read_text().splitlines()
    assert json.loads(line) | {"wav": 0} == record | {"wav": 0}
    (pair,) = read_manifest(Path("out {1}/m.jsonl"), None, 2, tmp_path / "cache", blind_ok=True).pairs
    assert [(clip.path, clip.frames) for clip in pair.inputs] == [
        (f"{tmp_path}/out {{1}}/noisy/{n}.wav", 4000) for n in "ab"
    ]


def test_a_kaldi_folder_keeps_its_tables_and_loses_only_what_failed(clean_up, tmp_path):
    kaldi(**{"feats.scp": "a1 old.ark:1\n"})
    good = Path("set/noisy/b.wav").read_bytes()
    write(Path("set/noisy/b.wav"), "<html>")
    status, printed = clean_up("set", "-o", "out")
    assert (status, "leaves out 1 file" in printed, "features" in printed) == (1, True, True)
    assert {file.name: len(file.read_text().splitlines()) for file in Path("out").iterdir() if file.is_file()} == {
        name: 2 if name in ("segments", "text", "utt2spk") else 1 for name in KALDI
    }
    Path("set/noisy/b.wav").write_bytes(good)
    assert clean_up("set", "-o", "out")[0] == 0
    for name, text in KALDI.items():
        expected = text.replace("noisy/", f"{tmp_path}/out/noisy/").replace("clean/", f"{tmp_path}/set/clean/")
        assert Path("out", name).read_text() == expected
    write(Path("out/text"), "corrected by hand")
    assert "--overwrite" in clean_up("set", "-o", "out")[1]
    assert Path("out/text").read_text() == "corrected by hand"


def test_a_hugging_face_folder_keeps_its_lists_targets_and_card(clean_up, taer):
    Path("set").rename("train")
    write(Path("hub/README.md"), "# A card")
    Path("train").rename("hub/train")
    rows = [{"text": "two\nlines", "clean_file_name": row["clean"], "file_name": row["wav"]} for row in ROWS]
    as_csv("hub/train/metadata.csv", rows)
    status, printed = clean_up("hub", "-o", "out")
    assert (status, printed) == (0, "2 enhanced into out, 0 failed\n")
    for name in ("README.md", "train/metadata.csv", "train/clean/a.wav"):
        assert Path("out", name).read_bytes() == Path("hub", name).read_bytes()
    expected = si_snr(read("out/train/noisy/a.wav"), read("hub/train/clean/a.wav"))
    assert scores(taer, "--estimate", "out", "--metrics", "si_snr")["files"]["train/noisy/a"] == {"si_snr": expected}
    Path("hub/train/noisy/a.wav").unlink()
    assert "its row is left out" in clean_up("hub", "-o", "less")[1]
    with open("less/train/metadata.csv", encoding="utf-8", newline="") as file:
        assert list(csv.DictReader(file)) == rows[1:]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["-o", "set"], "never overwritten"),
        (["-o", "new.csv"], "needs a folder"),
        (["--data-folder", "."], "does not exist"),
    ],
)
def test_mistakes_change_nothing(clean_up, tmp_path, flags, message):
    as_csv("set/m.csv", ROWS)
    before = {file: file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()}
    status, printed = clean_up("set/m.csv", "-o", "out", "--overwrite", *flags)
    assert (status, message in printed) == (1, True)
    assert {file: file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()} == before


def test_a_cleaned_list_is_scored_against_its_targets_and_texts(clean_up, taer, monkeypatch):
    kaldi()
    clean_up("set", "-o", "out")
    monkeypatch.setattr(scoring, "load_transcriber", lambda *_, **__: scripted(["one", "too", "three"] * 2))
    found = scores(taer, "--estimate", "out", "--noisy", "set", "--metrics", "si_snr,wer")
    for results, folder in ((found, "out"), (found["systems"]["noisy"], "set")):
        expected = si_snr(read(f"{folder}/noisy/a.wav")[4000:], read("set/clean/a.wav")[4000:])
        assert results["files"]["a2"]["si_snr"] == pytest.approx(expected)
        assert [own["wer"] for own in results["files"].values()] == [0, 1, 0]


def test_a_submission_is_scored_against_a_folder_or_a_list(taer):
    Path("submission").mkdir()
    np.save("submission/a.npy", read("set/noisy/a.wav"))
    np.save("submission/b.npy", np.array([print], object))
    as_csv("set/m.csv", ROWS)
    for reference in ("set/clean", "set/m.csv"):
        found = scores(taer, "--estimate", "submission", "--reference", reference, "--metrics", "si_snr")
        assert found["files"] == {"a": {"si_snr": si_snr(read("set/noisy/a.wav"), read("set/clean/a.wav"))}}
        assert "not an array of samples" in found["skipped"][0]["reason"]
