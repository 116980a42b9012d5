"""A last correction that looks both ways, on top of a causal model's estimate."""

import torch
from torch import Tensor, nn

from taer_brain.framing import BINS
from taer_brain.models.bands import BAND_SLOTS, BAND_VIEW, BANDS, Bands
from taer_brain.models.beam import steer
from taer_brain.models.blocks import LOG_FLOOR, BandBlock
from taer_brain.models.layers import Chain, zeroed
from taer_brain.models.state import State
from taer_brain.models.stft import magnitude, times_i

WIDTH = 48
TAPS = 5
MAPS = 10


class LookAhead(nn.Module):
    """Filters the estimate, its neighbouring frames and the input. Untrained, it changes nothing.

    It sees spectra alone, so it fits any order, and can train while the causal model stays frozen.
    """

    hop_phase: Tensor

    def __init__(self, blocks: int) -> None:
        super().__init__()
        self.bands = Bands()
        self.band_in = nn.Linear(BAND_VIEW * MAPS, WIDTH, bias=False)
        self.position = nn.Parameter(0.1 * torch.randn(BANDS, WIDTH))
        self.blocks = Chain(BandBlock(WIDTH, causal=False) for _ in range(blocks))
        self.output = zeroed(nn.Linear(WIDTH, BAND_SLOTS * 2 * TAPS))
        self.register_buffer("hop_phase", (-1.0) ** torch.arange(BINS), persistent=False)

    def forward(self, estimate: Tensor, spectrum: Tensor, state: State) -> Tensor:
        """(time, batch, 2, BINS) and the input, (time, batch, channels, 2, BINS) -> a better estimate."""
        real = state.mask(estimate)
        estimate, noisy = estimate * real, steer(spectrum, None) * real
        size, noisy_size = magnitude(estimate), magnitude(noisy)
        kept = size / (noisy_size + LOG_FLOOR)
        # Halfway between the estimate and the input, so that what the causal model cut can come back.
        softened = noisy * (kept + 0.02).sqrt()
        earlier, later = self._neighbours(estimate)
        taps = torch.stack([estimate, earlier, later, softened, self._neighbours(softened)[1]], 2)
        taps = torch.cat([taps, times_i(taps)], 2)

        turned = times_i(estimate)
        products = [(x * y).sum(2, keepdim=True) for x in (earlier, later) for y in (estimate, turned)]
        change = (torch.cat([*products, (softened * turned).sum(2, keepdim=True)], 2) / (size**2 + LOG_FLOOR**2)).tanh()
        sizes = torch.cat([size, noisy_size], 2)
        maps = torch.cat([sizes, (sizes + LOG_FLOOR).log() + 1, 2 * kept - 1, change], 2)
        features = self.band_in(self.bands.split(self.bands.pool(maps))) + self.position
        weights = self.bands.join(self.output(self.blocks(features, state))).float()
        return estimate + (weights[:, :, :, None] * taps).sum(2)

    def _neighbours(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The frame before and the frame after each, with the sign that a hop gives odd bins undone."""
        padded = nn.functional.pad(x * self.hop_phase, (0, 0, 0, 0, 0, 0, 1, 1))
        return padded[:-2], padded[2:]
