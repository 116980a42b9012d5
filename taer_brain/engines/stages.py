"""What a loaded model is to the runtime, and the buffering around it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Self

import numpy as np

from taer_brain.errors import ModelError
from taer_brain.framing import HOP, RATE

# Longer calls leave the cache and gain nothing.
MOST_HOPS_PER_CALL = 64
# What a model that looks ahead sees at a time.
WINDOW_SECONDS, OVERLAP_SECONDS = 12.0, 2.0
CANNOT_AMEND = "this graph cannot follow a live array; export it again with this release, or name the model's folder"
NOTHING = np.zeros(0, np.float32)

Function = Callable[[np.ndarray], np.ndarray]


class Stage(ABC):
    """Takes the next (samples, channels) of a signal, and gives all the output that is ready.

    Its outputs, joined, are aligned with its inputs, and as long once it has been told of the last.
    Each `put` is followed by one `take`. Between the two, `advance_together` may do the work for many stages.
    """

    @abstractmethod
    def put(self, x: np.ndarray, last: bool) -> None: ...

    @abstractmethod
    def take(self) -> np.ndarray: ...

    def push(self, x: np.ndarray, last: bool) -> np.ndarray:
        self.put(x, last)
        return self.take()


class Model(ABC):
    """Weights, ready to run. It holds no signal's state, so streams and threads can share it."""

    channels: int
    causal: bool
    order: int
    rates: tuple[int, ...] = (RATE,)  # those that it takes as they are, rising
    detects_speech = False
    beams = 0  # above zero, it takes any array, and steers so many spatial filters in turn
    latency = 2 * HOP / RATE  # seconds: a hop and the delay

    @abstractmethod
    def start(self, rate: int = RATE) -> Stage:
        """A stage from (samples, channels) at one of `rates` to (samples,)."""

    def one_pass(self, x: np.ndarray, rate: int = RATE) -> np.ndarray:
        """The network alone, on a whole signal. With `beams`, that is what `spatial.guide` makes of an array."""
        return self.start(rate).push(x, True)

    def for_one_channel(self) -> "Model":
        """What cleans a mono signal that was sent down the array path."""
        return self

    def rate_for(self, rate: int) -> int:
        """The lowest of `rates` that loses nothing of a signal at `rate`, or the highest."""
        return next((own for own in self.rates if own >= rate), self.rates[-1])

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self


class Steps(ABC):
    """One signal's state in a model. A call maps whole hops, (samples, channels), to (samples,), `delay` late."""

    hop = HOP
    delay = HOP
    speech_probability = 0.0  # of the latest frame

    @abstractmethod
    def __call__(self, x: np.ndarray) -> np.ndarray: ...

    def amend(self, change: np.ndarray) -> None:
        """Add `change`, (hop,), to the last hop that a mono model took. Its next frame starts with that hop."""
        raise ModelError(CANNOT_AMEND)

    @property
    def kind(self) -> Hashable:
        """Steps of one kind can run together."""
        return self

    def together(self, signals: Sequence[Self], inputs: Sequence[np.ndarray]) -> Iterable[np.ndarray]:
        """Call each of `signals`, all of this one's kind, on its input. The inputs are equally long."""
        return [steps(x) for steps, x in zip(signals, inputs, strict=True)]


class Hops(Stage):
    """Feeds whole hops to `steps`, and takes its delay out."""

    def __init__(self, steps: Steps, channels: int, most_hops: int = MOST_HOPS_PER_CALL) -> None:
        self.steps, self.most_samples = steps, most_hops * steps.hop
        self.waiting = self.empty = np.zeros((0, channels), np.float32)
        self.done: list[np.ndarray] = []
        self.early = steps.delay  # samples still to come from before the start
        self.owed = 0

    @property
    def ready(self) -> int:
        """The samples that the next call can take."""
        return min(len(self.waiting) - len(self.waiting) % self.steps.hop, self.most_samples)

    def pop(self, samples: int) -> np.ndarray:
        x, self.waiting = self.waiting[:samples], self.waiting[samples:]
        return x

    def put(self, x: np.ndarray, last: bool) -> None:
        self.owed += len(x)
        if len(self.waiting):
            x = np.concatenate([self.waiting, x])
        if last:
            flush = self.steps.delay + -(len(x) + self.steps.delay) % self.steps.hop
            x = np.pad(x, ((0, flush), (0, 0)))
        self.waiting = x

    def take(self) -> np.ndarray:
        if len(self.waiting) == self.steps.hop and not (self.early or self.done) and self.owed >= self.steps.hop:
            # The usual live block. After the graph has run, the caches are cold and each NumPy call counts.
            x, self.waiting = self.waiting, self.empty
            self.owed -= len(x)
            return self.steps(x)
        while samples := self.ready:
            self.done.append(self.steps(self.pop(samples)))
        self.waiting = self.waiting.copy()  # the caller may reuse its buffer
        y = self.done[0] if len(self.done) == 1 else np.concatenate([NOTHING, *self.done])
        self.done.clear()
        if self.early:
            y, self.early = y[self.early :], max(0, self.early - len(y))
        y = y[: self.owed]
        self.owed -= len(y)
        return y


def advance_together(stages: Iterable[Hops]) -> None:
    """Do the work that waits in each stage, with one call for all of a kind while all have hops left."""
    kinds: dict[Hashable, list[Hops]] = {}
    for stage in stages:
        kinds.setdefault(stage.steps.kind, []).append(stage)
    for group in kinds.values():
        while group := [stage for stage in group if stage.ready]:
            samples = min(stage.ready for stage in group)
            signals = [stage.steps for stage in group]
            outputs = signals[0].together(signals, [stage.pop(samples) for stage in group])
            for stage, y in zip(group, outputs, strict=True):
                stage.done.append(y)


class Windows(Stage):
    """Runs a function of whole signals on overlapping windows, and fades from each to the next.

    The last window takes what is left, up to one and a half windows, so that none is short.
    """

    def __init__(
        self,
        function: Function,
        seconds: float = WINDOW_SECONDS,
        overlap_seconds: float = OVERLAP_SECONDS,
        rate: int = RATE,
    ) -> None:
        self.function = function
        self.size, self.overlap = round(seconds * rate), round(overlap_seconds * rate)
        self.fade = np.sin(np.linspace(0, np.pi / 2, self.overlap, dtype=np.float32)) ** 2
        self.waiting: np.ndarray | None = None
        self.tail: np.ndarray | None = None
        self.done: list[np.ndarray] = []

    def put(self, x: np.ndarray, last: bool) -> None:
        x = x if self.waiting is None else np.concatenate([self.waiting, x])
        self.done = [NOTHING]
        while len(x) > 1.5 * self.size:
            y = self._run(x[: self.size])
            self.done.append(y[: -self.overlap])
            x, self.tail = x[self.size - self.overlap :], y[-self.overlap :]
        if last and len(x):
            self.done.append(self._run(x))
        self.waiting = x.copy()

    def take(self) -> np.ndarray:
        return np.concatenate(self.done)

    def _run(self, x: np.ndarray) -> np.ndarray:
        y = np.array(self.function(x), np.float32)
        if self.tail is not None:
            y[: self.overlap] = self.tail + self.fade * (y[: self.overlap] - self.tail)
        return y


class Queue:
    """Holds a signal until the stage beside it has caught up."""

    def __init__(self, held: np.ndarray = NOTHING) -> None:
        self.held = held

    def add(self, x: np.ndarray) -> None:
        self.held = np.concatenate([self.held, x])

    def pop(self, count: int) -> np.ndarray:
        """The oldest `count` samples, or all if there are fewer."""
        x, self.held = self.held[:count], self.held[count:]
        return x
