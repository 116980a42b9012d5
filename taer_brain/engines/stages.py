"""What a loaded model is to the runtime, and the buffering around it.

A stage takes the next (samples, channels) of a signal and returns all the output that is ready. Its outputs,
joined, are aligned with its inputs, and as long once it has been told of the last.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Protocol

import numpy as np

from taer_brain.framing import HOP, RATE

# Longer calls leave the cache and gain nothing.
MOST_SAMPLES_PER_CALL = 64 * HOP

Function = Callable[[np.ndarray], np.ndarray]


class Stage(Protocol):
    def push(self, x: np.ndarray, last: bool) -> np.ndarray: ...


class Model(ABC):
    """Weights, ready to run. It holds no signal's state, so streams and threads can share it."""

    channels: int
    causal: bool
    order: int

    @abstractmethod
    def start(self) -> Stage:
        """A stage from (samples, channels) at 16 kHz to (samples,)."""


class Hops:
    """Feeds whole hops to `step`, which answers one hop late, and takes that delay out."""

    def __init__(self, step: Function, channels: int) -> None:
        self.step = step
        self.waiting = np.zeros((0, channels), np.float32)
        self.early = HOP  # samples still to come from before the start
        self.owed = 0

    def push(self, x: np.ndarray, last: bool) -> np.ndarray:
        if len(x) == HOP and not (last or self.early or len(self.waiting)):
            return self.step(x)  # the usual live block needs no bookkeeping
        self.owed += len(x)
        if len(self.waiting):
            x = np.concatenate([self.waiting, x])
        if last:
            x = np.pad(x, ((0, -len(x) % HOP + HOP), (0, 0)))
        ready = len(x) - len(x) % HOP
        self.waiting = x[ready:].copy()
        if not ready:
            return np.zeros(0, np.float32)
        size = MOST_SAMPLES_PER_CALL
        parts = [self.step(x[start : min(ready, start + size)]) for start in range(0, ready, size)]
        y = (parts[0] if len(parts) == 1 else np.concatenate(parts))[self.early :][: self.owed]
        self.early, self.owed = 0, self.owed - len(y)
        return y


class Windows:
    """Runs a function of whole signals on overlapping windows, and fades from each to the next.

    The last window takes what is left, up to one and a half windows, so that none is short.
    """

    def __init__(self, function: Function, seconds: float, overlap_seconds: float) -> None:
        self.function = function
        self.size, self.overlap = round(seconds * RATE), round(overlap_seconds * RATE)
        self.fade = np.sin(np.linspace(0, np.pi / 2, self.overlap, dtype=np.float32)) ** 2
        self.waiting: np.ndarray | None = None
        self.tail: np.ndarray | None = None

    def push(self, x: np.ndarray, last: bool) -> np.ndarray:
        x = x if self.waiting is None else np.concatenate([self.waiting, x])
        parts = [np.zeros(0, np.float32)]
        while len(x) > 1.5 * self.size:
            y = self._run(x[: self.size])
            parts.append(y[: -self.overlap])
            x, self.tail = x[self.size - self.overlap :], y[-self.overlap :]
        if last and len(x):
            parts.append(self._run(x))
        self.waiting = x.copy()
        return np.concatenate(parts)

    def _run(self, x: np.ndarray) -> np.ndarray:
        y = np.array(self.function(x), np.float32)
        if self.tail is not None:
            y[: self.overlap] = self.tail + self.fade * (y[: self.overlap] - self.tail)
        return y


class Queue:
    """Holds a signal until the stage beside it has caught up."""

    def __init__(self) -> None:
        self.held = np.zeros(0, np.float32)

    def trade(self, x: np.ndarray, count: int) -> np.ndarray:
        """Add (samples,) and take the oldest `count`, or all if there are fewer."""
        x = np.concatenate([self.held, x])
        self.held = x[count:]
        return x[:count]
