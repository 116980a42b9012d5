"""TaErBand's causal block on `block_kernels`: the same weights, state and gradients, in less time on one CPU thread."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from taer_brain.models.blocks import BandBlock
from taer_brain.models.state import State
from taer_brain.training import block_kernels as kernels


class _Block(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, hidden: Tensor, cell: Tensor, *weights: Tensor) -> tuple[Tensor, ...]:
        ctx.weights = kernels.Weights(*(weight.detach().contiguous().numpy() for weight in weights))
        ctx.tape = kernels.Tape.start(len(x), hidden[0].numpy(), cell[0].numpy())
        y = x.new_empty(x.shape)
        kernels.forward(x.detach().contiguous().numpy(), ctx.weights, ctx.tape, y.numpy())
        last = [torch.from_numpy(entry[None]) for entry in ctx.tape.last_state()]
        ctx.mark_non_differentiable(*last)
        return y, *last

    @staticmethod
    def backward(ctx: Any, d_y: Tensor, *_: Tensor) -> tuple[Tensor | None, ...]:
        d_x = d_y.new_empty(d_y.shape)
        d_weights = kernels.Weights(*map(np.zeros_like, ctx.weights))
        kernels.backward(d_y.contiguous().numpy(), ctx.weights, ctx.tape, d_x.numpy(), d_weights)
        del ctx.tape
        return d_x, None, None, *map(torch.from_numpy, d_weights)


def _after_norm(norm: nn.LayerNorm, weight: Tensor, bias: Tensor, *more: Tensor) -> Tensor:
    """One matrix for the norm's gain and bias and the layer after it. The bias is its last column."""
    return torch.cat([weight * norm.weight, *more, (bias + weight @ norm.bias)[:, None]], 1)


class FastBandBlock(BandBlock):
    """Shares the parameters of `block`. No gradient passes through its state, from one call to an earlier one."""

    def __init__(self, block: BandBlock) -> None:
        nn.Module.__init__(self)
        self.exchange = block.exchange
        for name, layer in block.named_children():
            self.add_module(name, layer)

    def forward(self, x: Tensor, state: State) -> Tensor:
        if not self.training or x.device.type != "cpu" or torch.is_autocast_enabled("cpu"):
            return super().forward(x, state)
        lstm, rows = self.time.onward, x.flatten(1, 2)
        inward, onward, inward_bias, onward_bias = lstm.parameters()
        gates = _after_norm(self.time_norm, inward, inward_bias + onward_bias, onward)
        own = _after_norm(self.band_norm, self.own.weight, self.own.bias)
        shared = _after_norm(self.band_norm, self.shared.weight, self.shared.bias)
        weights = (gates, self.time_out.weight, torch.cat([own, shared]), self.exchange, self.band_out.weight)
        past = [state.recall(lstm, name, x, 1, *rows.shape[1:]).detach() for name in ("hidden", "cell")]
        y, state[lstm, "hidden"], state[lstm, "cell"] = _Block.apply(rows, *past, *weights)
        return y.reshape(x.shape)
