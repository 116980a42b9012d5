"""Trains TaErBand's causal blocks through `block_kernels`: the same weights and gradients, in less time."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from taer_brain.models.state import State
from taer_brain.models.taerband import BandBlock
from taer_brain.training import block_kernels as kernels


class _Block(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, *weights: Tensor) -> Tensor:
        ctx.weights = kernels.Weights(*(weight.detach().contiguous().numpy() for weight in weights))
        ctx.tape, y = kernels.Tape.blank(*x.shape), x.new_empty(x.shape)
        kernels.forward(x.detach().contiguous().numpy(), ctx.weights, ctx.tape, y.numpy())
        return y

    @staticmethod
    def backward(ctx: Any, d_y: Tensor) -> tuple[Tensor, ...]:
        d_x = d_y.new_empty(d_y.shape)
        d_weights = kernels.Weights(*map(np.zeros_like, ctx.weights))
        kernels.backward(d_y.contiguous().numpy(), ctx.weights, ctx.tape, d_x.numpy(), d_weights)
        del ctx.tape
        return d_x, *map(torch.from_numpy, d_weights)


def _after_norm(norm: nn.LayerNorm, weight: Tensor, bias: Tensor, *more: Tensor) -> Tensor:
    """One matrix for the norm's gain and bias and the layer after it. The bias is its last column."""
    return torch.cat([weight * norm.weight, *more, (bias + weight @ norm.bias)[:, None]], 1)


def _forward(block: BandBlock, x: Tensor, state: State) -> Tensor:
    inward, onward, *biases = block.time.onward.parameters()
    gates = _after_norm(block.time_norm, inward, biases[0] + biases[1], onward)
    pair = torch.cat([_after_norm(block.band_norm, layer.weight, layer.bias) for layer in (block.own, block.shared)])
    weights = (gates, block.time_out.weight, pair, block.exchange, block.band_out.weight)
    return _Block.apply(x.flatten(1, 2), *weights).reshape(x.shape)


@contextmanager
def fused(model: nn.Module) -> Iterator[None]:
    """For whole utterances in float32 on a CPU: the blocks start from no state, and keep none."""
    blocks = [module for module in model.modules() if type(module) is BandBlock and module.time.backward is None]
    for block in blocks:
        vars(block)["forward"] = partial(_forward, block)
    try:
        yield
    finally:
        for block in blocks:
            del vars(block)["forward"]
