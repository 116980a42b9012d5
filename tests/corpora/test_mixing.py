import shutil

import numpy as np
import pytest
import soundfile as sf
from scipy import signal

from taer_brain.corpora import l3das22
from taer_brain.corpora.splits import hold_out_speakers
from taer_brain.data.clips import index
from taer_brain.data.pool import Pool
from taer_brain.simulation.draws import generator
from tests.support import hiss, write


def test_a_pool_reads_any_rate_and_counts_silent_files(tmp_path, caplog):
    tone = np.sin(2 * np.pi * 1000 * np.arange(44100) / 44100) / 2
    files = [write(tmp_path / "tone.wav", tone, 44100), write(tmp_path / "zeros.wav", np.zeros(16000))]
    pool = Pool(index(files, tmp_path), "noise")
    for number in range(10):
        assert np.abs(np.fft.rfft(pool.segment(generator(0, "", 0, number), 1600))).argmax() == 100
    assert "1 silent noise file(s) set aside" in caplog.text


def test_validation_takes_whole_speakers(tmp_path):
    files = [tmp_path / "unpacked" / speaker / f"{take}.wav" for speaker in "abcdef" for take in range(3)]
    train, valid = hold_out_speakers(files, tmp_path, 0.3)
    assert len(valid) == 6
    assert not {file.parent for file in train} & {file.parent for file in valid}


@pytest.mark.parametrize("aligned", [False, True])
def test_a_simulated_target_leads_unless_it_is_aligned(taer, sources, tmp_path, aligned):
    folders = ["--speech", sources / "speech", "--noise", sources / "noise", "-o", tmp_path / "out"]
    flags = "--train 1 --dev 1 --test 1 --rt60 0.05 0.05 --snr 40 40".split() + ["--aligned"] * aligned
    assert taer("simulate", *folders, *flags)[0] == 0
    heard, dry = (sf.read(next(tmp_path.glob(f"out/*test/{name}.wav")))[0] for name in ("data/*_A", "labels/*"))
    lag = signal.correlate(np.diff(heard[:, 0]), np.diff(dry)).argmax() - (len(dry) - 2)
    assert abs(lag) <= 1 if aligned else 32 <= lag <= 141  # 0.7 to 3 m


def test_simulate_refuses_to_write_over_a_folder(taer, sources, tmp_path):
    write(tmp_path / "mine.wav", hiss(10))
    status, printed = taer("simulate", "--speech", sources / "speech", "--noise", sources / "noise", "-o", tmp_path)
    assert status == 1
    assert "not an empty folder" in printed


def test_transcripts_in_another_encoding_reach_the_simulated_corpus_and_its_recipe(taer, sources, tmp_path):
    speech = shutil.copytree(sources / "speech", tmp_path / "speech")
    for text in speech.rglob("*.txt"):
        text.write_bytes("été".encode("cp1252"))
    flags = ["--speech", speech, "--noise", sources / "noise", "-o", tmp_path / "out"]
    flags += "--train 1 --dev 1 --test 1".split()
    assert "--encoding" in taer("simulate", *flags)[1]
    assert taer("simulate", *flags, "--encoding", "cp1252")[0] == 0
    for encoding in (None, "cp1252"):
        if encoding:
            next(tmp_path.glob("out/*test/labels/*.txt")).write_bytes("été".encode(encoding))
        corpus = l3das22.prepare(data_folder=tmp_path / "out", encoding=encoding, cache_folder=tmp_path / "cache")
        assert corpus.test.get(0, generator(0, "", 0, 0)).text == "été"
