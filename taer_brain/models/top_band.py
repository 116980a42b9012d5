"""The band above 8 kHz, where speech has no fine structure and a gain per 500 Hz is enough."""

import torch
from torch import Tensor, nn

from taer_brain.framing import BINS, FULL_BINS
from taer_brain.models.layers import Recurrent, RunningMean, zeroed
from taer_brain.models.state import State

BAND_BINS = 10
LOW_BANDS = (BINS - 1) // BAND_BINS
TOP_BANDS = (FULL_BINS - BINS) // BAND_BINS
LEADING_BANDS = slice(12, 15)  # 6 to 7.5 kHz
POWER_FLOOR = 1e-7  # 70 dB under the running level
LOG_SCALE = 0.25
MEAN_DECAY = 0.99


class TopBand(nn.Module):
    """Decides from what it hears above 8 kHz, and from what the model did below. Untrained, it follows the latter.

    It sees spectra alone, so it fits any order and stays valid while the rest of the model trains on.
    """

    pooling: Tensor
    spreading: Tensor

    def __init__(self, width: int = 64) -> None:
        super().__init__()
        bands = 2 * LOW_BANDS + TOP_BANDS
        self.mean = RunningMean(bands, MEAN_DECAY)
        self.time = Recurrent(nn.LSTM, 2 * bands, width, causal=True)
        self.output = zeroed(nn.Linear(2 * bands + width, TOP_BANDS))
        with torch.no_grad():
            self.output.bias.fill_(3)
            self.output.weight[:, :LOW_BANDS][:, LEADING_BANDS] = -1.5
            self.output.weight[:, LOW_BANDS:][:, LEADING_BANDS] = 1.5
        low = torch.eye(LOW_BANDS).repeat_interleave(BAND_BINS, 0)
        low = nn.functional.pad(low, (0, 0, 1, 0))  # nothing is learnt from the offset's bin
        top = torch.eye(TOP_BANDS).repeat_interleave(BAND_BINS, 0)
        self.register_buffer("pooling", torch.block_diag(low, low, top) / (BAND_BINS * POWER_FLOOR), persistent=False)
        self.register_buffer("spreading", top.T.contiguous(), persistent=False)

    def forward(self, noisy: Tensor, enhanced: Tensor, top: Tensor, state: State) -> Tensor:
        """Level-free spectra, (time, batch, 2, bins), below and above 8 kHz -> gains, (time, batch, 1, top bins)."""
        spectra = torch.cat([noisy, enhanced, top], 3)
        powers = (spectra * spectra).sum(2)
        levels = LOG_SCALE * (powers @ self.pooling + 1).log()
        features = torch.cat([levels - 2, 2 * (levels - self.mean(levels, state))], 2)
        gains = self.output(torch.cat([features, self.time(features, state)], 2)).sigmoid()
        return (gains @ self.spreading)[:, :, None]
