import pytest
import torch
from hyperpyyaml import load_hyperpyyaml
from torch import nn
from torch.testing import assert_close

from taer_brain import InputError
from taer_brain.framing import HOP
from taer_brain.models import Start, State, TaEr, TaErBand, TaErLite, TaylorNet
from taer_brain.models.layers import RunningMean
from taer_brain.models.norm import CumulativeNorm
from taer_brain.models.stft import LEVEL_FRAMES, STFT, Level, to_hops
from tests.support import TINY, hiss, stirred


class Passing(nn.Module):
    def forward(self, spectrum, state):
        return Start(spectrum[:, :, 0], spectrum)


class Doubling(nn.Module):
    def forward(self, term, features, state):
        return 2 * term, features


X = torch.from_numpy(hiss(1, 2000))


def test_the_recursion_is_the_papers():
    # H(q) = (q - 1) H(q-1) + 2 H(q-1) = (q + 1)! H(0), so the terms over q! are 1, 2, 3 and 4 times H(0).
    model = TaylorNet(Passing(), [Doubling() for _ in range(3)])
    terms = model.terms(X)
    assert_close(terms, torch.arange(1, 5).reshape(4, 1, 1, 1) * terms[0])
    # Expansion squares the sum.
    assert_close(model(X) / 10**2, model(X, order=0), atol=1e-5, rtol=0)


def test_modules_plug_in_from_yaml():
    text = f"model: !new:taer_brain.models.TaEr\n  order: 1\n  zero_order: !new:{__name__}.Passing\n"
    model = load_hyperpyyaml(f"{text}  surrogate: !name:{__name__}.Doubling")["model"]
    assert_close(model(X) / 3**2, model(X, order=0), atol=1e-5, rtol=0)


def test_each_utterance_can_be_cut_at_its_own_order():
    model = stirred("TaErBand")
    together = model.analyse(X.expand(4, -1), order=torch.arange(4)).waveform(2000)
    assert_close(together, torch.cat([model(X, order=q) for q in range(4)]))


def test_the_transform_reconstructs_one_hop_late():
    stft, state, hops = STFT(), State(), to_hops(X[..., None])
    assert_close(stft.inverse(stft(hops, state)[:, :, 0], state)[1:], hops[:-1, :, 0], atol=1e-6, rtol=0)


def test_the_level_forgets_the_past_entirely():
    hops = torch.from_numpy(hiss(LEVEL_FRAMES, 1, 1, HOP))
    level, state = Level(), State()
    level(1e6 * hops, state)
    assert_close(level(hops, state)[1][-1], level(hops, State())[1][-1], rtol=1e-6, atol=0)


def test_the_running_mean_is_unbiased_from_the_first_frame():
    means = RunningMean(1, decay=0.5)(torch.tensor([3.0, 0, 6]).reshape(3, 1, 1), State())
    assert_close(means.flatten(), torch.tensor([3, 1.5 / 1.5, 6.75 / 1.75]))


def test_the_cumulative_norm_still_counts_after_a_year():
    norm, frames = CumulativeNorm(4, causal=True), 100 * 3600 * 24 * 365
    state = State()
    state[norm, "count"] = torch.full((1, 1, 1), frames)
    state[norm, "mean"] = torch.tensor([[[0.0, 4.0]]])
    assert_close(norm(torch.ones(1, 1, 4), state), torch.full((1, 1, 4), 0.5))
    assert state[norm, "count"].unique().tolist() == [frames + 1]


@pytest.mark.parametrize("family", [TaEr, TaErLite, TaErBand])
@pytest.mark.parametrize("settings", [{"order": -1}, {"order": 1.5}, {"channels": 0}, {"causal": "no"}])
def test_wrong_settings_are_named(family, settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        family(**settings)


def test_wrong_calls_are_refused():
    with pytest.raises(InputError, match="needs 4 channel"):
        TaErBand(channels=4)(X)
    with pytest.raises(InputError, match="orders 0 to 3"):
        TaErBand()(X, order=4)
    with pytest.raises(InputError, match="from 0 to 1"):
        TaErBand()(X, torch.tensor([2000]))
    with pytest.raises(InputError, match="cannot stream"):
        TaErBand(causal=False).step(to_hops(X[..., None]), State())


@pytest.mark.parametrize("lengths", [[1.0], [1.0, 480.0], [1.0, -0.1]])
def test_lengths_that_are_not_shares_are_refused(lengths):
    model = stirred("TaErBand", **TINY)
    for call in (model, model.terms):
        with pytest.raises(InputError, match="from 0 to 1"):
            call(torch.zeros(2, 480), torch.tensor(lengths))
