"""A last order that waits for the next two frames, which costs a stream 20 ms."""

import torch
from torch import Tensor, nn

from taer_brain.framing import LATE_HOPS
from taer_brain.models.bands import BAND_SLOTS, BAND_VIEW, BANDS, Bands
from taer_brain.models.blocks import LOG_FLOOR, BandBlock
from taer_brain.models.layers import zeroed
from taer_brain.models.state import State
from taer_brain.models.stft import hop_phase, magnitude

TAPS = 5  # the estimate, its three neighbours, and the input
MAPS = 12


class LateOrder(nn.Module):
    """Filters the other orders' estimate and the input. It reads their features, and untrained it adds nothing."""

    hop_phase: Tensor

    def __init__(self, width: int) -> None:
        super().__init__()
        self.bands = Bands()
        self.band_in = nn.Linear((LATE_HOPS + 1) * width + BAND_VIEW * MAPS, width, bias=False)
        self.position = nn.Parameter(0.1 * torch.randn(BANDS, width))
        self.block = BandBlock(width, causal=True)
        self.output = zeroed(nn.Linear(width, BAND_SLOTS * 2 * TAPS))
        self.register_buffer("hop_phase", hop_phase(), persistent=False)

    def held(self, name: str, x: Tensor, state: State) -> Tensor:
        """(time, ...) -> the same, as late as this order's output."""
        return state.with_past(self, name, x, LATE_HOPS)[:-LATE_HOPS]

    def forward(self, estimate: Tensor, noisy: Tensor, features: Tensor, state: State) -> tuple[Tensor, Tensor]:
        """The newest estimate, input and features -> the held estimate, and this order's term for it."""
        frames = state.with_past(self, "estimate", estimate, LATE_HOPS + 1)
        own, signed, held_noisy = frames[1:-2], frames * self.hop_phase, self.held("reference", noisy, state)
        real, imaginary = torch.stack([own, signed[:-3], signed[2:-1], frames[3:], held_noisy], 2).unbind(3)

        size, own_real, own_imaginary = magnitude(own), real[:, :, :1], imaginary[:, :, :1]
        near_real, near_imaginary = real[:, :, 1:4], imaginary[:, :, 1:4]
        along = near_real * own_real + near_imaginary * own_imaginary
        across = near_real * own_imaginary - near_imaginary * own_real
        change = torch.cat([along, across], 2) / (size * size + LOG_FLOOR**2)
        newest = magnitude(estimate)
        kept = (newest / (magnitude(noisy) + LOG_FLOOR)).tanh()
        levels = self.bands.pool(torch.cat([(newest + LOG_FLOOR).log() + 1, 2 * kept - 1], 2))
        levels = state.with_past(self, "levels", levels, LATE_HOPS)
        views = self.bands.split(torch.cat([levels[:-2], levels[1:-1], levels[2:], self.bands.pool(change.tanh())], 2))

        normal = nn.functional.layer_norm(features, (self.position.shape[1],)).to(views.dtype)
        seen = state.with_past(self, "features", normal, LATE_HOPS)
        x = self.band_in(torch.cat([seen[:-2], seen[1:-1], seen[2:], views], 3)) + self.position.to(views.dtype)
        weights = self.bands.join(self.output(self.block(x, state))).float()
        cosine, sine = weights.split([TAPS, TAPS], 2)
        parts = [cosine * real - sine * imaginary, cosine * imaginary + sine * real]
        return own, torch.stack([part.sum(2) for part in parts], 2)
