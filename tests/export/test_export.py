import numpy as np
import pytest
import torch
from torch import nn

from taer_brain import ModelError
from taer_brain.export.graphs import to_onnx
from taer_brain.models import TaErLite
from taer_brain.runtime import Stream, load_model
from tests.support import hiss, save_model


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("TaEr", {"order": 1}),
        ("TaEr", {"order": 0, "backbone": "conformer", "channels": 2, "filter_and_sum": True}),
        ("TaErLite", {"order": 2, "channels": 4, "filter_and_sum": True}),
        ("TaErBand", {"order": 2, "channels": 7, "filter_and_sum": True}),
    ],
)
def test_an_exported_graph_streams_like_torch(taer, tmp_path, name, settings):
    model = save_model(tmp_path / "model", name, **settings)
    assert taer("export", tmp_path / "model", "-o", tmp_path / "graph.onnx")[0] == 0
    x, stream = hiss(5000, model.channels), Stream(model=tmp_path / "graph.onnx")
    found = np.concatenate(
        [*(stream.process(block).ravel() for block in np.split(x, [200, 900])), stream.flush().ravel()]
    )
    expected = model(torch.from_numpy(x)[None])[0].detach().numpy()
    np.testing.assert_allclose(found, expected, atol=1e-3 * np.abs(expected).max())


def test_a_graph_that_disagrees_with_torch_is_not_kept():
    class Branching(nn.Module):
        def forward(self, term, features, state):
            return term if term.abs().max() > 0 else 0 * term, features

    with pytest.raises(ModelError, match="differs from torch"):
        to_onnx(TaErLite(order=1, surrogate=Branching).eval())


def test_a_non_causal_model_does_not_export(taer, tmp_path):
    save_model(tmp_path / "model", causal=False)
    status, printed = taer("export", tmp_path / "model", "-o", tmp_path / "graph.onnx")
    assert status == 1
    assert "--causal True" in printed
    assert not (tmp_path / "graph.onnx").exists()


def test_a_file_that_is_no_graph_is_named(tmp_path):
    (tmp_path / "graph.onnx").write_text("not a graph")
    with pytest.raises(ModelError, match=r"graph\.onnx cannot be loaded"):
        load_model(tmp_path / "graph.onnx")
