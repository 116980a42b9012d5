import numpy as np
import pytest
import torch
from torch import nn
from torch.testing import assert_close

from taer_brain import InputError, ModelError
from taer_brain.audio.reading import resample
from taer_brain.engines.eager import Eager
from taer_brain.export.graphs import to_onnx
from taer_brain.framing import FULL_BAND_RATES
from taer_brain.models import State, TaEr, TaErBand, TaErLite
from taer_brain.models.stft import STFT, to_hops
from taer_brain.runtime import enhance
from tests.support import hiss, si_snr, stirred


@pytest.mark.parametrize("rate", FULL_BAND_RATES)
def test_the_transform_is_an_fft_and_reconstructs(rate):
    hop, stft, state = rate // 100, STFT(), State()
    hops = to_hops(torch.from_numpy(hiss(2, 5 * hop, 1)), hop)
    spectrum = stft(hops, state)
    frames = torch.cat([hops[:-1], hops[1:]], -1) * torch.hann_window(2 * hop).sqrt()
    assert_close(spectrum[1:], torch.view_as_real(torch.fft.rfft(frames)).transpose(3, 4) * 160**0.5 / hop)
    assert_close(stft.inverse(spectrum[:, :, 0], state)[1:], hops[:-1, :, 0])


@pytest.mark.parametrize("rate", FULL_BAND_RATES[1:])
@torch.no_grad()
def test_the_band_below_8_khz_is_treated_alike_at_every_rate(noisy, rate):
    model, wide = stirred("TaErBand", full_band=True), resample(noisy[:16000], 16000, rate)
    narrow = model(torch.from_numpy(resample(wide, rate))[None])[0]
    assert si_snr(resample(model(torch.from_numpy(wide)[None], rate=rate)[0].numpy(), rate), narrow) > 30


@torch.no_grad()
def test_a_top_band_leaves_taer_at_16_khz_as_it_was():
    plain, x = stirred("TaEr", order=0), torch.from_numpy(hiss(1, 960))
    wide = TaEr(order=0, full_band=True).eval()
    assert all(name.startswith("top_band.") for name in wide.load_state_dict(plain.state_dict(), False).missing_keys)
    assert_close(wide(x), plain(x), atol=0, rtol=0)
    assert wide(x, rate=48000).shape == x.shape


def test_a_rate_that_the_model_lacks_is_refused():
    with pytest.raises(InputError, match="takes 16000 Hz, not 48000"):
        TaErBand()(torch.zeros(1, 4800), rate=48000)


@pytest.mark.parametrize("name", ["TaErBand", "TaErLite", "TaEr"])
@torch.no_grad()
def test_carried_state_restarts_only_the_chosen_signals(name):
    model, state = stirred(name, order=1), State()
    hops = to_hops(torch.from_numpy(hiss(3, 19 * 160, 1)))
    model.step(hops[:10], state)
    state.carry(torch.tensor([True, False, True]))
    found = model.step(hops[10:], state).hops
    assert_close(found[:, ::2], model.step(hops, State()).hops[10:, ::2], atol=1e-5, rtol=0)
    assert_close(found[:, 1], model.step(hops[10:], State()).hops[:, 1], atol=1e-5, rtol=0)


@pytest.mark.parametrize("starts", [1, 2])
@torch.no_grad()
def test_a_restart_from_a_given_state_is_as_if_that_signal_came_first(starts):
    model, state, start = stirred("TaErBand"), State(), State()
    before, hops = to_hops(torch.from_numpy(hiss(3, 39 * 160, 1))).split(20)
    leads = torch.cat([torch.zeros(20, 1, 1, 160), before[:, :1]], 1)[:, :starts]
    model.step(before, state)
    model.step(leads, start)
    state.put(torch.tensor([0, 2]), start, 3)
    before[:, ::2] = leads
    expected = model.step(torch.cat([before, hops]), State()).hops[20:]
    assert_close(model.step(hops, state).hops, expected, atol=1e-5, rtol=0)


class PlainGRU(nn.Module):
    """It keeps nothing in `State`."""

    def __init__(self):
        super().__init__()
        self.gru, self.output = nn.GRU(322, 8), nn.Linear(8, 322)

    def forward(self, term, features, state):
        return self.output(self.gru(term.flatten(2))[0]).reshape(term.shape), features


@torch.no_grad()
def test_a_layer_without_state_gives_a_file_what_it_gives_a_batch_and_does_not_export():
    model, x = TaErLite(order=1, surrogate=PlainGRU).eval(), hiss(30000)
    np.testing.assert_allclose(enhance(x, model=Eager(model)), model(torch.from_numpy(x)[None])[0], atol=1e-6)
    with pytest.raises(ModelError, match="keep its past in `State`"):
        to_onnx(model)
