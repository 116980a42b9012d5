"""A 16 kHz stage at any other rate, with the band above 8 kHz kept."""

import numpy as np

from taer_brain.engines.stages import Queue, Stage
from taer_brain.framing import HOP, RATE
from taer_brain.runtime.resampling import Resampler

_TOP_BAND_HZ = np.arange(6000, 7501, 100)
_ANGLES = 2 * np.pi / RATE * np.outer(np.arange(HOP), _TOP_BAND_HZ)
_TOP_BAND = np.hanning(HOP)[:, None] * np.concatenate([np.cos(_ANGLES), np.sin(_ANGLES)], 1)


class AtRate:
    """(samples, channels) at `rate` -> (samples,).

    Above 16 kHz the output is `gain * x + up(enhanced - gain * down(x))`. Below 8 kHz that is the enhanced
    signal. Above, it is the input times the gain that the model gave to 6 to 7.5 kHz.
    """

    def __init__(self, stage: Stage, rate: int, channels: int, reference: int) -> None:
        self.stage, self.rate, self.reference = stage, rate, reference
        self.down, self.up = Resampler(rate, RATE, channels), Resampler(RATE, rate, 1)
        self.wide, self.narrow = Queue(), Queue()
        self.partial = np.zeros(0, np.float32)  # enhanced samples short of a whole hop
        self.gains = np.zeros(1)  # at the start of each hop from `first_hop` on
        self.first_hop = 0
        self.samples = 0

    def push(self, x: np.ndarray, last: bool) -> np.ndarray:
        low = self.down.push(x, last)
        y = self.stage.push(low, last)
        if self.rate > RATE:
            y = self._less_scaled_input(y, low[:, self.reference], last)
        y = self.up.push(y[:, None], last)[:, 0]
        wide = self.wide.trade(x[:, self.reference], len(y))
        y = y[: len(wide)]
        return y + wide * self._wide_gain(len(y)) if self.rate > RATE else y

    def _less_scaled_input(self, y: np.ndarray, x: np.ndarray, last: bool) -> np.ndarray:
        y = np.concatenate([self.partial, y])
        count = len(y) if last else len(y) - len(y) % HOP
        both = np.zeros((2, count + -count % HOP), np.float32)
        both[0, :count], both[1, :count], self.partial = y[:count], self.narrow.trade(x, count), y[count:]
        kept, given = np.square(both.reshape(2, -1, HOP) @ _TOP_BAND).sum(2)
        self.gains = np.concatenate([self.gains, np.sqrt(np.minimum(1, kept / (given + 1e-100)))])
        gains = self.gains[-1 - len(kept) :]
        gain = np.interp(np.arange(count) / HOP, np.arange(len(gains)), gains).astype(np.float32)
        return both[0, :count] - gain * both[1, :count]

    def _wide_gain(self, count: int) -> np.ndarray:
        # Whole numbers until the subtraction, so that a stream of days keeps its place.
        ticks = (self.samples + np.arange(count + 1, dtype=np.int64)) * RATE - self.first_hop * HOP * self.rate
        hops = ticks / (HOP * self.rate)
        gain = np.interp(hops[:-1], np.arange(len(self.gains)), self.gains)
        passed = min(int(hops[-1]), len(self.gains) - 1)
        self.gains, self.first_hop, self.samples = self.gains[passed:], self.first_hop + passed, self.samples + count
        return gain.astype(np.float32)
