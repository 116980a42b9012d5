import numpy as np
import pytest
import torch

from taer_brain import models
from taer_brain.evaluation.metrics import Signals
from taer_brain.models import State
from taer_brain.models.polar import View
from taer_brain.models.stft import magnitude
from taer_brain.training.losses import ListeningLoss, SpectrumLoss
from taer_brain.training.optimizers import MuonAdam
from tests.support import hiss, si_snr

OURS = {"polar_input": True, "mask_orders": True, "phase_input": True}


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


@pytest.mark.parametrize(
    ("name", "settings"),
    [("TaEr", {}), ("TaEr", OURS), ("TaEr", {"backbone": "transformer"}), ("TaErLite", OURS), ("MaskNet", {})],
)
@torch.no_grad()
def test_an_untrained_model_leaves_speech_as_intelligible_as_it_was(clean, name, settings):
    speech = clean[8000:28000]
    noisy = speech + hiss(len(speech)) / 2
    output = getattr(models, name)(**settings)(torch.from_numpy(noisy)[None])[0].numpy()
    assert np.std(output) > 0.3 * np.std(noisy)
    assert Signals(output, speech).stoi == pytest.approx(Signals(noisy, speech).stoi, abs=0.01)


def fit(model, loss, optimizer, speech, steps):
    """Each step has new noise, and so has the mixture that is returned."""
    target = torch.from_numpy(speech)[None]
    for step in range(steps):
        series = model.analyse(target + torch.from_numpy(hiss(len(speech), seed=step)))
        model.zero_grad()
        loss(series, target, torch.ones(1)).backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        optimizer.step()
    return target + torch.from_numpy(hiss(len(speech), seed=steps))


@pytest.mark.parametrize(("name", "settings"), [("TaEr", {"unet_blocks": False}), ("TaErLite", {})])
def test_our_forms_learn_to_take_out_noise_and_their_orders_help(clean, name, settings):
    model, speech = getattr(models, name)(order=1, **OURS, **settings), clean[8000:12000]
    noisy = fit(model, ListeningLoss(snr_weight=0.05), MuonAdam(model.named_parameters(), 0.003), speech, 25)
    with torch.no_grad():
        before, gain_alone, whole = (si_snr(x[0], speech) for x in (noisy, model(noisy, order=0), model(noisy)))
    assert whole > before + 4
    assert whole > gain_alone + 0.1


def test_the_papers_training_takes_the_gain_far_below_a_half(clean):
    model = models.TaEr(order=0, unet_blocks=False)
    noisy = fit(model, SpectrumLoss(), torch.optim.Adam(model.parameters(), 5e-4), clean[8000:12000], 60)
    with torch.no_grad():
        series = model.analyse(noisy)
    gains = magnitude(series.estimate) / magnitude(series.noisy[:, :, 0])
    assert (gains < 0.4).float().mean() > 0.4


def test_weights_without_a_gate_floor_keep_a_gate_that_closes():
    model, x = models.TaEr(order=0, unet_blocks=False), torch.from_numpy(hiss(1, 2000))
    weights = model.state_dict()
    weights["zero_order.decoder.stages.4.conv.bias"] = torch.tensor([-9.0, -30.0])  # no gain at all; a closed gate
    model.load_state_dict(weights)
    assert model(x).norm() < 1e-4 * x.norm()
    del weights["zero_order.decoder.stages.4.gate_floor"]
    model.load_state_dict(weights)
    # The gain is then a half, on compressed spectra.
    assert (model(x).norm() / x.norm()).item() == pytest.approx(0.25, abs=0.01)


@pytest.mark.parametrize("causal", [True, False])
def test_phase_input_shows_how_the_phase_moves_but_not_where_it_starts(causal):
    def seen(start, advance):
        angles = (start + advance * torch.arange(5.0)).reshape(5, 1, 1, 1, 1).expand(-1, -1, -1, -1, 161)
        view = View(1, causal, polar_input=True, phase_input=True)
        return view(torch.cat([angles.cos(), angles.sin()], 3), State())

    assert torch.allclose(seen(0.0, 0.3), seen(2.0, 0.3), atol=1e-5)
    assert (seen(0.0, 0.3) - seen(0.0, 1.3)).abs().max() > 0.5


@pytest.mark.parametrize("name", ["TaEr", "TaErLite"])
def test_our_forms_keep_the_papers_size(name):
    paper, ours = (sum(map(torch.numel, getattr(models, name)(**settings).parameters())) for settings in ({}, OURS))
    assert ours == pytest.approx(paper, rel=0.005)
