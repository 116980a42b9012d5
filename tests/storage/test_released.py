"""`format1/` to `format3/` hold a tiny run of each release. The first two have its output for `hiss(1600)`."""

import lzma
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

from taer_brain import TaErEnhancer, run_recipe
from taer_brain.evaluation.results import read_results
from taer_brain.runtime import enhance, load_model
from tests.support import hiss, logged

STORED = Path(__file__).parent / "format1"
SECOND = Path(__file__).parent / "format2"
THIRD = Path(__file__).parent / "format3"
FLAGS = "--order 1 --width 4 --full_width 4 --train_mixtures 2 --batch_size 2 --segment_seconds 0.3 --lr 0.5"


def test_a_model_folder_and_a_graph_give_the_same_output(tmp_path):
    x, expected = hiss(1600), np.load(STORED / "output.npy")
    enhancer = TaErEnhancer.from_hparams(STORED / "model")
    np.testing.assert_allclose(enhancer.enhance_batch(torch.from_numpy(x)[None])[0], expected, atol=1e-5)
    graph = tmp_path / "graph.onnx"
    graph.write_bytes(lzma.decompress((STORED / "graph.onnx.xz").read_bytes()))
    np.testing.assert_allclose(enhance(x, model=load_model(graph)), expected, atol=1e-5)


def test_a_run_resumes_with_the_defaults_that_it_began_with(tmp_path):
    record = shutil.copytree(STORED / "save", tmp_path / "save") / "settings.yaml"
    record.write_text(record.read_text().replace("max_steps: 2", "max_steps: 3"))  # so that a step is left
    flags = f"{FLAGS} --max_steps 3 --metrics si_snr --jobs 1".split()
    shutil.copytree(STORED / "model", tmp_path / "model")
    for file in (*tmp_path.glob("save/CKPT*/CKPT.yaml"), *tmp_path.glob("save/CKPT*/progress.ckpt")):
        file.write_text(re.sub(r"loss: .*", "loss: 0.0", file.read_text()))  # on mixtures that we no longer draw
    run_recipe("dns", ["hparams/taerband.yaml", "--output_folder", str(tmp_path), *flags])
    assert (tmp_path / "train_log.txt").read_text().startswith("epoch: 3, steps: 3,")
    assert "Validation loss" in (tmp_path / "model/README.new.md").read_text()
    assert "perceptual_weight: 0.04" in (tmp_path / "hyperparams.yaml").read_text()


def test_a_model_folder_and_results_of_the_second_release_open():
    enhanced = TaErEnhancer.from_hparams(SECOND / "model").enhance_batch(torch.from_numpy(hiss(1, 1600)))
    np.testing.assert_allclose(enhanced[0], np.load(SECOND / "output.npy"), atol=1e-5)
    assert [list(scores) for scores in read_results(SECOND / "results.json").files.values()] == [["si_snr"]] * 4


@pytest.mark.parametrize("own_file", [False, True])
@pytest.mark.parametrize(("folder", "flags", "lr"), [(SECOND, "--causal True --lr 0.05", 0.05), (THIRD, "", 0.006)])
def test_a_run_of_a_later_release_resumes_again_and_again(tmp_path, own_file, folder, flags, lr):
    run = shutil.copytree(folder, tmp_path / "run")
    command = f"hparams/taerband.yaml --order 1 --width 4 --full_width 4 --batch_size 2 {flags}"
    command += f" --segment_seconds 0.3 --metrics si_snr --jobs 1 --output_folder {run}"
    arguments = [str(run / "hyperparams.yaml")] if own_file else command.split()
    for steps in ("3", "4"):
        run_recipe("voicebank", [*arguments, "--max_steps", steps])
    assert logged(run, "steps") == [3, 4]
    with pytest.raises(SystemExit, match=f"lr was {lr}"):
        run_recipe("voicebank", [*arguments, "--lr", "0.01"])
