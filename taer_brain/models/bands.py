"""TaErBand's frequency axis: bins, slots and bands."""

import torch
from torch import Tensor, nn

from taer_brain.framing import BINS

# The bins below 3.2 kHz, where harmonics are resolved, are one slot each. Above, three bins share a slot.
EXACT_BINS = 64
SLOTS = 96
BANDS = 16
BAND_SLOTS = SLOTS // BANDS
BAND_VIEW = 2 * BAND_SLOTS


class Bands(nn.Module):
    """Moves values between bins, slots and bands."""

    pooling: Tensor
    spreading: Tensor
    view: Tensor

    def __init__(self) -> None:
        super().__init__()
        bins = torch.arange(BINS)
        slot = torch.where(bins < EXACT_BINS, bins, EXACT_BINS + (bins - EXACT_BINS) // 3).clamp(max=SLOTS - 1)
        member = nn.functional.one_hot(slot).float()
        first = torch.arange(BANDS) * BAND_SLOTS - (BAND_VIEW - BAND_SLOTS) // 2
        view = (first[:, None] + torch.arange(BAND_VIEW)).clamp(0, SLOTS - 1)
        self.register_buffer("pooling", member / member.sum(0), persistent=False)
        self.register_buffer("spreading", member.T.contiguous(), persistent=False)
        self.register_buffer("view", view.flatten(), persistent=False)

    def pool(self, x: Tensor) -> Tensor:
        """(..., BINS) -> (..., SLOTS)."""
        return x @ self.pooling

    def spread(self, x: Tensor) -> Tensor:
        """(..., SLOTS) -> (..., BINS)."""
        return x @ self.spreading

    def split(self, x: Tensor) -> Tensor:
        """(time, batch, maps, SLOTS) -> (time, batch, BANDS, BAND_VIEW * maps): half a band more on each side."""
        batch, maps = x.shape[1:3]
        return x.transpose(2, 3).index_select(2, self.view).reshape(-1, batch, BANDS, BAND_VIEW * maps)

    def join(self, x: Tensor, gain: Tensor | None = None) -> Tensor:
        """(time, batch, BANDS, BAND_SLOTS * maps), times (time, batch, SLOTS, 1) -> (time, batch, maps, BINS)."""
        slots = x.reshape(-1, x.shape[1], SLOTS, x.shape[3] // BAND_SLOTS)
        slots = slots if gain is None else slots * gain
        return self.spread(slots.transpose(2, 3).contiguous())
