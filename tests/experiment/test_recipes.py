import csv
import json
import os
import re
import runpy
import shutil
import socket
import subprocess
import sys

import numpy as np
import pytest
import soundfile as sf
import torch

from taer_brain import TaErEnhancer, run_recipe
from taer_brain.corpora import demo
from taer_brain.corpora.heard import splits_of
from taer_brain.corpora.simulator import simulate
from taer_brain.runtime import enhance
from tests.support import ROOT, error_db, hiss, save_model, write

BRIEF = "--max_steps 1 --order 1 --batch_size 2 --segment_seconds 0.3 --jobs 1".split()
NO_ASR = ["--asr_model", "none"]


def run(corpus, model, output, *flags):
    run_recipe(corpus, [f"hparams/{model}.yaml", "--output_folder", *map(str, (output, *flags))])
    path = output / "results.json"
    return json.loads(path.read_text()) if path.exists() else None


@pytest.fixture(scope="module")
def ambisonic(sources, tmp_path_factory):
    folder = tmp_path_factory.mktemp("l3das") / "snr=5 {x}"
    simulate(sources / "speech", sources / "noise", folder, (2, 1, 2), rt60=(0.15, 0.2), snr_db=(6, 16))
    return folder


@pytest.mark.usefixtures("wav2vec2")
def test_l3das22_end_to_end(ambisonic, tmp_path, monkeypatch):
    script = ROOT / "recipes/L3DAS22/train.py"
    flags = ["--data_folder", str(ambisonic), "--output_folder", str(tmp_path), "--submission", *BRIEF]
    monkeypatch.setattr(sys, "argv", [str(script), str(ROOT / "hparams/taer.yaml"), *flags])
    runpy.run_path(script, run_name="__main__")

    results = json.loads((tmp_path / "results.json").read_text())
    for means in (results["mean"], results["unprocessed"]):
        assert list(means) == ["stoi", "wer", "task_metric"]
        assert means["task_metric"] == pytest.approx((means["stoi"] + 1 - means["wer"]) / 2)
        assert all(0 <= value <= 1 for value in means.values())
    assert (results["files_scored"], results["files_skipped"]) == (2, 0)
    assert results["model"] == {"name": "TaEr", "order": 1, "channels": 8, "causal": False, "test_order": None}
    name = next(csv.DictReader((tmp_path / "results.csv").read_text().splitlines()))["id"]
    x = np.hstack([sf.read(next(ambisonic.rglob(f"{name}_{microphone}.wav")))[0] for microphone in "AB"])
    expected = TaErEnhancer.from_hparams(tmp_path / "model").enhance_batch(torch.from_numpy(x)[None])[0]
    np.testing.assert_allclose(np.load(tmp_path / f"submission/{name}.npy"), expected, atol=1e-5)
    np.testing.assert_allclose(sf.read(tmp_path / f"examples/enhanced/{name}.wav")[0], expected, atol=1e-5)
    card = (tmp_path / "model/README.md").read_text()
    assert "task_metric" in card
    assert str(tmp_path) not in card


def test_a_loaded_models_settings_win_and_a_blind_set_is_enhanced(ambisonic, tmp_path):
    shutil.copytree(ambisonic / "L3DAS22_Task1_test/data", tmp_path / "blind/L3DAS22_Task1_test/data")
    save_model(tmp_path / "model", channels=4)
    flags = ["--test_only", "--pretrained", tmp_path / "model", "--data_folder", tmp_path / "blind"]
    with pytest.raises(SystemExit, match="--submission"):
        run("l3das22", "taer", tmp_path / "run", *flags)
    assert run("l3das22", "taer", tmp_path / "run", *flags, "--submission") is None
    assert [file.suffix for file in (tmp_path / "run/submission").iterdir()] == [".npy", ".npy"]


@pytest.mark.parametrize(("flags", "loop"), [([], {"channels": 8}), (["--channels", 4], {"channels": 4})])
def test_a_mono_model_is_scored_through_the_array_loop_with_the_lead_of_another_split(ambisonic, tmp_path, flags, loop):
    data = shutil.copytree(ambisonic, tmp_path / "data")
    for label in data.glob("*/labels/*.wav"):  # so that the targets lead by 12 ms in dev, and 10 ms in the test
        dry, lead = sf.read(label)[0], 192 if "dev" in label.parts[-3] else 160
        for number, microphone in enumerate("AB"):
            heard = np.roll(dry, lead)[:, None] * [0.5, 0.2, 0.1, 0.3] + 0.3 * hiss(len(dry), 4, seed=number)
            write(label.parents[1] / f"data/{label.stem}_{microphone}.wav", heard)
    pretrained = ["--test_only", "--pretrained", "taerband-dry", "--data_folder", data, "--jobs", 1]
    results = run("l3das22", "taer", tmp_path / "run", *pretrained, *NO_ASR, *flags)
    assert (results["array_loop"], results["lead_ms"], results["heard"]) == (loop, 12, [])
    assert results["mean"]["stoi"] > results["unprocessed"]["stoi"] + 0.1
    file = next(tmp_path.glob("run/examples/enhanced/*"))
    x = np.hstack([sf.read(next(data.rglob(f"{file.stem}_{microphone}.wav")))[0] for microphone in "AB"])
    expected = enhance(x[:, : loop["channels"]], model="taerband-dry", channels="beamform", second_pass=True)
    assert error_db(sf.read(file)[0][:-192], expected[192:]) < -40


def test_a_split_that_the_weights_have_heard_is_marked_also_after_tuning(ambisonic, tmp_path, capsys):
    data = shutil.copytree(ambisonic, tmp_path / "data", ignore=shutil.ignore_patterns("*_test", "SIMULATED.txt"))
    results = run("l3das22", "taerband", tmp_path / "run", "--data_folder", data, "--init", "taerband", *BRIEF, *NO_ASR)
    assert (results["heard"], results["init"]) == (["dev-clean"], "taerband")
    assert "enhanced (trained on the speakers of dev-clean)" in capsys.readouterr().err
    flags = ["--data_folder", data, "--test_only", "--jobs", 1, *NO_ASR, "--pretrained"]
    assert run("l3das22", "taerband", tmp_path / "again", *flags, tmp_path / "run/model")["heard"] == ["dev-clean"]
    assert splits_of(["007_1272-128104-0000", "1089-134686-0000"]) == {"dev-clean"}
    assert not splits_of(["1089-134686-0000", "john-01-00003"])


@pytest.mark.parametrize("filter_and_sum", [False, True])
def test_a_head_start_is_as_good_as_the_mono_model(ambisonic, tmp_path, filter_and_sum):
    flags = ["--data_folder", ambisonic, "--init", "taerband", "--filter_and_sum", filter_and_sum, "--lr", 1e-9]
    results = run("l3das22", "taerband", tmp_path, *flags, *BRIEF, *NO_ASR, "--wiener")
    assert list(results["systems"]["wiener"]["mean"]) == ["stoi"]
    x = torch.from_numpy(hiss(1, 4000, 8))
    mono = TaErEnhancer.from_hparams("taerband").enhance_batch(x[..., 0], order=1)
    torch.testing.assert_close(TaErEnhancer.from_hparams(tmp_path / "model").enhance_batch(x), mono, atol=1e-4, rtol=0)


@pytest.mark.parametrize(
    ("corpus", "flags", "files", "rows"),
    [
        ("WSJ0", [], 12, ["unprocessed"]),
        ("DNS", [], 4, ["unprocessed"]),
        ("VoiceBank", [], 4, ["unprocessed"]),
        (
            "SpatialLibriSpeech",
            ["--array", "line", "--rt60_range", "0.1,0.2", "--test_mixtures", 1, "--train_rooms", 1],
            1,
            ["unprocessed", "oracle_frame_mvdr", "oracle_mvdr", "oracle_mwf"],
        ),
    ],
)
def test_each_demo_runs_and_says_that_it_is_one(tmp_path, monkeypatch, corpus, flags, files, rows):
    script = ROOT / "recipes" / corpus / "train.py"
    flags = ["--output_folder", tmp_path, "--max_steps", 1, "--width", 8, "--jobs", 1, "--metrics", "si_snr", *flags]
    monkeypatch.setattr(sys, "argv", [str(word) for word in (script, "hparams/masknet.yaml", *flags)])
    runpy.run_path(script, run_name="__main__")
    results = json.loads((tmp_path / "results.json").read_text())
    assert (results["files_scored"], list(results["systems"])) == (files, rows)
    assert results["model"]["causal"] == (corpus != "VoiceBank")
    assert "DEMO CORPUS" in results["notes"][0]
    assert not results["paper"]
    if corpus == "WSJ0":
        assert results["groups"]["Set-A babble 5 dB"]["unprocessed"]["mean"]["si_snr"] == pytest.approx(5, abs=0.5)
    if corpus == "SpatialLibriSpeech":
        assert results["systems"]["oracle_mwf"]["mean"]["si_snr"] > results["unprocessed"]["si_snr"] + 5


@pytest.mark.parametrize(("flags", "preset"), [([], "paper"), (["--preset", "ours"], "ours")])
def test_a_real_corpus_gets_the_papers_row_and_the_results_name_the_preset(tmp_path, capsys, flags, preset):
    demo.voicebank(tmp_path / "data")
    flags = [*flags, "--data_folder", tmp_path / "data", "--metrics", "wb_pesq", *BRIEF]
    results = run("voicebank", "taerlite", tmp_path / "run", *flags)
    assert re.search(
        r"enhanced .*\n.*\n.*paper's unprocessed +\| 1.970.*\n.*TaErLite +\| 2.780", capsys.readouterr().err
    )
    assert results["paper"]["TaEr"]["wb_pesq"] == 3.07
    assert (results["preset"], results["preset_changes"]) == (preset, ["batch_size", "segment_seconds"])
    assert "2.780" not in (tmp_path / "run/model/README.md").read_text()


def test_a_file_that_pesq_refuses_is_counted(tmp_path):
    demo.voicebank(tmp_path / "data")
    for kind in ("clean", "noisy"):
        write(tmp_path / f"data/{kind}_testset_wav/p232_099.wav", hiss(1000))
    flags = [
        "--test_only",
        "--pretrained",
        "taerband",
        "--data_folder",
        tmp_path / "data",
        "--metrics",
        "wb_pesq,si_snr",
    ]
    results = run("voicebank", "taer", tmp_path / "run", *flags, "--jobs", 1)
    assert results["count"] == {"wb_pesq": 4, "si_snr": 5}
    assert results["skipped"][0]["id"] == "p232_099"
    assert results["mean"]["wb_pesq"] > results["unprocessed"]["wb_pesq"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--ordre", 2], "did you mean --order"),
        (["--data", "x"], "no flag --data"),
        (["--causal", "maybe"], "True or False"),
        (["--batch_size", 0], "above zero"),
        (["--test_only"], "no trained model"),
        (["--pretrained", "taerband"], "--init"),
        (["--precision", "fp16", "--device", "cpu"], "needs a GPU"),
        (["--asr_model", "EMPTY"], "--asr_model none"),
    ],
)
def test_mistakes_stop_the_run_before_training(ambisonic, tmp_path, flags, message):
    flags = [tmp_path if flag == "EMPTY" else flag for flag in flags]
    with pytest.raises(SystemExit, match=message):
        run("l3das22", "taerlite", tmp_path / "run", "--data_folder", ambisonic, *flags)
    assert not (tmp_path / "run/save").exists()


def test_without_a_network_the_recogniser_fails_at_once_with_the_remedy(ambisonic, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        closed = f"http://127.0.0.1:{server.getsockname()[1]}"
    environment = os.environ | {"HF_ENDPOINT": closed, "HF_HUB_CACHE": str(tmp_path / "hub"), "NO_PROXY": "127.0.0.1"}
    flags = ["--data_folder", ambisonic, "--output_folder", tmp_path / "run", *BRIEF]
    command = [sys.executable, ROOT / "recipes/L3DAS22/train.py", "hparams/taerband.yaml", *flags]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300, check=False)
    assert done.returncode == 1
    assert "--asr_model none" in done.stderr
    assert "Retrying" not in done.stderr
