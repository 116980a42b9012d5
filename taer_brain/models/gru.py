"""Several GRUs of one size in one loop, for training on a CPU.

There `nn.GRU` records a dozen operations per frame, and forms the gradient of its weights anew in each.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn


def run_together(cells: Sequence[nn.RNNBase], inputs: Sequence[Tensor], starts: Sequence[Tensor]) -> Sequence[Tensor]:
    """Each cell's (time, rows, inputs) and (1, rows, width) -> its hidden states, (time, rows, width)."""
    inward, onward, inward_bias, onward_bias = zip(*(cell.parameters() for cell in cells), strict=True)
    driven = list(map(nn.functional.linear, inputs, inward, inward_bias))
    weights, biases = torch.stack(onward), torch.stack(onward_bias)[:, None]
    return _Loop.apply(torch.stack(driven, 1), torch.cat(list(starts)), weights, biases).unbind(1)


class _Loop(torch.autograd.Function):
    """Sequences are (time, cells, rows, features), with the gates in torch's order: reset, update, candidate."""

    @staticmethod
    def forward(ctx: Any, driven: Tensor, start: Tensor, weights: Tensor, biases: Tensor) -> Tensor:
        width = start.shape[2]
        fed_back = biases.repeat(len(driven), 1, driven.shape[2], 1)
        gates, recalled = fed_back.split([2 * width, width], 3)
        gates += driven[..., : 2 * width]
        reset, update = gates.chunk(2, 3)
        candidate = driven[..., 2 * width :].to(weights.dtype, copy=True)
        hidden = weights.new_empty(len(driven) + 1, *start.shape)
        hidden[0] = start
        onward = weights.mT.contiguous()
        frames = zip(fed_back, gates, reset, update, recalled, candidate, hidden[:-1], hidden[1:], strict=True)
        for all_three, both, r, z, memory, n, before, after in frames:
            all_three.baddbmm_(before, onward)
            both.sigmoid_()
            n.addcmul_(r, memory).tanh_()
            torch.lerp(n, before, z, out=after)
        ctx.save_for_backward(weights, fed_back, candidate, hidden)
        ctx.precision = driven.dtype
        return hidden[1:]

    @staticmethod
    def backward(ctx: Any, outer: Tensor) -> tuple[Tensor, ...]:  # type: ignore[override]
        weights, fed_back, candidate, hidden = ctx.saved_tensors
        reset, update, recalled = fed_back.chunk(3, 3)
        # Within a frame, each gradient is that of the hidden state times a factor that is known beforehand.
        to_candidate = (1 - update) * (1 - candidate * candidate)
        to_recalled = to_candidate * reset
        to_reset = to_recalled * recalled * (1 - reset)
        to_update = (hidden[:-1] - candidate) * update * (1 - update)
        factors = torch.stack([to_reset, to_update, to_recalled], 3)
        of_fed_back = factors.flatten(3)
        of_hidden = nn.functional.pad(outer, (0, 0, 0, 0, 0, 0, 1, 0))
        frames = zip(
            factors, of_fed_back, update, of_hidden[:-1], of_hidden[1:], of_hidden[1:, :, :, None], strict=True
        )
        for factor, all_three, z, before, after, spread in reversed(list(frames)):
            factor.mul_(spread)
            before.addcmul_(after, z).baddbmm_(all_three, weights)

        of_driven = of_fed_back.to(ctx.precision, copy=True)
        by_cell = [x.transpose(0, 1).flatten(1, 2) for x in (of_driven, hidden[:-1].to(ctx.precision))]
        of_weights = by_cell[0].mT @ by_cell[1]
        of_driven[..., -hidden.shape[3] :] = to_candidate * of_hidden[1:]
        return of_driven, of_hidden[0], of_weights, of_fed_back.sum((0, 2))[:, None]
