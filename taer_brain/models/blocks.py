"""The block that TaErBand's orders are made of.

Its recurrence is an LSTM because torch has a fused CPU kernel for that: it trains three times faster than a GRU.
"""

import torch
from torch import Tensor, nn

from taer_brain.models.bands import BANDS
from taer_brain.models.layers import Recurrent
from taer_brain.models.state import State

LOG_FLOOR = 0.02  # of a compressed, level-free magnitude


class BandBlock(nn.Module):
    """A recurrence over time that all bands share, then a gated exchange between the bands."""

    def __init__(self, width: int, causal: bool) -> None:
        super().__init__()
        self.time_norm = nn.LayerNorm(width)
        self.time = Recurrent(nn.LSTM, width, width, causal)
        self.time_out = nn.Linear(width, width, bias=False)
        self.band_norm = nn.LayerNorm(width)
        self.own = nn.Linear(width, width)
        self.shared = nn.Linear(width, width)
        self.exchange = nn.Parameter(torch.eye(BANDS) + 0.05 * torch.randn(BANDS, BANDS))
        self.band_out = nn.Linear(width, width, bias=False)

    def forward(self, x: Tensor, state: State) -> Tensor:
        """(time, batch, BANDS, width) -> the same."""
        x = x + self.time_out(self.time(self.time_norm(x), state))
        y = self.band_norm(x)
        return x + self.band_out(nn.functional.silu(self.own(y)) * (self.exchange @ self.shared(y)))
