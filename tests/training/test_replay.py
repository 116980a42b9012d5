import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from taer_brain.storage import folder as storage
from taer_brain.training.call_brain import CallBrain
from taer_brain.training.replay import PLAIN_STEPS, ReplayBrain

REPLAY = ["--brain_class", "!name:taer_brain.training.replay.ReplayBrain"]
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
    monkeypatch.setattr(ReplayBrain, "fit", CallBrain.fit)
    monkeypatch.setattr(torch.cuda, "CUDAGraph", lambda: tape)
    monkeypatch.setattr(torch.cuda, "current_stream", lambda: None)
    monkeypatch.setattr(torch.cuda, "graph", lambda graph, stream: graph)
    flags = ["--device", "cpu", "--max_steps", PLAIN_STEPS + 6]
    assert train("plain", *flags)[0] == 0
    assert train("replayed", *flags, *REPLAY)[0] == 0
    assert tape.replays == 6
    plain, replayed = (storage.load(tmp_path / name / "model").model.state_dict() for name in ("plain", "replayed"))
    torch.testing.assert_close(replayed, plain)


def test_without_a_gpu_it_is_refused(train):
    status, message = train("run", "--device", "cpu", *REPLAY)[:2]
    assert status != 0
    assert "needs one process on one GPU" in message
