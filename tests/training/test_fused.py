import numpy as np
import pytest
import torch

from taer_brain.models import State
from taer_brain.models.stft import to_hops
from taer_brain.training import block_kernels
from taer_brain.training.fused import use_kernels
from taer_brain.training.products import add_outer, multiply
from tests.support import hiss, stirred


@pytest.mark.parametrize("seed", range(12))
def test_products_are_numpys_at_any_size(seed):
    rng = np.random.default_rng(seed)
    rows, inner, columns = rng.integers(1, 14), rng.integers(1, 14), 16 * rng.integers(1, 4)
    left, right = hiss(rows, inner, seed=seed), hiss(inner, columns, seed=seed + 1)
    # The last row shows a write past the end.
    out = np.ones((rows + 1, columns), np.float32)
    multiply(np.asfortranarray(left) if seed % 2 else left, right, out[:-1])
    np.testing.assert_allclose(out, np.vstack([left @ right, np.ones(columns)]), atol=1e-6)
    total = np.ones((rows + 1, inner), np.float32)
    add_outer(out[:-1], right, total[:-1])
    np.testing.assert_allclose(total, 1 + np.vstack([out[:-1] @ right.T, np.zeros(inner)]), atol=1e-6)


@pytest.mark.parametrize(
    ("settings", "blocks"),
    [({}, 3), ({"width": 12, "order": 1, "channels": 2, "filter_and_sum": True}, 2), ({"causal": False}, 0)],
)
def test_output_state_and_gradients_are_those_of_the_stock_layers(settings, blocks, monkeypatch):
    calls, kernel = [], block_kernels.forward
    monkeypatch.setattr(block_kernels, "forward", lambda *arguments: calls.append(kernel(*arguments)))
    fast, stock = (stirred("TaErBand", **settings).train() for _ in range(2))
    use_kernels(fast)
    assert list(fast.state_dict()) == list(stock.state_dict())
    hops, results = to_hops(torch.from_numpy(hiss(3, 3000, fast.channels))), []
    for model in (fast, stock):
        state = State()
        model.run(hops[:8], state, None)
        state.carry(torch.tensor([True, False, True]))
        y = model.run(hops[8:], state, None).hops
        entries = [state[key] for key in sorted(state, key=lambda key: key[1])]
        results.append([y, *entries, *torch.autograd.grad(y.square().sum(), list(model.parameters()))])
    assert len(calls) == 2 * blocks
    for found, expected in zip(*results, strict=True):
        assert (found - expected).norm() <= 1e-3 * expected.norm()


def test_saturated_gates_match_and_nan_is_not_hidden():
    model, x = stirred("TaErBand", order=1).train(), torch.from_numpy(hiss(1, 3000))
    weight = model.surrogates[0].block.time.onward.weight_ih_l0
    with torch.no_grad():
        weight *= 100
        stock = model(x)
        use_kernels(model)
        torch.testing.assert_close(model(x), stock, atol=1e-5, rtol=0)
        weight[0, 0] = np.nan
        assert model(x).isnan().any()
