"""Layers that work along time, each in a causal form that streams and a non-causal form that does not."""

import torch
from torch import Tensor, nn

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
        if self.causal:
            x = state.with_past(self, "past", x, self.context)
        else:
            x = x * state.mask(x)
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
        y = self._run(self.onward, x, state)
        if self.backward is not None:
            y = torch.cat([y, state.reverse(self._run(self.backward, state.reverse(x), state))], -1)
        return y

    @staticmethod
    def _run(cell: nn.RNNBase, x: Tensor, state: State) -> Tensor:
        rows = x.flatten(1, 2) if x.dim() == 4 else x
        shape = (1, rows.shape[1], cell.hidden_size)
        hidden = state.recall(cell, "hidden", x, *shape)
        if isinstance(cell, nn.LSTM):
            y, (hidden, state[cell, "cell"]) = cell(rows, (hidden, state.recall(cell, "cell", x, *shape)))
        else:
            y, hidden = cell(rows, hidden)
        state[cell, "hidden"] = hidden
        return y.reshape(-1, *x.shape[1:3], cell.hidden_size) if x.dim() == 4 else y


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
        x = torch.cat([gru(part, state) for gru, part in zip(self.first, x.split(self.halves, -1), strict=True)], -1)
        return torch.cat([gru(x[..., start::2], state) for start, gru in enumerate(self.second)], -1)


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
            slope = self.slope.expand(*x.shape[:2], *[1] * (x.dim() - 3), -1)  # its gradient is summed frame by frame
            return torch.addcmul(positive, slope, x - positive)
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
