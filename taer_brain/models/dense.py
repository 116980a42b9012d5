"""What the paper's two models share: the form of the zero-order term, and the dense surrogates."""

import torch
from torch import Tensor, nn

from taer_brain.framing import BINS
from taer_brain.models.beam import steer
from taer_brain.models.polar import along, log_size
from taer_brain.models.state import State
from taer_brain.models.stft import magnitude, times_i
from taer_brain.models.unet import CODE_WIDTH, start_small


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
