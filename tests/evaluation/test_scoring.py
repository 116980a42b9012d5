import json
import re
from pathlib import Path

import numpy as np
import pytest

from taer_brain import ModelError
from taer_brain.audio.reading import load_mono
from taer_brain.evaluation import scoring
from taer_brain.evaluation.metrics import DNSMOS_METRICS, SIGNAL_METRICS, measure, raw_pesq
from taer_brain.evaluation.scoring import Item, Scorer
from tests.support import hiss, scripted, write


def test_identical_signals_get_each_metrics_top_score(clean):
    expected = {"wb_pesq": 4.644, "pesq": 4.5, "stoi": 1, "estoi": 1, "csig": 5, "cbak": 5, "covl": 5}
    assert measure(list(expected), clean, clean) == pytest.approx(expected, abs=1e-3)
    assert raw_pesq(1.6072) == pytest.approx(1.969, abs=1e-3)


def test_si_snr_keeps_the_means():
    reference = np.ones(100)
    assert measure(["si_snr"], 3 * reference + np.tile([0.3, -0.3], 50), reference)["si_snr"] == pytest.approx(20)


def test_dnsmos_needs_no_reference_and_prefers_clean_speech(clean, noisy):
    assert measure(["dnsmos"], clean, None)["dnsmos"] > measure(["dnsmos"], noisy, None)["dnsmos"] + 0.3


def test_the_four_dnsmos_scores_are_those_of_its_library(clean):
    from speechmos import dnsmos

    x = np.resize(clean, 150000) / 2 + hiss(150000) / 5
    theirs = dnsmos.run(x, 16000)
    expected = [theirs[key] for key in ("ovrl_mos", "sig_mos", "bak_mos", "p808_mos")]
    assert list(measure(DNSMOS_METRICS, x, None).values()) == pytest.approx(expected, abs=1e-4)


def test_sdr_and_lsd_match_other_implementations(clean):
    """The values are those of mir_eval's `bss_eval_sources`, and of the URGENT challenge's `lsd_metric`."""
    estimate = np.convolve(clean + 0.2 * hiss(len(clean)), [0.6, 0.3, 0.1])[: len(clean)]
    assert measure(["sdr", "lsd"], estimate, clean) == pytest.approx({"sdr": 20.5769, "lsd": 4.5731}, abs=1e-3)
    assert measure(["sdr"], estimate * 1e-9, clean)["sdr"] == pytest.approx(20.5769, abs=1e-3)
    assert measure(["sdr", "lsd"], estimate, estimate) == pytest.approx({"sdr": 100, "lsd": 0}, abs=1e-3)


OWN = """
from pathlib import Path
Path(__file__).with_suffix(".ran").touch()

def peak_error(estimate, reference):
    estimate -= reference
    return abs(estimate).max() if len(estimate) > 1000 else "too short"

def stoi(estimate, reference):
    return 1
"""


def test_a_users_function_is_a_metric(taer, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "my metrics.py", OWN)
    for name, samples in {"a": 4000, "b": 400}.items():
        write(tmp_path / f"clean/{name}.wav", hiss(samples), subtype="FLOAT")
        write(tmp_path / f"made/{name}.wav", hiss(samples) + 0.05, subtype="FLOAT")
    command = ["evaluate", "--estimate", "made", "--reference", "clean", "--jobs", 1, "--json", "r.json", "--metrics"]
    assert taer(*command, "my metrics.py:peak_error,si_snr")[0] == 0
    results = json.loads((tmp_path / "r.json").read_text())
    assert results["files"]["a"] == {"peak_error": pytest.approx(0.05), "si_snr": pytest.approx(0, abs=0.5)}
    assert [(own["id"], own["metric"]) for own in results["skipped"]] == [("b", "peak_error")]
    for wrong, message in {"my metrics.py:stoi": "taken", "my metrics.py:no": "no attribute", "x.py:f": "x.py"}.items():
        status, printed = taer(*command, wrong)
        assert (status, message in printed) == (1, True)


def test_a_metric_that_the_user_did_not_type_runs_only_with_trust(tmp_path):
    metric = f"{write(tmp_path / 'own.py', OWN)}:peak_error"
    with pytest.raises(ModelError, match="--trust"):
        Scorer([metric], typed=["stoi", "other.py:peak_error"])
    assert not (tmp_path / "own.ran").exists()
    assert Scorer([metric], trust=True).metrics == ["peak_error"]


@pytest.mark.parametrize(
    ("noise", "response", "expected"),
    [(0.02, [1], (4.7881, 4.6865, 4.1540)), (0.2, [0.6, 0.3, 0.1], (2.8727, 2.7437, 2.2037))],
)
def test_the_composite_ratings_match_another_implementation(clean, noise, response, expected):
    """The values are those of pysepm's `composite`."""
    estimate = np.convolve(clean + noise * hiss(len(clean)), response)[: len(clean)]
    assert tuple(measure(["csig", "cbak", "covl"], estimate, clean).values()) == pytest.approx(expected, abs=2e-3)


def test_a_report_plays_the_input_and_two_systems(taer, tmp_path):
    gains = {"noisy": 1, "baseline": 0.1, "estimate": 0.01, "reference": 0}
    for kind, gain in gains.items():
        for seed in range(2 if kind == "baseline" else 3):
            write(tmp_path / kind / f"{seed}.wav", hiss(8000, seed=seed) + gain * hiss(8000, seed=9), subtype="FLOAT")
    flags = [word for kind in gains for word in (f"--{kind}", tmp_path / kind)]
    outputs = ["--report", tmp_path / "r.html", "--json", tmp_path / "r.json"]
    assert taer("evaluate", *flags, *outputs, "--metrics", "si_snr", "--jobs", 1)[0] == 0
    systems = json.loads((tmp_path / "r.json").read_text())["systems"]
    assert [own["mean"]["si_snr"] for own in systems.values()] == pytest.approx([0, 20], abs=0.5)
    page = (tmp_path / "r.html").read_text()
    assert [page.count(f'aria-label="{kind}"') for kind in gains] == [3, 2, 3, 3]
    assert float(re.search(r"baseline</th><td>([+-][\d.]+)", page)[1]) == pytest.approx(20, abs=0.1)
    assert "Skipped for baseline" in page
    noisy, reference = (load_mono(tmp_path / f"r_files/0_{kind}.flac") for kind in ("noisy", "reference"))
    np.testing.assert_allclose(noisy - reference, hiss(8000, seed=9), atol=1e-4)


def test_what_cannot_be_scored_gives_a_reason(clean):
    names = [name for name in SIGNAL_METRICS if name not in DNSMOS_METRICS]
    assert set(measure(names, clean, 0 * clean).values()) == {"the reference is silent or missing"}
    assert measure(["wb_pesq"], 0 * clean, clean) == {"wb_pesq": "the estimate is silent"}
    short = measure(["wb_pesq", "stoi"], clean[8000:10000], clean[8000:10000])
    assert "0.25 s" in short["wb_pesq"]
    assert "0.4 s" in short["stoi"]


def test_a_crash_in_pesq_costs_that_score_alone(clean, noisy):
    bursts = hiss(16000 * 70) * np.tile(np.repeat([1, 1e-4], 8000), 70)
    items = [Item("crash", bursts + hiss(len(bursts), seed=1) / 100, bursts), Item("fine", noisy, clean)]
    crashed, fine = Scorer(["wb_pesq", "si_snr"], jobs=1).score(items)
    assert "crashed" in crashed.skipped["wb_pesq"]
    assert (list(crashed.values), list(fine.values)) == (["si_snr"], ["wb_pesq", "si_snr"])


def test_the_task_metric_is_the_challenges(monkeypatch, clean, noisy):
    heard = ["A B X D", "A B C D", "A B C D E", "Z", "A", ""]  # the estimate, then the reference
    monkeypatch.setattr(scoring, "load_transcriber", lambda *_, **__: scripted(heard))
    items = [Item(name, noisy, clean.copy(), "IGNORED") for name in ("one error", "too many", "no words")]
    one, many, empty = Scorer(["stoi", "wer", "task_metric"], "scripted", jobs=1).score(items)
    stoi = measure(["stoi"], noisy, clean)["stoi"]
    assert one.values == pytest.approx({"stoi": stoi, "wer": 0.25, "task_metric": (stoi + 0.75) / 2})
    assert many.values["wer"] == 1
    assert list(empty.skipped) == ["stoi", "wer", "task_metric"]


def test_wer_against_the_recognisers_own_text_ignores_case_and_punctuation(monkeypatch, clean):
    heard = scripted(["hello world it's me", "Hello, world. It's me.", "so", "..."])
    monkeypatch.setattr(scoring, "load_transcriber", lambda *_, **__: heard)
    same, no_words = Scorer(["wer"], "scripted").score(Item(name, clean, clean.copy()) for name in "ab")
    assert same.values == {"wer": 0}
    assert no_words.skipped == {"wer": "the recogniser hears no words in the reference"}


def test_evaluate_writes_json_csv_and_a_page(taer, tmp_path, clean, noisy):
    hostile = "=1+<img src=x onerror=alert(1)>"
    for name, estimate in (
        ("a good", (clean + noisy) / 2),
        (hostile, noisy),
        ("broken", "<html>"),
        ("short", hiss(99)),
    ):
        write(tmp_path / f"reference/{name}.flac", clean)
        write(tmp_path / f"estimate/{name}.wav", estimate)
    write(tmp_path / "reference/alone.wav", clean)
    outputs = ["--json", tmp_path / "r.json", "--csv", tmp_path / "r.csv", "--report", tmp_path / "r.html"]
    folders = ["--reference", tmp_path / "reference", "--estimate", tmp_path / "estimate"]
    assert taer("evaluate", *folders, "--metrics", "si_snr,stoi", "--jobs", 2, *outputs)[0] == 0

    results = json.loads((tmp_path / "r.json").read_text())
    assert results["files"]["a good"]["si_snr"] == pytest.approx(results["files"][hostile]["si_snr"] + 6, abs=0.2)
    assert results["mean"]["stoi"] == pytest.approx(np.mean([file["stoi"] for file in results["files"].values()]))
    assert results["ci95"]["si_snr"][0] < results["mean"]["si_snr"] < results["ci95"]["si_snr"][1]
    assert {entry["id"] for entry in results["skipped"]} == {"alone", "broken", "short"}
    assert f"'{hostile}" in (tmp_path / "r.csv").read_text()
    page = (tmp_path / "r.html").read_text()
    assert "<img src=x" not in page
    assert page.index("=1+&lt;img") < page.index("a good")
    assert Path(tmp_path / "r_files/0_estimate.flac").is_file()


def test_outputs_are_as_private_as_the_audio_and_a_users_files_stay(taer, tmp_path, clean):
    path = write(tmp_path / "a.wav", clean[:8000])
    path.chmod(0o600)
    command = ["evaluate", "--estimate", path, "--reference", path, "--metrics", "si_snr", "--jobs", 1]
    notes = write(tmp_path / "mine_files/notes.txt", "mine")
    assert "mine_files exists" in taer(*command, "--report", tmp_path / "mine.html")[1]
    outputs = ["--json", tmp_path / "r.json", "--csv", tmp_path / "r.csv", "--report", tmp_path / "r.html"]
    assert taer(*command, *outputs)[0] == 0
    written = [*outputs[1::2], tmp_path / "r_files/0_estimate.flac"]
    assert {file.stat().st_mode & 0o777 for file in written} == {0o600}
    notes = notes.rename(tmp_path / "r_files/notes.txt")
    assert taer(*command, *outputs)[0] == 0
    assert notes.read_text() == "mine"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--metrics", "pesk"], "choose from"),
        (["--metrics", ""], "is empty"),
        (["--metrics", "stoi"], "needs"),
        (["--asr-model", "openai/whisper-tiny"], "--asr-model serves"),
        (["--language", "de"], "--language serves"),
        (["--device", "cuda"], "--device serves"),
        (["--trust"], "--trust serves"),
    ],
)
def test_evaluate_names_mistakes(taer, tmp_path, clean, flags, message):
    status, printed = taer("evaluate", "--estimate", write(tmp_path / "a.wav", clean), *flags)
    assert status == 1
    assert message in printed
