"""Waveforms to level-free, compressed spectra and back. Matrix products, so that the same code exports."""

import torch
from torch import Tensor, nn

from taer_brain.framing import BINS, HOP
from taer_brain.models.fourier import as_type, exact_type, fourier
from taer_brain.models.state import State

LEVEL_FRAMES = 400
LEVEL_DECAY = 0.995
# A spectrum of unit level has bins of about unit power, so this lies 100 dB below them.
POWER_FLOOR = 1e-10


def power(spectrum: Tensor) -> Tensor:
    """(..., 2, bins) -> (..., 1, bins). The floor keeps gradients finite at silence."""
    return (spectrum * spectrum).sum(-2, keepdim=True) + POWER_FLOOR


def magnitude(spectrum: Tensor) -> Tensor:
    """(..., 2, bins) -> (..., 1, bins)."""
    return power(spectrum).sqrt()


def compress(spectrum: Tensor) -> Tensor:
    """Take the root of the magnitude and keep the phase."""
    return spectrum / magnitude(spectrum).sqrt()


def expand(spectrum: Tensor) -> Tensor:
    """Undo `compress`."""
    return spectrum * magnitude(spectrum)


def times_i(spectrum: Tensor) -> Tensor:
    """Multiply (..., 2, bins) by the imaginary unit."""
    real, imaginary = spectrum.split([1, 1], -2)
    return torch.cat([-imaginary, real], -2)


def hop_phase() -> Tensor:
    """(BINS,). A hop of half a window flips the sign of odd bins. Undoing that lets all bins share weights."""
    return (-1.0) ** torch.arange(BINS)


class Level(nn.Module):
    """The offset and the RMS level of the last four seconds.

    The window is finite, so nothing accumulates: the error after a week is that after four seconds.
    """

    weights: Tensor

    def __init__(self) -> None:
        super().__init__()
        ages = torch.arange(LEVEL_FRAMES - 1, -1, -1, dtype=torch.float64)
        self.register_buffer("weights", (LEVEL_DECAY**ages).float().reshape(1, 1, -1, 1), persistent=False)

    def forward(self, hops: Tensor, state: State) -> tuple[Tensor, Tensor]:
        """(time, batch, channels, hop) -> offset (time, batch, channels, 1) and power (time, batch, 1, 1)."""
        channels = int(hops.shape[2])
        mean = hops.mean(-1, keepdim=True)
        # A trace of the offset stays in, so that the level is zero for silence alone.
        centred = hops - 0.99 * mean
        statistics = torch.cat([mean, (centred * centred).mean(-1, keepdim=True)], -1)
        statistics = nn.functional.pad(statistics, (1, 0), value=1.0)
        rows = state.with_past(self, "past", statistics, LEVEL_FRAMES - 1).permute(1, 2, 0, 3)
        rows, weights = (as_type(x, exact_type(hops.device)) for x in (rows, self.weights))
        sums = as_type(nn.functional.conv2d(rows, weights.expand(channels, -1, -1, -1), groups=channels), hops.dtype)
        count, total, energy = sums.permute(2, 0, 1, 3).split([1, 1, 1], -1)
        if channels == 1:
            return total / count, energy / count
        # The reference sets the level, as in a mono model. The others keep it above zero if that one is dead.
        energy = energy / count
        return total / count, energy[:, :, :1] + 1e-6 * energy.mean(2, keepdim=True)


class STFT(nn.Module):
    """A root-Hann transform and its inverse, for 10 ms hops at any rate. Together they delay the signal by one hop."""

    @property
    def last_hop(self) -> tuple[nn.Module, str]:
        """The state's entry that starts the next frame."""
        return self, "input"

    def forward(self, hops: Tensor, state: State) -> Tensor:
        """(time, batch, channels, hop) -> (time, batch, channels, 2, hop + 1)."""
        frames = torch.cat([state.with_past(*self.last_hop, hops, 1)[:-1], hops], -1)
        return fourier(int(hops.shape[3]), hops.device).forward(frames)

    def inverse(self, spectrum: Tensor, state: State) -> Tensor:
        """(time, batch, 2, hop + 1) -> (time, batch, hop)."""
        hop = int(spectrum.shape[3]) - 1
        head, tail = fourier(hop, spectrum.device).inverse(spectrum).split([hop, hop], -1)
        return head + state.with_past(self, "output", tail, 1)[:-1]


def to_hops(waveform: Tensor, hop: int = HOP, lag: int = 0) -> Tensor:
    """(batch, samples, channels) -> (time, batch, channels, hop), with the 1 + `lag` hops that flush the last."""
    padded = nn.functional.pad(waveform, (0, 0, 0, -waveform.shape[1] % hop + (1 + lag) * hop))
    return padded.unflatten(1, (-1, hop)).permute(1, 0, 3, 2)


def frame_count(samples: Tensor, hop: int = HOP) -> Tensor:
    """How many frames `to_hops` makes of so many samples."""
    return (samples + 2 * hop - 1) // hop
