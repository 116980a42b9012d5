import numpy as np
import onnx
import onnxruntime
import pytest
import torch
from torch import nn

from taer_brain import InputError, ModelError
from taer_brain.engines.eager import Eager
from taer_brain.export.graphs import to_onnx
from taer_brain.export.planar import in_planes
from taer_brain.models import TaErLite
from taer_brain.models.plain import WaveformModel
from taer_brain.runtime import Stream, enhance, load_model
from taer_brain.storage.sources import SHIPPED
from tests.support import LIVE, error_db, hiss, save_model, stirred


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("TaEr", {"order": 1}),
        ("TaEr", {"order": 0, "backbone": "conformer", "channels": 2, "filter_and_sum": True}),
        ("TaErLite", {"order": 2, "channels": 4, "filter_and_sum": True}),
        ("TaErLite", {"order": 2, "channels": 2, "polar_input": True, "mask_orders": True}),
        ("MaskNet", {"width": 16}),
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


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("TaEr", {"order": 1, "channels": 2, "filter_and_sum": True, "separate_encoder": True, "unet_blocks": False}),
        ("TaEr", {"order": 0, "backbone": "conformer", "activation": "elu"}),
        ("TaErLite", {"order": 1}),
        ("TaErBand", {"both_ways": True, "look_ahead": 1}),
    ],
)
def test_a_non_causal_graph_cleans_a_signal_like_torch(taer, tmp_path, name, settings):
    model = save_model(tmp_path / "model", name, causal=name == "TaErBand", **settings)
    assert taer("export", tmp_path / "model", "-o", tmp_path / "graph.onnx")[0] == 0
    for samples in (1, 4321):
        x = hiss(samples, model.channels)
        assert error_db(enhance(x, model=tmp_path / "graph.onnx"), enhance(x, model=Eager(model))) < -60
    assert load_model(tmp_path / "graph.onnx").start().overlap == Eager(model).start().overlap
    with pytest.raises(InputError, match="cannot stream"):
        Stream(model=tmp_path / "graph.onnx")


@pytest.mark.parametrize("settings", [{"centred": True}, {"activation": "elu"}])
@torch.no_grad()
def test_planes_give_what_the_model_gives(settings):
    model = stirred("TaEr", order=1, causal=False, mask_orders=True, phase_input=True, **settings)
    for name, parameter in model.named_parameters():
        if name.endswith("0.activation.slope"):
            parameter[0] = 1.5  # which a maximum would get wrong
    x = torch.from_numpy(hiss(1, 1600))
    assert error_db(in_planes(model)(x).numpy(), model(x).numpy()) < -70


def test_a_plain_module_does_not_export():
    with pytest.raises(ModelError, match="plain torch module"):
        to_onnx(WaveformModel(nn.Identity(), 1))


@pytest.mark.parametrize("length", [None, 1, 30000])
def test_a_file_that_is_no_whole_graph_is_named(tmp_path, length):
    content = (SHIPPED / LIVE / "graph-16000.onnx").read_bytes()[:length] if length else b"not a graph"
    (tmp_path / "graph.onnx").write_bytes(content)
    with pytest.raises(ModelError, match=r"graph\.onnx cannot be loaded"):
        load_model(tmp_path / "graph.onnx")


def with_facts(source, target, **facts):
    proto = onnx.load(source)
    stated = {entry.key: entry.value for entry in proto.metadata_props}
    onnx.helper.set_model_props(proto, stated | {key: str(value) for key, value in facts.items()})
    onnx.save(proto, target)
    return target


def test_a_graph_at_16_khz_keeps_the_released_interface(taer, tmp_path, noisy):
    assert taer("export", "--order", 1, "-o", tmp_path / "graph.onnx")[0] == 0
    session, x = onnxruntime.InferenceSession(tmp_path / "graph.onnx"), noisy[:8000]
    state = np.zeros(session.get_inputs()[1].shape, "float32")
    enhanced, state = session.run(None, {"audio": x[:, None], "state": state})
    stream, facts = Stream(order=1), session.get_modelmeta().custom_metadata_map
    np.testing.assert_allclose(enhanced[160:], stream.process(x), atol=1e-5)
    assert facts["taer_format_version"] == "2"
    assert state[int(facts["speech_state_index"])] == pytest.approx(stream.speech_probability, abs=1e-4)


def test_a_graph_runs_at_the_rate_and_the_delay_that_it_states(taer, tmp_path):
    graph, x = tmp_path / "graph.onnx", hiss(9000)
    assert taer("export", "--order", 0, "--rate", 48000, "-o", graph)[0] == 0
    expected = enhance(x, 48000, order=0, model=LIVE)
    np.testing.assert_allclose(enhance(x, 48000, graph), expected, atol=1e-5)
    assert enhance(x, 16000, graph).shape == x.shape
    slower = with_facts(graph, tmp_path / "slower.onnx", sample_rate=24000)
    np.testing.assert_allclose(enhance(x, 24000, slower), expected, atol=1e-5)
    assert Stream(24000, slower).latency == 0.04
    later = with_facts(graph, tmp_path / "later.onnx", delay_samples=1000)
    np.testing.assert_allclose(enhance(x, 48000, later)[:-520], expected[520:], atol=1e-5)
    with pytest.raises(ModelError, match="states no sample_rate"):
        load_model(with_facts(graph, tmp_path / "odd.onnx", sample_rate="fast"))
    assert "takes 16000, 24000" in taer("export", "--rate", 22050, "-o", graph)[1]
