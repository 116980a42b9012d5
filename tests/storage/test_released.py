"""`format1/` holds what the first release wrote: a tiny run, its graph, and its output for `hiss(1600)`."""

import lzma
import shutil
from pathlib import Path

import numpy as np
import torch

from taer_brain import TaErEnhancer, run_recipe
from taer_brain.runtime import enhance, load_model
from tests.support import hiss

STORED = Path(__file__).parent / "format1"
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
    run_recipe("dns", ["hparams/taerband.yaml", "--output_folder", str(tmp_path), *flags])
    assert (tmp_path / "train_log.txt").read_text().startswith("epoch: 3, steps: 3,")
    assert "perceptual_weight: 0.04" in (tmp_path / "hyperparams.yaml").read_text()
