"""The paper's norm. With the pointwise steps on either side of it, it is most of TaEr's operations."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from taer_brain.models.compiling import Fusable
from taer_brain.models.state import State

NORM_EPSILON = 1e-5

Pointwise = Callable[[Tensor], Tensor]


def _unchanged(x: Tensor) -> Tensor:
    return x


class CumulativeNorm(Fusable):
    """Layer norm over all frames so far or, if not causal, over the whole utterance, whose padding becomes zero."""

    no_frames: Tensor

    def __init__(self, width: int, causal: bool, time_axis: int = 0) -> None:
        super().__init__()
        self.causal, self.time_axis = causal, time_axis
        self.weight = nn.Parameter(torch.ones(width))
        self.bias = nn.Parameter(torch.zeros(width))
        # The count is whole, as a float32 would stop growing after 46.6 hours.
        self.register_buffer("no_frames", torch.zeros((), dtype=torch.int64), persistent=False)

    def forward(self, x: Tensor, state: State, before: Pointwise = _unchanged, after: Pointwise = _unchanged) -> Tensor:
        """Gives after(norm(before(x))), so that all three compile into one kernel. Time and batch lead the axes."""
        time_first = x.transpose(0, self.time_axis)
        if not self.causal:
            real = state.mask(time_first).transpose(0, self.time_axis)
            return self.fused(CumulativeNorm._whole, x, before, after, real.contiguous())
        shape = (1, time_first.shape[1], *[1] * (x.dim() - 3))
        count = state.recall(self, "count", self.no_frames, *shape, 1)
        mean = state.recall(self, "mean", self.weight, *shape, 2)
        y, state[self, "count"], state[self, "mean"] = self.fused(CumulativeNorm._so_far, x, before, after, count, mean)
        return y

    def _so_far(
        self, x: Tensor, before: Pointwise, after: Pointwise, count: Tensor, mean: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        y = before(x.float())
        moments = _moments(y).transpose(0, self.time_axis)
        frames = torch.arange(1, moments.shape[0] + 1, device=y.device)
        count = count + frames.reshape(-1, *[1] * (y.dim() - 1))
        mean = mean + (moments - mean).cumsum(0) / count
        shift, scale = self._shift_and_scale(mean.transpose(0, self.time_axis))
        y = torch.addcmul(shift, scale, y)
        return after(y).to(x.dtype), count[-1:], mean[-1:]

    def _whole(self, x: Tensor, before: Pointwise, after: Pointwise, real: Tensor) -> Tensor:
        y, real = before(x.float()), real.float()
        total = (_moments(y) * real).sum(self.time_axis, keepdim=True)
        shift, scale = self._shift_and_scale(total / real.sum(self.time_axis, keepdim=True))
        y = torch.addcmul(shift * real, scale * real, y)
        return after(y).to(x.dtype)

    def _shift_and_scale(self, moments: Tensor) -> tuple[Tensor, Tensor]:
        mean, square = moments.split([1, 1], -1)
        variance = (square - mean * mean).clamp(min=NORM_EPSILON)
        scale = self.weight / variance.sqrt()  # ONNX Runtime can fail to load a product with rsqrt
        return self.bias - mean * scale, scale


def _moments(x: Tensor) -> Tensor:
    """Each frame's mean and mean square, side by side in the last axis."""
    axes = tuple(range(2, x.dim()))
    return torch.cat([x.mean(axes, keepdim=True), (x * x).mean(axes, keepdim=True)], -1)
