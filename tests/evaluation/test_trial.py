"""The statistics behind "does it help?", the command, and the benchmark that shares them."""

import json

import numpy as np
import pytest

from benchmarks import asr as benchmark
from benchmarks import recognition as remembered
from taer_brain.cli import recognition
from taer_brain.evaluation.asr import Segment, Transcriber
from taer_brain.evaluation.trial import Trial, pooled
from tests.support import hiss, level_db, write


def simulated(rng, rates, files=40):
    """Files of uneven length and difficulty. The first rate is that without the front end."""
    words = rng.integers(5, 40, files)
    without, *others = rng.poisson(np.outer(rates, words * rng.gamma(2, 0.5, files)))
    return words, without, {f"setting {number}": own for number, own in enumerate(others)}


def test_the_interval_holds_the_true_change():
    rng, held = np.random.default_rng(0), []
    for _ in range(500):
        words, without, errors = simulated(rng, [0.3, 0.2])
        _, low, high = pooled(errors["setting 0"] - without, words)
        held.append(low < -10 < high)
    assert 0.92 < np.mean(held) < 0.99


def test_the_best_of_many_useless_settings_is_not_named():
    rng = np.random.default_rng(0)
    assert np.mean([Trial(*simulated(rng, [0.2] * 9)).best is not None for _ in range(300)]) <= 0.03
    assert Trial([10, 10], [1, 1], {"agrees by chance": [0, 0]}).best is None


def test_the_expected_gain_is_not_inflated_by_the_choice():
    rng = np.random.default_rng(0)
    trials = [Trial(*simulated(rng, [0.4] + [0.15] * 8)) for _ in range(15)]
    truths = [np.mean([change.value for change in trial.change.values()]) for trial in trials]
    assert np.mean([trial.change[trial.best].value for trial in trials]) < np.mean(truths) - 1.5
    assert np.mean([trial.expected_change for trial in trials]) == pytest.approx(np.mean(truths), abs=0.7)


def hearing_by_level(audio, timed):
    """It loses a word of ten for every 2 dB of noise above -42 dBFS."""
    lost = int(np.clip((level_db(audio) + 42) // 2, 0, 10))
    return [Segment(0, 1, " ".join("ABCDEFGHIJ"[lost:]))]


@pytest.fixture
def trial(taer, tmp_path, monkeypatch):
    monkeypatch.setattr(recognition, "load_transcriber", lambda *_, **__: Transcriber(hearing_by_level))

    def run(gain, *flags):
        for number in range(8):
            write(tmp_path / f"in/{number}.wav", gain * hiss(8000, seed=number), subtype="FLOAT")
            write(tmp_path / f"in/{number}.txt", "A, b c d e f g h i j.")
        return taer("trial", tmp_path / "in", "--json", tmp_path / "t.json", *flags)

    return run


def test_trial_names_the_best_flags_and_what_it_left_out(trial, tmp_path):
    write(tmp_path / "in/untold.wav", hiss(800))
    write(tmp_path / "in/broken.wav", "<html>")
    write(tmp_path / "in/broken.txt", "words")
    (tmp_path / "in").chmod(0o700)
    status, printed = trial(1.1, "--max-attenuation", 3, 12)
    report = json.loads((tmp_path / "t.json").read_text())
    assert status == 1
    assert (tmp_path / "t.json").stat().st_mode & 0o777 == 0o600
    assert report["wer"] == 80
    assert len(report["settings"]) == 5
    assert report["settings"]["--max-attenuation 12"]["wer"] < report["settings"]["--max-attenuation 3"]["wer"]
    assert report["best"] == "--focus"  # it has no limit
    assert "Best: --focus" in printed
    assert [name.rpartition("/")[2] for name in report["left_out"]] == ["untold.wav", "broken.wav"]
    assert "untold.wav: it has no transcript" in printed


def test_trial_says_when_nothing_is_shown_to_help(trial):
    status, printed = trial(0.01, "--model", "taerband", "--max-attenuation", 6)
    assert status == 0
    assert "--model taerband --max-attenuation 6 | 0.0" in printed
    assert "No setting is shown to help" in printed


def test_trial_counts_bleed_in_no_row(taer, tmp_path, monkeypatch, clean):
    def halves(audio, timed):
        return [Segment(n, n + 1, "ab"[n]) for n, half in enumerate(np.split(audio, 2)) if level_db(half) > -55]

    monkeypatch.setattr(recognition, "load_transcriber", lambda *_, **__: Transcriber(halves))
    own = np.c_[np.pad(clean[:24000], (0, 40000)), np.pad(clean[-24000:], (40000, 0))]
    for name in "12":
        write(tmp_path / f"{name}.wav", own + 0.2 * own[:, ::-1])
        write(tmp_path / f"{name}.txt", "a b")
    flags = [tmp_path, "--model", "taerband", "--max-attenuation", 12]
    assert taer("trial", *flags)[1].count("| 0.0 ") == 2
    assert taer("trial", *flags, "--channels", "each")[1].count("| 100.0 ") == 2


@pytest.mark.parametrize(
    ("flags", "message"), [(["--max-attenuation", -1], "zero or more"), (["--text-column", 2], "is a folder")]
)
def test_trial_names_mistakes(trial, flags, message):
    status, printed = trial(1, *flags)
    assert status == 1
    assert message in printed


def test_the_benchmark_makes_each_condition_and_computes_no_cell_twice(tmp_path, monkeypatch, capsys, clean):
    heard = []
    recogniser = Transcriber(lambda audio, timed: heard.append(len(audio)) or [Segment(0, 1, "a b")])
    monkeypatch.setattr(remembered, "load_transcriber", lambda *_, **__: recogniser)
    monkeypatch.setattr(remembered, "CACHE", tmp_path / "heard.sqlite")
    for number in (1, 2):
        write(tmp_path / f"speech/{number}.wav", clean[8000 * number :][:16000])
        write(tmp_path / f"speech/{number}.txt", "a b c d")
    write(tmp_path / "noise/hiss.wav", hiss(48000))
    write(tmp_path / "rooms/room.wav", hiss(9600, 2) * np.geomspace(1, 1e-3, 9600)[:, None], 48000)
    folders = [str(tmp_path / "speech"), str(tmp_path / "noise"), "--rooms", str(tmp_path / "rooms")]
    for _ in range(2):
        benchmark.main([*folders, "--count", "2", "--seconds", "0", "2", "--recognisers", "scripted"])
        assert heard == [16000] * 2 * 2 * len(benchmark.CONDITIONS)
        assert capsys.readouterr().out.count("| 50.0 ") == 2 * len(benchmark.CONDITIONS)
        monkeypatch.setattr(benchmark, "enhance_for_asr", lambda *_, **__: pytest.fail("it was cleaned again"))
