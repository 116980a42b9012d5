"""`release/` holds release 0.1's model files, the dotted names in all its YAML files, and a run killed under it."""

import pydoc
import shutil
from pathlib import Path

import pytest
import torch

import taer_brain
from taer_brain import TaErBrain, TaErEnhancer, models, run_recipe, runtime
from taer_brain.corpora import demo, voicebank
from taer_brain.training.config import load_settings
from tests.support import TINY, logged

RELEASE = Path(__file__).parent / "release"
KILLED = "--order 1 --width 4 --full_width 4 --causal True --batch_size 3 --segment_seconds 0.3 --number_of_epochs 2"
BRIEF = "--metrics si_snr --jobs 1".split()


def test_its_names_are_still_there():
    public = {
        taer_brain: "AudioWarning FrontEnd InputError ModelError TaErBrain TaErEnhancer TaErError "
        "enhance_for_asr run_recipe",
        models: "Start State TaEr TaErBand TaErLite TaylorNet",
        runtime: "Stream enhance enhance_file enhance_for_asr load_model",
    }
    for module, names in public.items():
        assert set(names.split()) <= {name for name in module.__all__ if callable(getattr(module, name))}
    assert [name for name in (RELEASE / "names.txt").read_text().split() if not callable(pydoc.locate(name))] == []


@pytest.mark.parametrize("name", ["taer", "taerlite", "taerband"])
def test_a_copy_of_its_model_file_trains(tmp_path, name):
    flags = "--order 1 --max_steps 1 --batch_size 1 --segment_seconds 0.2 --valid_mixtures 1 --clip_seconds 1".split()
    with taer_brain.load_experiment(
        "dns", [f"{RELEASE}/hparams/{name}.yaml", "--output_folder", str(tmp_path), *flags]
    ) as run:
        datasets = run.prepare()
        brain = TaErBrain(run.hparams["modules"], None, run.hparams, checkpointer=run.hparams["checkpointer"])
        brain.fit(run.hparams["epoch_counter"], datasets["train"], datasets["valid"])
    assert brain.optimizer_step == 1
    assert "mask_orders" not in (tmp_path / "model/hyperparams.yaml").read_text()
    assert type(TaErEnhancer.from_hparams(tmp_path / "model").mods.enhance_model).__name__.lower() == name


@pytest.mark.parametrize("model_file", ["taerband", RELEASE / "hparams/taerband.yaml"])
def test_the_positional_brain(tmp_path, model_file):
    class Own(TaErBrain):
        def compute_objectives(self, predictions, batch, stage):
            _, target, _ = batch.to(self.device)
            return (predictions.waveform(target.shape[1]) - target).abs().mean()

    demo.voicebank(tmp_path / "data")
    corpus = voicebank.prepare(data_folder=tmp_path / "data", channels=1, test_only=False, cache_folder=tmp_path)
    flags = {key: str(value) for key, value in (TINY | {"max_steps": 2, "segment_seconds": 0.2}).items()}
    hparams = load_settings("voicebank", str(model_file), flags).instantiate() | {"output_folder": tmp_path / "run"}
    best = []
    Own(hparams, {"device": "cpu"}, lambda progress: best.append(progress.best_loss)).fit_examples(
        corpus.train, corpus.valid
    )
    assert best == pytest.approx(logged(tmp_path / "run", "valid loss"), rel=1e-3)
    assert len(list(tmp_path.glob("run/save/CKPT*"))) == 1


@pytest.mark.parametrize("model_file", ["hparams/taerband.yaml", RELEASE / "hparams/taerband.yaml"])
def test_its_killed_run_ends_where_its_unbroken_run_did(tmp_path, model_file):
    shutil.copytree(RELEASE / "killed", tmp_path / "save")
    arguments = [str(model_file), "--output_folder", str(tmp_path), *KILLED.split(), *BRIEF]
    with pytest.raises(SystemExit, match=r"lr was 0\.05"):
        run_recipe("voicebank", [*arguments, "--lr", "0.01"])
    run_recipe("voicebank", [*arguments, "--lr", "0.05"])
    assert logged(tmp_path, "steps") == [8]
    assert logged(tmp_path, "lr") == [0.0125]
    assert logged(tmp_path, "train loss") == pytest.approx([1.10475], abs=3e-4)
    assert logged(tmp_path, "valid loss") == pytest.approx([0.96446], abs=3e-4)


def test_a_damaged_checkpoint_is_refused(tmp_path):
    (weights,) = shutil.copytree(RELEASE / "killed", tmp_path / "save").glob("*/model.ckpt")
    content = torch.load(weights)["zero_order.full_in.weight"].numpy().tobytes()
    weights.write_bytes(weights.read_bytes().replace(content, bytes(len(content))))
    with pytest.raises(SystemExit, match="checksums"):
        run_recipe("voicebank", ["hparams/taerband.yaml", "--output_folder", str(tmp_path), *BRIEF])
