"""What earlier releases wrote: model files, the settings of runs, and a run that was killed under the first."""

import shutil
from pathlib import Path

import pytest
import torch

from taer_brain import TaErEnhancer, run_recipe
from taer_brain.corpora import demo
from taer_brain.experiment.flags import split_flags
from taer_brain.experiment.older import complete_checkpoints
from taer_brain.experiment.resolving import load_settings
from taer_brain.experiment.start import resolve
from tests.support import logged, write

FIRST, SECOND = Path(__file__).parent / "release1", Path(__file__).parent / "release2"
KILLED = "--order 1 --width 4 --full_width 4 --causal True --batch_size 3 --segment_seconds 0.3 --number_of_epochs 2"
BRIEF = "--metrics si_snr --jobs 1".split()


@pytest.mark.parametrize("file", sorted(Path(__file__).parent.glob("release?/hparams/*")), ids=lambda file: file.stem)
def test_a_copy_of_an_earlier_model_file_trains(tmp_path, file):
    flags = "--order 1 --max_steps 1 --batch_size 1 --segment_seconds 0.2 --examples 0".split()
    run_recipe("voicebank", [str(file), "--output_folder", str(tmp_path), *flags, *BRIEF])
    assert logged(tmp_path, "steps") == [1]
    assert "mask_orders: true" not in (tmp_path / "model/hyperparams.yaml").read_text()
    assert type(TaErEnhancer.from_hparams(tmp_path / "model").mods.enhance_model).__name__.lower() == file.stem


@pytest.mark.parametrize("model_file", ["hparams/taerband.yaml", FIRST / "hparams/taerband.yaml"])
def test_a_killed_run_of_the_first_ends_where_its_unbroken_run_did(tmp_path, monkeypatch, model_file):
    monkeypatch.setattr(demo, "PAIRS_NOISE_GAIN", 1)  # the demo corpus that its folder held
    shutil.copytree(FIRST / "killed", tmp_path / "save")
    arguments = [str(model_file), "--output_folder", str(tmp_path), *KILLED.split(), *BRIEF]
    with pytest.raises(SystemExit, match=r"lr was 0\.05"):
        run_recipe("voicebank", [*arguments, "--lr", "0.01"])
    run_recipe("voicebank", [*arguments, "--lr", "0.05"])
    assert logged(tmp_path, "steps") == [8]
    assert logged(tmp_path, "lr") == [0.0125]
    assert logged(tmp_path, "train loss") == pytest.approx([1.10475], abs=3e-4)
    assert logged(tmp_path, "valid loss") == pytest.approx([0.96446], abs=3e-4)


def test_the_two_optimisers_of_the_first_become_one_with_the_same_averages(tmp_path):
    (checkpoint,) = shutil.copytree(FIRST / "killed", tmp_path / "save").glob("CKPT*")
    h = load_settings("voicebank", "taerband", split_flags(KILLED.split())).instantiate()
    complete_checkpoints(tmp_path / "save", h["model"], h["opt_class"], keep_rate=False)

    def averages(*names):
        states = [state for name in names for state in torch.load(checkpoint / f"{name}.ckpt")["state"].values()]
        return sorted(state.get("momentum_buffer", state.get("exp_avg")).flatten().tolist() for state in states)

    assert averages("optimizer") == averages("optimizer0", "optimizer1")


def resumed(name, folder, corpus, model_file, flags="", release=SECOND):
    """The settings with which a run of an earlier release would go on."""
    shutil.copytree(release / name, folder)
    write(folder / "save/CKPT+000002/CKPT.yaml", "")
    return resolve(corpus, model_file, split_flags(flags.split()) | {"output_folder": str(folder)}, False)[0]


@pytest.mark.parametrize("own_file", [False, True])
def test_a_run_that_relied_on_the_former_preset_keeps_it(tmp_path, own_file):
    file = str(tmp_path / "run/hyperparams.yaml") if own_file else "taer"
    h = resumed("taer", tmp_path / "run", "dns", file, "--data_folder real --order 1").resolved
    assert [h[key] for key in ("preset", "lr", "schedule", "muon")] == ["ours", 0.002, "decay", True]
    assert h["loss"].tag.endswith("ListeningLoss")
    assert h["model"].value["mask_orders"]
    assert not h["model"].value.get("phase_input")


@pytest.mark.parametrize("own_file", [False, True])
def test_a_run_on_calls_needs_no_brain_of_its_own_and_keeps_its_shares(tmp_path, own_file):
    file = str(tmp_path / "run/hyperparams.yaml") if own_file else None
    h = resumed("calls", tmp_path / "run", "calls", file, "--init gone").instantiate()
    assert (h["brain_class"], h["song_share"], h["width"]) == (None, 0.2, 4)


@pytest.mark.parametrize("own_file", [False, True])
@pytest.mark.parametrize("brain", ["call_brain.CallBrain", "replay.ReplayBrain"])
def test_a_run_that_names_a_former_brain_resumes(tmp_path, brain, own_file):
    third = shutil.copytree(SECOND.with_name("release3"), tmp_path / "third")
    for file in third.glob("calls/**/*.yaml"):
        file.write_text(file.read_text().replace("call_brain.CallBrain", brain))
    file = str(tmp_path / "run/hyperparams.yaml") if own_file else None
    flags = "" if own_file else f"--brain_class !name:taer_brain.training.{brain}"
    h = resumed("calls", tmp_path / "run", "calls", file, flags, third).instantiate()
    assert (h["brain_class"], h["cuda_graph"], h["width"]) == (None, brain == "replay.ReplayBrain", 4)


def test_a_run_that_tuned_another_class_under_the_default_file_keeps_both(tmp_path):
    h = resumed("tuned", tmp_path / "run", "folders", None, "--init gone --snr_weight 0.012").instantiate()
    assert (type(h["model"]).__name__, h["model"].order, h["lr"]) == ("TaErLite", 1, 0.006)


def test_a_folder_with_only_the_results_of_an_earlier_test_is_still_ours(tmp_path):
    write(tmp_path / "log.txt", "2026-01-01 10:00:00,000 taer_brain.training.run.testing INFO 4 files scored\n")
    run_recipe(
        "voicebank", ["taer", "--output_folder", str(tmp_path), "--test_only", "--pretrained", "taerband", *BRIEF]
    )
    assert (tmp_path / "results.json").exists()


def test_a_damaged_checkpoint_is_refused(tmp_path):
    (weights,) = shutil.copytree(FIRST / "killed", tmp_path / "save").glob("*/model.ckpt")
    content = torch.load(weights)["zero_order.full_in.weight"].numpy().tobytes()
    weights.write_bytes(weights.read_bytes().replace(content, bytes(len(content))))
    with pytest.raises(SystemExit, match="checksums"):
        run_recipe("voicebank", ["hparams/taerband.yaml", "--output_folder", str(tmp_path), *BRIEF])
