import json
import os

import numpy as np
import pytest
import soundfile as sf
from scipy import stats

from taer_brain.audio.reading import load, resample
from taer_brain.evaluation import figures
from taer_brain.runtime import enhance
from tests.support import ROOT, TAER, save_model, shell, write


def test_info_describes_a_model_file_with_flags(taer):
    status, printed = taer("info", ROOT / "hparams/taer.yaml", "--order", 1, "--activation", "elu")
    assert status == 0
    for fact in ("TaEr, order 1", "(3.5", "177 frame(s)", "137 in each order", "20 ms", "MAC/s"):
        assert fact in printed


def test_compare_is_students_paired_test(taer, tmp_path):
    first, second = [1.0, 2.0, 4.0, 3.0], [1.5, 2.1, 4.9, 3.2]
    for name, values in (("a", first), ("b", [*second, 9.0])):
        files = {f"file{number}": {"si_snr": value, "wer": value} for number, value in enumerate(values)}
        write(tmp_path / f"{name}.json", json.dumps({"mean": {"si_snr": 0, "wer": 0}, "files": files}))
    assert taer("compare", tmp_path / "a.json", tmp_path / "b.json", "--json", tmp_path / "t.json")[0] == 0
    tests = json.loads((tmp_path / "t.json").read_text())["comparisons"][0]["tests"]
    for metric, side in (("si_snr", "greater"), ("wer", "less")):
        assert tests[metric]["p_better"] == pytest.approx(stats.ttest_rel(second, first, alternative=side).pvalue)
    assert taer("compare", tmp_path / "a.json", tmp_path / "a.json", "--json", tmp_path / "t.json")[0] == 0
    assert json.loads((tmp_path / "t.json").read_text())["comparisons"][0]["tests"]["wer"]["p_two_sided"] == 1


def test_compare_opens_the_results_of_both_releases_and_refuses_later_ones(taer, tmp_path):
    first, second = (ROOT / f"tests/evaluation/stored/{name}_release.json" for name in ("first", "second"))
    assert taer("compare", first, second, "--json", tmp_path / "t.json")[0] == 0
    test = json.loads((tmp_path / "t.json").read_text())["comparisons"][0]["tests"]["si_snr"]
    assert (test["files"], test["difference"]) == (3, pytest.approx(20, abs=0.3))
    later = write(tmp_path / "later.json", json.dumps(json.loads(second.read_text()) | {"format_version": 99}))
    status, printed = taer("compare", first, later)
    assert status == 1
    assert "later.json has format_version 99" in printed


def test_compare_warns_of_wers_that_were_counted_differently(taer, tmp_path):
    results = {"mean": {"wer": 0}, "files": {"a": {"wer": 0}, "b": {"wer": 1}}, "wer_reference": "transcripts"}
    old = write(tmp_path / "old.json", json.dumps(results))
    for normaliser in ("plain", "whisper"):
        new = write(tmp_path / "new.json", json.dumps(results | {"wer_normaliser": normaliser}))
        assert ("score both again" in taer("compare", old, new)[1]) == (normaliser == "whisper")


def test_a_name_outside_the_locale_is_printed(tmp_path):
    results = write(tmp_path / "é.json", json.dumps({"mean": {"wer": 0}, "files": {"a": {"wer": 0}, "b": {"wer": 1}}}))
    assert rb"\xe9.json" in shell(*TAER, "compare", results, results, env=os.environ | {"PYTHONIOENCODING": "ascii"})


@pytest.mark.parametrize("kind", ["spectrogram", "terms"])
def test_plot_draws_a_file(taer, tmp_path, noisy, kind):
    assert taer("plot", kind, write(tmp_path / "in.wav", noisy), "-o", tmp_path / "plot.png")[0] == 0
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_plot_shows_each_channel_as_enhance_gives_it(taer, tmp_path, monkeypatch, noisy):
    drawn = {}
    monkeypatch.setattr(figures, "save_spectrograms", lambda _, pictures, __: drawn.update(pictures))
    path = write(tmp_path / "in.wav", resample(np.c_[noisy, noisy[::-1]][:24000], 16000, 48000), 48000, "FLOAT")
    assert taer("plot", "spectrogram", path, "-o", tmp_path / "p.png")[0] == 0
    assert taer("enhance", path, "-o", tmp_path / "out.wav")[0] == 0
    for title, file in {"Input": path, "Enhanced": tmp_path / "out.wav"}.items():
        for channel, x in enumerate(sf.read(file)[0].T):
            expected = figures.magnitudes(x, 480)[:, :150]
            np.testing.assert_allclose(drawn[f"{title}, channel {channel}"].peaks, expected, atol=1e-4)
    drawn.clear()
    assert taer("plot", "terms", path, "--channel", 1, "-o", tmp_path / "p.png")[0] == 0
    expected = figures.magnitudes(enhance(load(path)[:, 1]))[:, :150]
    np.testing.assert_allclose(drawn["Enhanced"].peaks, expected, atol=2e-3)


def test_plot_orders_cuts_one_model_or_takes_one_per_order(taer, tmp_path, clean, noisy):
    write(tmp_path / "noisy/a.wav", noisy)
    write(tmp_path / "clean/a.flac", clean)

    def analyse(*more):
        folders = ["--noisy", tmp_path / "noisy", "--clean", tmp_path / "clean"]
        assert taer("plot", "orders", *folders, "-o", tmp_path / "p.svg", "--json", tmp_path / "p.json", *more)[0] == 0
        return json.loads((tmp_path / "p.json").read_text())

    found = analyse()
    assert list(found["remainder"]) == ["0-1", "1-2", "2-3"]
    assert sum(found["error"]["3"]) < sum(found["error"]["0"])
    for order in (0, 2):
        save_model(tmp_path / f"q{order}", order=order)
    assert list(analyse("--model", tmp_path / "q2", tmp_path / "q0")["remainder"]) == ["0-2"]
