from itertools import islice

import numpy as np
import pytest

from taer_brain import InputError
from taer_brain.corpora.catalogue import CORPORA
from taer_brain.corpora.folders import Folders
from taer_brain.data import lanes
from tests.support import demo_settings, hiss, write

SECONDS = 20


def prepare(name, folder, sources):
    corpus = CORPORA[name]
    if hasattr(corpus, "demo"):
        few = {"train_mixtures": 3} if "train_mixtures" in corpus.model_fields else {}
        settings = corpus(**demo_settings(corpus) | few).on_demo(folder / "demo")
    else:
        settings = corpus(speech_folder=sources / "speech", noise_folder=sources / "noise")
    return settings.prepare(folder / "cache", corpus.channels)


def distinct_seconds(signals):
    return sum({signal.numpy().tobytes(): len(signal) for signal in signals}.values()) / 16000


@pytest.mark.parametrize("name", sorted(CORPORA.keys() - {"calls"}))
def test_each_epoch_holds_the_same_hours_of_distinct_audio(name, tmp_path, sources):
    train = prepare(name, tmp_path, sources).datasets(0, 1.5, SECONDS / 3600)["train"]
    first, later = ([train[position, epoch]["noisy_sig"] for position in range(len(train))] for epoch in (1, 2))
    assert max(map(len, first)) <= 24000
    assert SECONDS - 1.5 < distinct_seconds(first) == distinct_seconds(first + later) <= SECONDS


def test_calls_come_round_again_after_those_hours(tmp_path, sources):
    folders = {"speech_folder": sources / "speech", "noise_folder": sources / "noise"}
    corpus = CORPORA["calls"](**folders, longest_scene_seconds=3, waiting_share=0).prepare(tmp_path, 1)
    stream = corpus.datasets(5, 1.0, SECONDS / 3600)["train"]
    played = [scene for start in (0, 70) for scene in islice(lanes.scenes(stream, 5, start, 0, 1), stream.count + 2)]
    assert SECONDS <= distinct_seconds(scene.segments[:, 0].flatten() for scene in played) < SECONDS + 3


@pytest.mark.parametrize(("segment_seconds", "hours", "seconds"), [(2, 1, 14), (None, 1, 14), (1, 3 / 3600, 3)])
def test_no_sample_of_a_recording_is_used_twice(tmp_path, segment_seconds, hours, seconds):
    for number, speaker in enumerate("abc"):
        ramp = (number * 112000 + np.arange(112000)) / 2**19
        write(tmp_path / f"noisy/{speaker}.wav", ramp, subtype="FLOAT")
        write(tmp_path / f"clean/{speaker}.wav", hiss(112000))
    corpus = Folders(clean_folder=tmp_path / "clean", noisy_folder=tmp_path / "noisy").prepare(tmp_path, 1)
    train = corpus.datasets(0, segment_seconds, hours)["train"]
    heard = np.concatenate([train[position]["noisy_sig"] for position in range(len(train))])
    assert len(heard) == len(set(heard)) == seconds * 16000


@pytest.mark.parametrize(
    ("name", "hours", "words"),
    [("folders", 1e-6, "raise it"), ("folders", 1e9, "leave it"), ("calls", 1e9, "leave it")],
)
def test_too_few_or_too_many_hours_are_refused(tmp_path, sources, name, hours, words):
    with pytest.raises(InputError, match=words):
        prepare(name, tmp_path, sources).datasets(0, 2, hours)
