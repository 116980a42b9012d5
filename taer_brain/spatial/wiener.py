"""Dereverberation, and a multichannel, multi-frame Wiener filter fitted to a network's estimate."""

from dataclasses import dataclass

import numpy as np

from taer_brain.spatial.algebra import Transform, bin_groups, fit, power, stack_frames


@dataclass(frozen=True)
class ArraySettings:
    """Chosen on validation scenes; docs/arrays.md has the method."""

    wpe_window: int = 512
    wpe_hop: int = 256
    wpe_delay: int = 1
    wpe_taps: int = 12
    wpe_most_inputs: int = 56  # taps times channels
    wpe_iterations: int = 2
    window: int = 1024
    hop: int = 256
    past_frames: int = 1
    future_frames: int = 1
    frames_per_input: int = 4  # a filter with more freedom would copy the estimate, faults and all


def dereverberate(x: np.ndarray, settings: ArraySettings) -> np.ndarray:
    """Weighted prediction error: (samples, channels) less what earlier frames of all channels predict of it."""
    transform = Transform(settings.wpe_window, settings.wpe_hop)
    spectrum = transform.forward(x)
    bins, frames, channels = spectrum.shape
    most_inputs = min(max(settings.wpe_most_inputs, channels), frames // settings.frames_per_input)
    taps = min(settings.wpe_taps, most_inputs // channels)
    if not taps:
        return x
    for group in bin_groups(bins):
        observed = dry = spectrum[group]
        past = stack_frames(observed, range(settings.wpe_delay, settings.wpe_delay + taps))
        for _ in range(settings.wpe_iterations):
            dry = observed - fit(past, observed, _inverse_power(dry))
        spectrum[group] = dry
    return np.stack([transform.inverse(spectrum[..., channel], len(x)) for channel in range(channels)], 1)


def _inverse_power(spectrum: np.ndarray) -> np.ndarray:
    powers = power(spectrum).mean(2)
    return 1 / (powers / (powers.mean(1, keepdims=True) + 1e-100) + 1e-4)


def wiener_stage(
    x: np.ndarray, estimate: np.ndarray, settings: ArraySettings | None = None, *, undistorted: bool = False
) -> np.ndarray:
    """The linear filtering of (samples, channels) that comes closest to `estimate`, (samples,).

    `undistorted` gives each bin the gain that its speech has in the first channel, however noisy the bin is.
    """
    settings = settings or ArraySettings()
    transform = Transform(settings.window, settings.hop)
    observed, target = transform.forward(x), transform.forward(estimate[:, None])
    bins, frames, channels = observed.shape
    spare = max(0, frames // settings.frames_per_input // channels - 1) // 2
    lags = range(-min(settings.future_frames, spare), min(settings.past_frames, spare) + 1)
    for group in bin_groups(bins):
        target[group] = fit(stack_frames(observed[group], lags), target[group])
    if undistorted:
        shared = (observed[..., :1] * target.conj()).sum(1, keepdims=True)
        target *= np.abs(shared) / (power(target).sum(1, keepdims=True) + 1e-100)
    return transform.inverse(target[..., 0], len(x))
