"""What holds for every member of the family."""

import pytest
import torch
from torch.testing import assert_close

from taer_brain.framing import HOP
from taer_brain.models import State
from taer_brain.models.stft import to_hops
from tests.support import hiss, stirred

FORMS = [
    ("TaEr", {"order": 2}),
    ("TaEr", {"order": 1, "channels": 2, "filter_and_sum": True, "unet_blocks": False, "separate_encoder": True}),
    ("TaEr", {"order": 2, "polar_input": True, "mask_orders": True, "phase_input": True, "centred": True}),
    ("TaEr", {"order": 0, "backbone": "transformer", "phase_input": True}),
    ("TaEr", {"order": 0, "backbone": "conformer"}),
    ("TaErLite", {}),
    ("TaErLite", {"order": 2, "channels": 2, "polar_input": True, "mask_orders": True, "phase_input": True}),
    ("MaskNet", {"channels": 2, "width": 16}),
    ("TaErLite", {"order": 1, "channels": 4, "filter_and_sum": True}),
    ("TaErBand", {}),
    ("TaErBand", {"order": 1, "channels": 3}),
    ("TaErBand", {"order": 2, "channels": 4, "filter_and_sum": True}),
]
NON_CAUSAL_FORMS = [
    *((name, settings | {"causal": False}) for name, settings in FORMS),
    ("TaErBand", {"both_ways": True}),
    ("TaErBand", {"order": 1, "channels": 2, "both_ways": True, "look_ahead": 1}),
]


def each_of(forms):
    return pytest.mark.parametrize(("name", "settings"), forms, ids=lambda value: str(value).replace("'", ""))


each_form, either_way = each_of(FORMS), each_of(FORMS + NON_CAUSAL_FORMS)


def signal(model, samples, batch=1):
    return torch.from_numpy(hiss(batch, samples, model.channels)) * torch.linspace(0.2, 1, samples)[:, None]


def assert_same(found, expected):
    assert expected.abs().max() > 0
    assert_close(found, expected, rtol=0, atol=2e-4 * float(expected.abs().max()))


@each_form
@torch.no_grad()
def test_blocks_equal_the_whole(name, settings):
    model = stirred(name, **settings)
    hops = to_hops(signal(model, 110 * HOP))
    whole = model.step(hops, State()).hops
    for size, frames in ((1, 20), (7, 111), (100, 111)):
        state = State()
        assert_same(torch.cat([model.step(block, state).hops for block in hops[:frames].split(size)]), whole[:frames])


@each_form
@torch.no_grad()
def test_later_input_cannot_change_earlier_output(name, settings):
    model = stirred(name, **settings)
    x = signal(model, 20 * HOP)
    changed = torch.cat([x[:, : 12 * HOP], -30 * x[:, 12 * HOP :]], 1)
    before, after = model(x), model(changed)
    assert torch.equal(before[:, : 11 * HOP], after[:, : 11 * HOP])
    assert not torch.equal(before[:, 11 * HOP : 12 * HOP], after[:, 11 * HOP : 12 * HOP])


@either_way
@torch.no_grad()
def test_padding_and_level_change_nothing(name, settings):
    model = stirred(name, **settings)
    x, samples, gains = signal(model, 3000, 3), [3000, 1777, 2400], [1.0, 1e-4, 3e4]
    together = model(x * torch.tensor(gains)[:, None, None], torch.tensor(samples) / 3000)
    for row, (count, gain) in enumerate(zip(samples, gains, strict=True)):
        assert_same(together[row, :count] / gain, model(x[row : row + 1, :count])[0])
        assert not together[row, count:].any()


@either_way
def test_silence_gives_silence_and_finite_gradients(name, settings):
    model = stirred(name, **settings)
    x = torch.zeros(1, 800, model.channels, requires_grad=True)
    series = model.analyse(x)
    assert not series.hops.any()
    (series.hops.sum() + series.estimate.sum()).backward()
    gradients = [x.grad, *(p.grad for p in model.parameters() if p.grad is not None)]
    assert len(gradients) > 1
    assert all(gradient.isfinite().all() for gradient in gradients)


@torch.no_grad()
def test_a_batch_of_cuts_equals_each_cut_of_both_series():
    model = stirred("TaErBand", order=2, both_ways=True)
    x = signal(model, 2000, 3)
    together = model.analyse(x, order=torch.arange(3)).waveform(2000)
    for order in range(3):
        assert_same(together[order], model(x[order : order + 1], order=order)[0])
