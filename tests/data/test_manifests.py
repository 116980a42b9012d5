import json

import numpy as np
import pytest
import torch
from speechbrain.dataio.dataio import read_audio
from speechbrain.dataio.dataset import DynamicItemDataset

from taer_brain import InputError
from taer_brain.corpora import demo, voicebank
from taer_brain.data.datasets import ExampleSet
from taer_brain.data.manifests import read_manifest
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
        ("m.csv", "a,c.wav,c.wav", "must start with the header"),
        ("m.csv", "ID,noisy_wav,clean_wav\na,gone.wav,c.wav", "does not exist"),
        ("m.csv", "ID,noisy_wav,clean_wav\na,short.wav,c.wav", "differ in length"),
        ("m.csv", "ID,noisy_wav,clean_wav\na,stereo.wav,c.wav", "--channels 2"),
        ("m.json", '{"a": {"noisy_wav": "c.wav"},}', "not valid JSON"),
        ("m.json", "[]", "must look like"),
    ],
)
def test_a_fault_is_named(folder, name, text, message):
    with pytest.raises(InputError, match=message):
        only_pair(write(folder / name, text))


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
