"""Layers that work along time, each in a causal form that streams and a non-causal form that does not."""

from collections.abc import Sequence
from typing import cast

import torch
from torch import Tensor, nn

from taer_brain.models.gru import run_together
from taer_brain.models.state import State


class RunningMean(nn.Module):
    """An exponential mean of values that are never negative. It looks back only, and its errors fade too.

    It is a ReLU recurrence with fixed weights, since that is one node in ONNX for any number of frames.
    """

    inward: Tensor
    onward: Tensor

    def __init__(self, width: int, decay: float) -> None:
        super().__init__()
        self.sizes = [width, 1]  # a column of ones gives the sum of the weights so far
        self.register_buffer("inward", torch.eye(width + 1), persistent=False)
        self.register_buffer("onward", decay * torch.eye(width + 1), persistent=False)

    def forward(self, x: Tensor, state: State) -> Tensor:
        """(time, batch, width) -> the same."""
        x = nn.functional.pad(x, (0, 1), value=1.0)
        past, weights = state.recall(self, "sums", x, 1, *x.shape[1:]), [self.inward, self.onward]
        with torch.autocast(x.device.type, enabled=False):
            sums, state[self, "sums"] = torch.rnn_relu(x, past, weights, False, 1, 0.0, x.requires_grad, False, False)
        total, count = sums.split(self.sizes, -1)
        return total / count


class TimeConv(nn.Module):
    """A dilated convolution over time that ends at the current frame, or is centred on it."""

    def __init__(self, width: int, kernel: int, dilation: int, causal: bool, groups: int = 1) -> None:
        super().__init__()
        self.causal = causal
        self.context = (kernel - 1) * dilation
        self.conv = nn.Conv1d(width, width, kernel, dilation=dilation, groups=groups, bias=False)

    def forward(self, x: Tensor, state: State) -> Tensor:
        """(time, batch, width) -> the same."""
        x = state.with_past(self, "past", x, self.context) if self.causal else x * state.mask(x)
        # Frames and utterances are the two axes of one channels-last image, which needs no copy.
        image, kernel = x[None].permute(0, 3, 1, 2), self.conv.weight[..., None]
        padding = 0 if self.causal else self.context // 2
        y = nn.functional.conv2d(image, kernel, None, 1, (padding, 0), (self.conv.dilation[0], 1), self.conv.groups)
        return y.permute(0, 2, 3, 1).squeeze(0)


class Recurrent(nn.Module):
    """One GRU or LSTM layer. The non-causal form runs both ways, at half the size each."""

    def __init__(self, cell: type[nn.GRU] | type[nn.LSTM], inputs: int, width: int, causal: bool) -> None:
        super().__init__()
        self.onward = cell(inputs, width if causal else width // 2)
        self.backward = None if causal else cell(inputs, width // 2)

    def forward(self, x: Tensor, state: State) -> Tensor:
        """(time, batch, inputs) -> (time, batch, width), or with an axis of bands after the batch."""
        return side_by_side([self], [x], state)[0]


def side_by_side(layers: Sequence[Recurrent], inputs: Sequence[Tensor], state: State) -> list[Tensor]:
    """Run recurrences of one size, each on its own input."""
    outputs = _run([layer.onward for layer in layers], inputs, state)
    backward = [layer.backward for layer in layers if layer.backward is not None]
    if not backward:
        return outputs
    reversed_outputs = _run(backward, [state.reverse(x) for x in inputs], state)
    return [torch.cat([y, state.reverse(other)], -1) for y, other in zip(outputs, reversed_outputs, strict=True)]


def _run(cells: Sequence[nn.RNNBase], inputs: Sequence[Tensor], state: State) -> list[Tensor]:
    first, width = inputs[0], cells[0].hidden_size
    rows = [x.flatten(1, 2) if x.dim() == 4 else x for x in inputs]
    starts = [state.recall(cell, "hidden", first, 1, rows[0].shape[1], width) for cell in cells]
    if isinstance(cells[0], nn.GRU) and first.is_cpu and first.requires_grad:
        outputs = run_together(cells, rows, starts)
        state.update({(cell, "hidden"): y[-1:] for cell, y in zip(cells, outputs, strict=True)})
    else:
        outputs = [_run_one(cell, x, start, state) for cell, x, start in zip(cells, rows, starts, strict=True)]
    return [y.reshape(-1, *first.shape[1:3], width) if first.dim() == 4 else y for y in outputs]


def _run_one(cell: nn.RNNBase, x: Tensor, start: Tensor, state: State) -> Tensor:
    if x.is_cuda and torch.is_autocast_enabled("cuda"):
        # Autocast would choose float16, even for bf16. In that, cuDNN 9.19 gives wrong results at a width of 40.
        with torch.autocast("cuda", enabled=False):
            return _run_one(cell, x.float(), start.float(), state)
    if isinstance(cell, nn.LSTM):
        memory = state.recall(cell, "cell", x, *start.shape)
        y, (hidden, state[cell, "cell"]) = cell(x, (start, memory))
    else:
        y, hidden = cell(x, start)
    state[cell, "hidden"] = hidden
    return y


class GroupedGRU(nn.Module):
    """Two GRU layers, each split into two groups that swap half their features between the layers."""

    def __init__(self, width: int, causal: bool) -> None:
        super().__init__()
        self.first, self.second = (
            nn.ModuleList(Recurrent(nn.GRU, width // 2, width // 2, causal) for _ in range(2)) for _ in range(2)
        )
        self.halves = [width // 2] * 2

    def forward(self, x: Tensor, state: State) -> Tensor:
        """(time, batch, width) -> the same."""
        first, second = (cast(Sequence[Recurrent], layers) for layers in (self.first, self.second))
        x = torch.cat(side_by_side(first, x.split(self.halves, -1), state), -1)
        return torch.cat(side_by_side(second, [x[..., ::2], x[..., 1::2]], state), -1)


def for_each_frame(weights: Tensor, x: Tensor) -> Tensor:
    """`weights`, for the last axis of `x`. Their gradient is then summed frame by frame, which stays in the cache."""
    return weights.expand(*x.shape[:2], *[1] * (x.dim() - 3), -1) if x.requires_grad else weights


class Activation(nn.Module):
    """PReLU with one slope per feature of the last axis, or ELU."""

    def __init__(self, kind: str, width: int) -> None:
        super().__init__()
        self.slope = nn.Parameter(torch.full((width,), 0.25)) if kind == "prelu" else None

    def forward(self, x: Tensor) -> Tensor:
        if self.slope is None:
            return nn.functional.elu(x)
        if x.is_cpu and x.requires_grad:  # torch's own gradient is ten times slower there
            positive = x.relu()
            return torch.addcmul(positive, for_each_frame(self.slope, x), x - positive)
        rows = x.reshape(-1, len(self.slope))
        return nn.functional.prelu(rows, self.slope.to(x.dtype)).reshape_as(x)


class Chain(nn.ModuleList):
    """Stateful layers, one after another."""

    def forward(self, x: Tensor, state: State) -> Tensor:
        for layer in self:
            x = layer(x, state)
        return x


def zeroed(layer: nn.Linear) -> nn.Linear:
    """The layer with all its parameters at zero, so that it starts by changing nothing."""
    for parameter in layer.parameters():
        nn.init.zeros_(parameter)
    return layer
