"""Which input an output follows. The attenuation limit and the band above the model's are made of that input."""

from bisect import bisect_right

import numpy as np

from taer_brain.engines.stages import Queue
from taer_brain.framing import FRAMES_PER_SECOND


class Weights:
    """How much of each channel is in the one output, over time. Times are in hops, and so serve every rate."""

    def __init__(self, channels: int, reference: int = 0) -> None:
        self.times, self.rows = [0.0], [np.eye(channels)[reference]]

    def move(self, start: float, stop: float, old: np.ndarray, new: np.ndarray) -> None:
        """Be `old` at `start`, and `new` from `stop` on."""
        self.times += [start, start, stop]
        self.rows += [self.rows[-1], old, new]

    def apply(self, x: np.ndarray, first_sample: int, rate: int) -> np.ndarray:
        """(samples, channels) -> (samples, 1)."""
        if len(self.times) == 1:
            return x @ self.rows[0][:, None].astype(np.float32)
        times = (first_sample + np.arange(len(x))) * FRAMES_PER_SECOND / rate
        weights = np.stack([np.interp(times, self.times, column) for column in np.transpose(self.rows)], 1)
        return (x * weights).sum(1, keepdims=True).astype(np.float32)

    def forget(self, samples: int, rate: int) -> None:
        """Drop what only the first `samples` needed."""
        passed = bisect_right(self.times, samples * FRAMES_PER_SECOND / rate) - 1
        del self.times[:passed], self.rows[:passed]


class Followed(Queue):
    """Holds the input at `rate`, and gives it back as (samples, outputs). Without `weights`, channels stay apart."""

    def __init__(self, channels: int, weights: Weights | None, rate: int) -> None:
        super().__init__(np.zeros((0, channels), np.float32))
        self.weights, self.rate, self.samples = weights, rate, 0
        self.later: list[np.ndarray] = []  # joined only when needed, as minutes may wait here

    def add(self, x: np.ndarray) -> None:
        self.later.append(x.copy())

    def pop(self, count: int) -> np.ndarray:
        if count > len(self.held):
            self.held, self.later = np.concatenate([self.held, *self.later]), []
        x = super().pop(count)
        self.samples += len(x)
        return x if self.weights is None else self.weights.apply(x, self.samples - len(x), self.rate)
