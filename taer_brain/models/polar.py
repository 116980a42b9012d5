"""Spectra seen from the noisy phase. That phase is random, and layers that see it must first learn to ignore it."""

import torch
from torch import Tensor

from taer_brain.models.stft import magnitude, times_i

LOG_FLOOR = 0.02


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
