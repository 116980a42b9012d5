"""Keeps sound within full scale by turning it down smoothly round each peak, so that no wave is cut flat.

Cleaning restores the peaks of a clipped recording, and those can lie far above full scale.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_FRAMES_PER_SECOND = 200
# The gain holds for longer than a voice's period, and takes as long to fall and to rise.
_RAMP_FRAMES = 11
_CONTEXT_FRAMES = _RAMP_FRAMES + 1
_FALL_DB_PER_SECOND, _RISE_DB_PER_SECOND = 1000, 20


class Limiter:
    """All channels get one gain. Sound that lies over 60 ms from a peak stays exactly as it is."""

    def __init__(self, rate: int, channels: int, ceiling: float) -> None:
        self.ceiling = ceiling  # what a peak beyond full scale is brought to
        self.peak = 0.0  # before limiting
        self._frame = max(1, rate // _FRAMES_PER_SECOND)
        self._context = _CONTEXT_FRAMES * self._frame
        self._channels = channels

    def apply(self, blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """(samples, channels) blocks of any length. Joined, the output is aligned with the input and as long."""
        held = np.zeros((self._context, self._channels), np.float32)
        for block in blocks:
            held = np.concatenate([held, block])
            ready = (len(held) - 2 * self._context) // self._frame * self._frame
            if ready > 0:
                yield self._middle(held[: ready + 2 * self._context])
                held = held[ready:]
        if rest := len(held) - self._context:
            yield self._middle(np.pad(held, ((0, -rest % self._frame + self._context), (0, 0))))[:rest]

    def _middle(self, audio: np.ndarray) -> np.ndarray:
        """Whole frames, limited and without the context at both ends."""
        middle = audio[self._context : -self._context]
        peaks = np.abs(audio).reshape(-1, self._frame * self._channels).max(1)
        self.peak = max(self.peak, float(peaks.max()))
        if not (peaks > 1).any():
            return middle
        needed = np.where(peaks > 1, self.ceiling / np.fmax(peaks, 1), 1).astype(np.float64)
        # Each of the values that are averaged at a frame's edge is low enough for the frames on both sides of it.
        lowest = sliding_window_view(needed, _RAMP_FRAMES + 1).min(1)
        at_edges = sliding_window_view(lowest, _RAMP_FRAMES).mean(1)[1:-1]
        gain = np.interp(np.arange(len(middle)) / self._frame, np.arange(len(at_edges)), at_edges)
        return middle * gain[:, None].astype(np.float32)


class LiveLimiter:
    """The same without any delay: it looks ahead only as far as the block that it is given."""

    def __init__(self, rate: int, ceiling: float) -> None:
        self.ceiling, self.peak = ceiling, 0.0
        self._fall, self._rise = _FALL_DB_PER_SECOND / rate, _RISE_DB_PER_SECOND / rate
        self._down = 0.0  # dB, at the latest sample

    def apply(self, block: np.ndarray) -> np.ndarray:
        """(samples,) or (samples, channels)."""
        highest = float(np.abs(block).max(initial=0))
        self.peak = max(self.peak, highest)
        if not len(block) or (highest <= 1 and not self._down):
            return block
        peaks, steps = np.abs(block).reshape(len(block), -1).max(1), np.arange(1, len(block) + 1)
        down = np.where(peaks > 1, 20 * np.log10(np.fmax(peaks, 1) / self.ceiling), 0)
        down = np.maximum.accumulate(np.fmax(down + self._rise * steps, self._down)) - self._rise * steps
        down = (np.maximum.accumulate(down[::-1] + self._fall * steps) - self._fall * steps)[::-1]
        self._down = max(0.0, round(float(down[-1]), 9))
        return (block.T * 10 ** (-down / 20)).T.astype(np.float32)
