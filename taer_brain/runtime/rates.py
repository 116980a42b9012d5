"""A stage at a rate that its model does not take, with the band above the model's kept."""

import numpy as np

from taer_brain.engines.stages import Stage
from taer_brain.framing import FRAMES_PER_SECOND
from taer_brain.runtime.following import Followed, Weights
from taer_brain.runtime.resampling import Resampler

# Of the model's rate: 6 to 7.5 kHz at 16 kHz.
_TOP_BAND = (0.375, 0.47)


class AtRate(Stage):
    """(samples, channels) at `rate` -> (samples, outputs), through a stage at `inner_rate`.

    At a higher rate the output is `gain * x + up(enhanced - gain * down(x))`. In the model's band that is the
    enhanced signal. Above, it is the input times the gain that the model gave to the top of its band.
    """

    def __init__(self, stage: Stage, rate: int, inner_rate: int, channels: int, weights: Weights | None) -> None:
        self.stage, self.rate, self.inner_rate = stage, rate, inner_rate
        outputs = channels if weights is None else 1
        self.down, self.up = Resampler(rate, inner_rate, channels), Resampler(inner_rate, rate, outputs)
        self.hop = inner_rate // FRAMES_PER_SECOND
        bins = np.arange(np.ceil(_TOP_BAND[0] * self.hop), _TOP_BAND[1] * self.hop)
        angles = 2 * np.pi / self.hop * np.outer(np.arange(self.hop), bins)
        self.top_band = np.hanning(self.hop)[:, None] * np.concatenate([np.cos(angles), np.sin(angles)], 1)
        self.wide, self.narrow = Followed(channels, weights, rate), Followed(channels, weights, inner_rate)
        self.partial = np.zeros((0, outputs), np.float32)  # enhanced samples short of a whole hop
        self.gains = np.zeros((outputs, 1))  # at the start of each hop from `first_hop` on
        self.first_hop = 0
        self.samples = 0

    def push(self, x: np.ndarray, last: bool) -> np.ndarray:
        low = self.down.push(x, last)
        y = self.stage.push(low, last)
        self.wide.add(x)
        if self.rate > self.inner_rate:
            self.narrow.add(low)
            y = self._less_scaled_input(y, last)
        y = self.up.push(y, last)
        wide = self.wide.pop(len(y))
        y = y[: len(wide)]
        return y + wide * self._wide_gain(len(y)) if self.rate > self.inner_rate else y

    def _less_scaled_input(self, y: np.ndarray, last: bool) -> np.ndarray:
        y = np.concatenate([self.partial, y])
        count = len(y) if last else len(y) - len(y) % self.hop
        both = np.zeros((2, y.shape[1], count + -count % self.hop), np.float32)
        both[0, :, :count], both[1, :, :count], self.partial = y[:count].T, self.narrow.pop(count).T, y[count:]
        hops = both.reshape(2, y.shape[1], -1, self.hop)
        kept, given = np.square(hops @ self.top_band).sum(3)
        self.gains = np.hstack([self.gains, np.sqrt(np.minimum(1, kept / (given + 1e-100)))])
        gain = _between(np.arange(count) / self.hop, self.gains[:, -1 - hops.shape[2] :])
        return both[0, :, :count].T - gain * both[1, :, :count].T

    def _wide_gain(self, count: int) -> np.ndarray:
        # Whole numbers until the subtraction, so that a stream of days keeps its place.
        ticks_per_hop = self.hop * self.rate
        ticks = (self.samples + np.arange(count + 1, dtype=np.int64)) * self.inner_rate
        hops = (ticks - self.first_hop * ticks_per_hop) / ticks_per_hop
        gain = _between(hops[:-1], self.gains)
        passed = min(int(hops[-1]), self.gains.shape[1] - 1)
        self.gains, self.first_hop, self.samples = self.gains[:, passed:], self.first_hop + passed, self.samples + count
        return gain


def _between(hops: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Gains at the starts of hops, (outputs, starts) -> those at these times, (times, outputs)."""
    return np.stack([np.interp(hops, np.arange(len(row)), row) for row in gains], 1, dtype=np.float32)
