import shutil

import numpy as np
import pytest
from scipy.io import savemat

from taer_brain import InputError
from taer_brain.corpora import demo
from taer_brain.corpora.catalogue import CORPORA
from taer_brain.data.clips import Clip
from taer_brain.simulation.draws import generator
from tests.support import demo_settings, hiss, level_db, write


def prepare(name, folder, test_only=False, **flags):
    """The corpus in folder/demo_corpus, with the recipe's own settings."""
    corpus = CORPORA[name]
    settings = corpus(**demo_settings(corpus) | flags).on_demo(folder / "demo_corpus")
    return settings.prepare(folder / "cache", corpus.channels, test_only)


def draw(examples, index, epoch=0):
    return examples.get(index, generator(0, "test", epoch, index))


def snr_db(example):
    return level_db(example.target) - level_db(example.noisy[:, 0] - example.target)


def test_wsj0_follows_the_index_and_keeps_speakers_apart(tmp_path):
    root = tmp_path / "demo_corpus"
    demo.wsj0(root)
    speakers = root / "11-1.1/wsj0/si_tr_s"
    for extra in ("401", "999"):
        (speakers / extra).mkdir()
        shutil.copy(speakers / "011/011c0201.wv1", speakers / extra / f"{extra}c0201.wv1")
    (speakers / "01i/01ic0201.wv1").rename(speakers / "01i/01IC0201.WV1")
    with next(root.rglob("*.ndx")).open("a") as index:
        index.write("11_1_1: wsj0/si_tr_s/401/401c0201.wv1\n")
    savemat(root / "noisex92/babble.mat", {"babble": 3000 * hiss(40000, 1)})

    corpus = prepare("wsj0", tmp_path)
    train, valid, test = ({clip.name.lower() for clip in s.clips} for s in (corpus.train, corpus.valid, corpus.test))
    assert len(train) + len(valid) + len(test) == len(train | valid | test) == 24
    assert not {name[:3] for name in test} & {name[:3] for name in train | valid}
    found = {example.groups[2]: snr_db(example) for example in (draw(corpus.test, n) for n in range(len(corpus.test)))}
    kinds = ("Set-A babble", "Set-A factory", "Set-A cafeteria", "Set-B MUSAN")
    assert found == pytest.approx({f"{kind} {snr} dB": snr for kind in kinds for snr in (-5, 0, 5)}, abs=0.01)
    assert {round(snr_db(draw(corpus.train, 0, epoch))) for epoch in range(60)} == set(range(-5, 1))


def test_dns_mixes_by_the_challenges_rules_and_pairs_by_file_id(tmp_path):
    corpus = prepare("dns", tmp_path)
    for example in (draw(corpus.train, index) for index in range(20)):
        assert round(snr_db(example), 2) in range(-5, 15)
        peak = np.abs(example.noisy).max()
        assert peak == pytest.approx(0.99) or (round(level_db(example.noisy), 2) in range(-35, -15) and peak < 0.99)
    assert all(0 < snr_db(draw(corpus.test, index)) + level_db(demo.PAIRS_NOISE_GAIN) < 20 for index in range(4))
    np.testing.assert_array_equal(draw(corpus.train, 3).noisy, draw(prepare("dns", tmp_path).train, 3).noisy)
    assert not np.array_equal(draw(corpus.train, 3).noisy, draw(corpus.train, 3, epoch=1).noisy)

    write(next(tmp_path.rglob("clean_fileid_7.wav")), "version https://git-lfs.github.com/spec/v1")
    with pytest.raises(InputError, match="git lfs pull"):
        prepare("dns", tmp_path)


def test_dns_reads_only_the_seconds_that_it_uses(tmp_path, monkeypatch):
    mixtures, read, counts = prepare("dns", tmp_path, clip_seconds="30").train, Clip.read, []
    monkeypatch.setattr(Clip, "read", lambda clip, start, count, rate: counts.append(count) or read(clip, start, count))
    assert len(mixtures.get(0, generator(0, "train", 0, 0), 32000).noisy) == 32000
    assert 2 * 32000 <= sum(counts) < 4 * 32000


def test_voicebank_at_either_rate(tmp_path):
    corpus = prepare("voicebank", tmp_path)
    assert {pair.id[:4] for pair in corpus.valid.pairs} == {"p226"}
    original = draw(corpus.test, 0)
    for kind, audio in (("noisy", original.noisy), ("clean", original.target)):
        write(tmp_path / f"copy/demo_corpus/noisy-vctk-16k/{kind}_testset_wav_16k/p232_001.flac", audio)
    copy = draw(prepare("voicebank", tmp_path / "copy", test_only=True).test, 0)
    np.testing.assert_allclose(copy.noisy, original.noisy, atol=1e-4)
    assert original.text
    assert copy.text is None


@pytest.mark.parametrize("name", ["l3das22", "wsj0", "dns", "voicebank", "spatial_librispeech"])
def test_an_empty_folder_is_no_corpus(tmp_path, name):
    write(tmp_path / "demo_corpus/download.zip.part", "x")
    with pytest.raises(InputError, match=r"(?s)Expected:.*Found:"):
        prepare(name, tmp_path)
