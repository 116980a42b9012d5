"""Spectra seen from the noisy phase. That phase is random, and layers that see it must first learn to ignore it."""

import torch
from torch import Tensor, nn

from taer_brain.framing import BINS
from taer_brain.models.state import State
from taer_brain.models.stft import hop_phase, magnitude, power, times_i

LOG_FLOOR = 0.02
NEIGHBOURS = 2


def log_size(size: Tensor) -> Tensor:
    """A compressed magnitude on a log scale, with a mean near zero."""
    return (size + LOG_FLOOR).log() + 1


def along(spectrum: Tensor, direction: Tensor) -> Tensor:
    """(..., 2, bins) -> (..., 1, bins): the part of `spectrum` that is in phase with `direction`."""
    return (spectrum * direction).sum(-2, keepdim=True) / magnitude(direction)


def polar_maps(spectrum: Tensor) -> Tensor:
    """(time, batch, channels, 2, bins) -> the same: the reference's size, twice, and the others in its phase."""
    reference = spectrum[:, :, :1]
    size = magnitude(reference)
    own = torch.cat([size, log_size(size)], 3)
    if spectrum.shape[2] == 1:
        return own
    others = spectrum[:, :, 1:]
    turned = torch.cat([along(others, reference), along(others, times_i(reference))], 3)
    return torch.cat([own, turned], 2)


class Neighbours(nn.Module):
    """The two frames before each one or, if not causal, the one before and the one after."""

    hop_phase: Tensor

    def __init__(self, causal: bool) -> None:
        super().__init__()
        self.causal = causal
        self.register_buffer("hop_phase", hop_phase(), persistent=False)

    def forward(self, spectrum: Tensor, state: State) -> Tensor:
        """(time, batch, 2, BINS) -> (time, batch, NEIGHBOURS, 2, BINS)."""
        if self.causal:
            frames = state.with_past(self, "past", spectrum, 2)
            return torch.stack([frames[1:-1] * self.hop_phase, frames[:-2]], 2)
        frames = nn.functional.pad(spectrum * state.mask(spectrum) * self.hop_phase, (0, 0, 0, 0, 0, 0, 1, 1))
        return torch.stack([frames[:-2], frames[2:]], 2)


def changes(spectrum: Tensor, neighbours: Tensor) -> Tensor:
    """Each neighbour divided by the frame, and bounded. Its angle is the part of the phase that is not random."""
    frame = spectrum[:, :, None]
    parts = [(neighbours * x).sum(3, keepdim=True) for x in (frame, times_i(frame))]
    return 2 * torch.cat(parts, 3) / (power(frame) + power(neighbours) + LOG_FLOOR**2)


class View(nn.Module):
    """What a model's first layer sees of a spectrum: `maps` values for each bin."""

    def __init__(self, channels: int, causal: bool, polar_input: bool, phase_input: bool) -> None:
        super().__init__()
        self.polar_input = polar_input
        self.neighbours = Neighbours(causal) if phase_input else None
        self.maps = 2 * (channels + NEIGHBOURS * phase_input)

    def forward(self, spectrum: Tensor, state: State) -> Tensor:
        """(time, batch, channels, 2, bins) -> (time, batch, maps, bins)."""
        seen = polar_maps(spectrum) if self.polar_input else spectrum
        if self.neighbours is not None:
            reference = spectrum[:, :, 0]
            seen = torch.cat([seen, changes(reference, self.neighbours(reference, state))], 2)
        return seen.reshape(-1, spectrum.shape[1], self.maps, BINS)
