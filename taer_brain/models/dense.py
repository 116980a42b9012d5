"""What the paper's two models share: the form of the zero-order term, and the dense surrogates."""

import torch
from torch import Tensor, nn

from taer_brain.framing import BINS
from taer_brain.models.beam import steer
from taer_brain.models.layers import zeroed
from taer_brain.models.polar import NEIGHBOURS, Neighbours, along, log_size
from taer_brain.models.state import State
from taer_brain.models.stft import magnitude, times_i
from taer_brain.models.unet import CODE_WIDTH, LOCAL_MAPS, start_small

LOCAL_WIDTH = 16


def output_maps(channels: int, filter_and_sum: bool) -> int:
    """How many values per bin `first_term` needs."""
    return 1 + 2 * channels if filter_and_sum else 1


def first_term(maps: Tensor, spectrum: Tensor) -> Tensor:
    """H(0) from (time, batch, maps, bins): the gain's logit, then any filter-and-sum weights."""
    weights = maps[:, :, 1:].reshape(-1, *spectrum.shape[1:]) if maps.shape[2] > 1 else None
    return maps[:, :, :1].sigmoid() * steer(spectrum, weights)


class DenseSurrogate(nn.Module):
    """P_q: the code and the previous term go through `body` to the real and imaginary part of a spectrum."""

    def __init__(self, body: nn.Module) -> None:
        super().__init__()
        self.input = nn.Linear(CODE_WIDTH + 2 * BINS, CODE_WIDTH)
        self.body = body
        self.output = nn.Linear(CODE_WIDTH, 2 * BINS)
        start_small(self.output)

    def forward(self, term: Tensor, features: Tensor, state: State) -> tuple[Tensor, Tensor]:
        batch = term.shape[1]
        x = self.input(torch.cat([features, term.reshape(-1, batch, 2 * BINS)], -1))
        return self.output(self.body(x, state)).reshape(-1, batch, 2, BINS), features


class MaskSurrogate(DenseSurrogate):
    """The same layers, whose output is a complex mask on H(0), so that they need not learn to copy its phase.

    The first order's term is H(0). It appends that to the features, for the orders after it.
    `scale` slows the output layer, whose steps would otherwise swamp H(0).
    """

    def __init__(self, body: nn.Module, scale: float) -> None:
        super().__init__(body)
        self.scale = scale

    def forward(self, term: Tensor, features: Tensor, state: State) -> tuple[Tensor, Tensor]:
        batch = term.shape[1]
        if features.shape[-1] == CODE_WIDTH:
            features = torch.cat([features, term.reshape(-1, batch, 2 * BINS)], -1)
        code, start = features.split([CODE_WIDTH, 2 * BINS], -1)
        start = start.reshape(-1, batch, 2, BINS)
        view = torch.cat([log_size(magnitude(start)), along(term, start)], 2)
        mask, _ = super().forward(view, code, state)
        real, imaginary = (self.scale * mask).split([1, 1], 2)
        return real * start + imaginary * times_i(start), features


class FilterSurrogate(DenseSurrogate):
    """A `MaskSurrogate` with a small network that all bins share, which turns the mask into a filter over three frames.

    The phase of one bin does not fit through the dense layers, so this network also reads the decoder's local maps,
    which follow the code in R. The first order appends H(0) to them.
    """

    def __init__(self, body: nn.Module, scale: float, causal: bool) -> None:
        super().__init__(body)
        self.scale = scale
        self.neighbours = Neighbours(causal)
        self.local = nn.Linear(LOCAL_MAPS + 5, LOCAL_WIDTH)
        self.filter_output = zeroed(nn.Linear(LOCAL_WIDTH, 2 * (1 + NEIGHBOURS)))

    def forward(self, term: Tensor, features: Tensor, state: State) -> tuple[Tensor, Tensor]:
        batch = term.shape[1]
        if features.shape[-1] == CODE_WIDTH + LOCAL_MAPS * BINS:
            features = torch.cat([features, term.reshape(-1, batch, 2 * BINS)], -1)
        code, local, start = features.split([CODE_WIDTH, LOCAL_MAPS * BINS, 2 * BINS], -1)
        local, start = local.reshape(-1, batch, LOCAL_MAPS, BINS), start.reshape(-1, batch, 2, BINS)
        view = torch.cat([log_size(magnitude(start)), along(term, start)], 2)
        mask, _ = super().forward(view, code, state)
        mask = self.scale * mask.float()

        seen = torch.cat([local, mask, view, along(term, times_i(start))], 2)
        hidden = self.local(seen.transpose(2, 3).contiguous()).relu()
        weights = self.filter_output(hidden).transpose(2, 3).contiguous().float()
        weights = weights + nn.functional.pad(mask, (0, 0, 0, 2 * NEIGHBOURS))
        real, imaginary = weights.reshape(-1, batch, 1 + NEIGHBOURS, 2, BINS).split([1, 1], 3)
        frames = torch.cat([start[:, :, None], self.neighbours(start, state)], 2)
        return (real * frames).sum(2) + times_i((imaginary * frames).sum(2)), features


class Projected(nn.Module):
    """A recurrence and a linear layer, with or without a residual path."""

    def __init__(self, recurrence: nn.Module, residual: bool) -> None:
        super().__init__()
        self.recurrence = recurrence
        self.projection = nn.Linear(CODE_WIDTH, CODE_WIDTH)
        self.residual = residual

    def forward(self, x: Tensor, state: State) -> Tensor:
        y = self.projection(self.recurrence(x, state))
        return x + y if self.residual else y
