from contextlib import nullcontext

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from taer_brain import TaErBrain, run_recipe
from taer_brain.training import replay

FLAGS = "--batch_size 2 --segment_seconds 0.2 --longest_scene_seconds 1 --valid_scenes 1 --valid_scene_seconds 1"
FLAGS += " --hparams taerlite --preset ours --order 1 --cut_share 0.5 --unmute_share 0.5 --waiting_share 0.3"


class Tape(TorchDispatchMode):
    """A CUDA graph for a CPU: it repeats the operations on the very tensors that they first read and wrote."""

    def __init__(self):
        super().__init__()
        self.steps, self.replays = [], 0

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        assert operation is not torch.ops.aten._local_scalar_dense.default, "a graph cannot wait for a value"
        results = operation(*args, **(kwargs or {}))
        if not operation.is_view and torch.Tag.inplace_view not in operation.tags:
            self.steps.append((operation, args, kwargs or {}, results))
        return results

    @torch.no_grad()
    def replay(self):
        self.replays += 1
        for operation, args, kwargs, results in self.steps:
            for recorded, fresh in zip(tree_leaves(results), tree_leaves(operation(*args, **kwargs)), strict=True):
                if recorded is not None:
                    recorded.copy_(fresh.reshape_as(recorded))


@pytest.fixture
def train(taer, sources, tmp_path):
    def run(output, *flags):
        folders = ["--speech", sources / "speech", "--noise", sources / "noise", "-o", tmp_path / output]
        return taer("train", "--calls", *folders, *FLAGS.split(), "--cache_folder", sources / "calls_cache", *flags)

    return run


def test_replayed_steps_give_the_weights_of_plain_ones(train, tmp_path, monkeypatch):
    tape = Tape()
    monkeypatch.setattr(replay, "own_stream", nullcontext)
    monkeypatch.setattr(torch.cuda, "CUDAGraph", lambda: tape)
    monkeypatch.setattr(torch.cuda, "current_stream", lambda: None)
    monkeypatch.setattr(torch.cuda, "graph", lambda graph, stream: graph)
    flags = ["--device", "cpu", "--max_steps", replay.PLAIN_STEPS + 6]
    assert train("plain", *flags)[0] == 0
    assert train("replayed", *flags, "--cuda_graph")[0] == 0
    assert tape.replays == 6
    plain, replayed = (
        torch.load(max(tmp_path.glob(f"{name}/save/CKPT*/model.ckpt"))) for name in ("plain", "replayed")
    )
    torch.testing.assert_close(replayed, plain)


@pytest.mark.parametrize("flags", [["--cuda_graph"], ["--brain_class", "!name:taer_brain.training.replay.ReplayBrain"]])
def test_without_a_gpu_it_is_refused(train, flags):
    status, message = train("run", "--device", "cpu", *flags)[:2]
    assert status != 0
    assert "needs one process on one GPU" in message


def test_a_subclass_trains_on_calls_and_is_not_skipped_by_a_graph(sources, tmp_path):
    losses = []

    class Mine(TaErBrain):
        def compute_objectives(self, predictions, batch, stage):
            losses.append(super().compute_objectives(predictions, batch, stage))
            return losses[-1]

    folders = f"--speech_folder {sources}/speech --noise_folder {sources}/noise --output_folder {tmp_path}".split()
    arguments = ["taerband", *folders, *FLAGS.split()[:10], "--width", "4", "--max_steps", "2"]
    with pytest.raises(SystemExit, match=r"would skip Mine\.compute_objectives"):
        run_recipe("calls", [*arguments, "--cuda_graph"], Mine)
    run_recipe("calls", arguments, Mine)
    assert sum(loss.requires_grad for loss in losses) == 2
