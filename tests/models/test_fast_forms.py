"""The forms that training takes for speed give the results and the gradients of the plain ones."""

import copy
from contextlib import nullcontext

import pytest
import torch
from torch import nn
from torch.testing import assert_close

from taer_brain.models import State, TaEr, TaErLite
from taer_brain.models.compiling import compile_layers
from taer_brain.models.gru import run_together
from taer_brain.models.layers import Activation, Recurrent
from taer_brain.models.unet import ConvUnit, FrequencyConv, Style
from taer_brain.training.losses import ListeningLoss, SpectrumLoss
from taer_brain.training.optimizers import MuonAdam


def gradients(output, *sources):
    weights = torch.randn(output.shape, generator=torch.Generator().manual_seed(1))
    return torch.autograd.grad((output * weights).sum(), sources)


def assert_same(found, expected, sources):
    assert_close(found, expected, rtol=1e-4, atol=1e-5)
    assert_close(gradients(found, *sources), gradients(expected, *sources), rtol=1e-3, atol=1e-4)


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def test_grus_in_one_loop_are_torchs():
    cells = [nn.GRU(5, 7), nn.GRU(5, 7)]
    inputs, starts = torch.randn(2, 9, 3, 5, requires_grad=True), torch.randn(2, 1, 3, 7, requires_grad=True)
    found = torch.stack(run_together(cells, inputs, starts))
    expected = torch.stack([cell(x, start)[0] for cell, x, start in zip(cells, inputs, starts, strict=True)])
    assert_same(found, expected, [inputs, starts, *cells[0].parameters(), *cells[1].parameters()])


def test_our_prelu_is_torchs():
    activation, x = Activation("prelu", 4), torch.randn(2, 3, 5, 4, requires_grad=True)
    activation.slope.data = torch.tensor([-0.5, 0.0, 0.25, 2.0])
    expected = nn.functional.prelu(x.movedim(3, 1), activation.slope).movedim(1, 3)
    assert_same(activation(x), expected, [x, activation.slope])


@pytest.mark.parametrize("up", [False, True])
@pytest.mark.parametrize("ahead", [False, True])
def test_a_kernel_over_two_frames_is_one_over_both_side_by_side(up, ahead):
    layer, x = FrequencyConv(3, 4, (2, 3), up, ahead), torch.randn(2, 6, 9, 3, requires_grad=True)
    frames = nn.functional.pad(x, (0, 0, 0, 0, 1 - ahead, int(ahead)))
    image = torch.cat([frames[:, :-1], frames[:, 1:]], 3).movedim(3, 1)
    convolve = nn.functional.conv_transpose2d if up else nn.functional.conv2d
    expected = convolve(image, layer.conv.weight, stride=(1, 2)).movedim(1, 3)
    assert_same(layer(x, State()), expected, [x, layer.conv.weight])


@pytest.mark.parametrize(("causal", "gated"), [(True, False), (False, True)])
def test_compiled_layers_give_the_same_gradients(causal, gated):
    plain = ConvUnit(4, 16, (2, 3), False, gated, Style(causal))
    compiled = copy.deepcopy(plain)
    assert compile_layers(compiled)
    x = torch.randn(2, 12, 19, 4)
    found, expected = (unit(x, State(frames=torch.tensor([12, 7]))) for unit in (compiled, plain))
    assert "Compiled" in found.grad_fn.name()
    assert_close(found, expected, rtol=1e-4, atol=1e-5)
    assert_close(
        gradients(found, *compiled.parameters()), gradients(expected, *plain.parameters()), rtol=1e-3, atol=1e-4
    )


@pytest.mark.parametrize("family", [TaEr, TaErLite])
@pytest.mark.parametrize("causal", [True, False])
def test_a_step_never_waits_for_a_value(family, causal, monkeypatch):
    """The meta device has no values, so whatever would stall a GPU fails on it."""
    monkeypatch.setattr(torch, "autocast", lambda *_, **__: nullcontext())  # it does not know that device
    model = family(order=1, causal=causal, polar_input=True, mask_orders=True, phase_input=True).to("meta")
    x, lengths = torch.empty(2, 480, device="meta"), torch.empty(2, device="meta")
    series = model.analyse(x, lengths, torch.zeros(2, dtype=torch.int64, device="meta"))
    sum(loss.to("meta")(series, x, lengths) for loss in (SpectrumLoss(), ListeningLoss())).backward()
    optimizer = MuonAdam(model.named_parameters(), 0.001)
    optimizer.step()
    assert len(optimizer.state) == len(list(model.parameters()))


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
@pytest.mark.parametrize("cell", [nn.LSTM, nn.GRU])
@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float16])
def test_autocast_on_a_gpu_leaves_a_recurrence_as_it_is(cell, dtype):
    layer, x = Recurrent(cell, 40, 40, causal=True).cuda(), torch.randn(100, 8, 40, device="cuda")
    with torch.autocast("cuda", dtype):
        found = layer(x, State())
    assert_close(found, layer(x, State()))
