import os

import numpy as np
import pytest

from taer_brain import InputError
from taer_brain.corpora import l3das22
from taer_brain.simulation.draws import generator
from tests.support import hiss, write

# The folders that hold data/ and labels/, for training, then dev, then any test split.
DOWNLOADS = {
    "kaggle": [f"L3DAS22_Task1_{s}/L3DAS22_Task1_{s}" for s in ("train100", "train360_1", "dev", "test")],
    "official script": [f"Task1/L3DAS22_Task1_{s}" for s in ("train100", "train360", "dev")],
    "merged by hand": [f"L3DAS22_Task1_{s}" for s in ("train100", "train360_2", "dev", "test")],
    "2021": [f"L3DAS_Task1_{s}" for s in ("train100/19/198", "train100/26/495", "dev/84/121123")],
    "2023": [f"L3DAS23_Task1_{s}/L3DAS23_Task1_{s}" for s in ("train_100", "train_360_part1", "dev")],
}


def make(root, homes):
    for number, home in enumerate(homes):
        for seed, microphone in enumerate("AB"):
            write(root / home / f"data/1-2-{number}_{microphone}.wav", hiss(800, 4, seed=seed))
        write(root / home / f"labels/1-2-{number}.wav", hiss(800))
        write(root / home / f"labels/1-2-{number}.txt", "SOME WORDS")
        write(root / home / "data/.DS_Store", "x")
    return root


def prepare(root, channels=8, test_only=False):
    return l3das22.prepare(data_folder=root, channels=channels, test_only=test_only, cache_folder=root.parent / "cache")


@pytest.mark.parametrize("form", DOWNLOADS)
def test_each_download_is_read(tmp_path, form):
    root = make(tmp_path / "data_A labels", DOWNLOADS[form])
    (root / "L3DAS22_Task1_train360").mkdir()
    corpus = prepare(root)
    assert (len(corpus.train), len(corpus.valid), len(corpus.test)) == (2, 1, 1)
    assert any("those of dev" in note for note in corpus.notes) == (len(DOWNLOADS[form]) == 3)
    example = corpus.test.get(0, generator(0, "", 0, 0))
    np.testing.assert_allclose(example.noisy, np.hstack([hiss(800, 4), hiss(800, 4, seed=1)]), atol=1e-4)
    assert example.text == "SOME WORDS"


def test_testing_microphone_a_needs_nothing_else(tmp_path):
    root = make(tmp_path / "corpus", ["L3DAS22_Task1_test"])
    next(root.rglob("*_B.wav")).unlink()
    assert prepare(root, 4, test_only=True).test.get(0, generator(0, "", 0, 0)).noisy.shape == (800, 4)


@pytest.mark.parametrize(
    ("lost", "problem"), [("*0_B.wav", "0_B.wav"), ("1-2-2.wav", "1-2-2.wav"), ("*.wav", "no train")]
)
def test_a_partial_download_shows_both_layouts(tmp_path, lost, problem):
    root = make(tmp_path / "corpus", DOWNLOADS["kaggle"])
    for file in root.rglob(lost):
        file.unlink()
    with pytest.raises(InputError, match=f"(?s){problem}.*Expected:.*labels/<id>.wav.*Found:.*Task1_dev/"):
        prepare(root)


def test_a_split_that_cannot_be_read_is_not_passed_over(tmp_path, monkeypatch):
    root, scandir = make(tmp_path / "corpus", DOWNLOADS["merged by hand"]), os.scandir

    def locked(path):  # modes do not bind the superuser
        if str(path).endswith("train360_2"):
            raise PermissionError(13, "Permission denied", str(path))
        return scandir(path)

    monkeypatch.setattr(os, "scandir", locked)
    with pytest.raises(InputError, match="train360_2 cannot be read"):
        prepare(root)


def test_the_cached_index_notices_a_changed_file(tmp_path):
    root = make(tmp_path / "corpus", DOWNLOADS["kaggle"])
    prepare(root)
    file = next(root.rglob("*_A.wav"))
    file.write_bytes(file.read_bytes()[:2000])
    with pytest.raises(InputError, match="cut short"):
        prepare(root)
