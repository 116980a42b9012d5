"""What a loaded model is to the runtime, and the buffering around it."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any, Self, SupportsIndex

import numpy as np

from taer_brain.engines.crew import ALONE, Task, pop_result
from taer_brain.errors import ModelError
from taer_brain.framing import HOP, LATE_HOPS, OVERLAP_SECONDS, RATE, WINDOW_SECONDS

# Longer calls leave the cache and gain nothing.
MOST_HOPS_PER_CALL = 64
CANNOT_AMEND = "this graph cannot follow a live array; export it again with this release, or name the model's folder"
NOTHING = np.zeros(0, np.float32)

Function = Callable[[np.ndarray], np.ndarray]


class Stage(ABC):
    """Takes the next (samples, channels) of a signal, and gives all the output that is ready.

    Its outputs, joined, are aligned with its inputs, and as long once it has been told of the last.
    """

    @abstractmethod
    def push(self, x: np.ndarray, last: bool) -> np.ndarray: ...


class Model(ABC):
    """Weights, ready to run. It holds no signal's state, so streams and threads can share it."""

    name = "the model"  # as the user gave it, once `load_model` has loaded it
    engine: str  # what runs it, in words
    channels: int
    causal: bool
    order: int
    rates: tuple[int, ...] = (RATE,)  # those that it takes as they are, rising
    late_order: int | None = None  # the number of the order that looks ahead, if it can be loaded with one
    nearest = False  # it keeps only the nearest voice
    detects_speech = False
    beams = 0  # above zero, it takes any array, and steers so many spatial filters in turn
    is_dry = False  # it is known to remove a room's echo
    reload: tuple[Callable[..., "Model"], tuple[Any, ...]] | None = None  # a call that a pickle holds in its place

    @property
    def lag(self) -> int:
        """The hops that its late order waits for."""
        return LATE_HOPS if self.order == self.late_order else 0

    @property
    def latency(self) -> float:
        """In seconds: a hop and the delay."""
        return (2 + self.lag) * HOP / RATE

    @abstractmethod
    def start(self, rate: int = RATE) -> Stage:
        """A stage from (samples, channels) at one of `rates` to (samples,)."""

    def one_pass(self, x: np.ndarray, rate: int = RATE) -> np.ndarray:
        """The network alone, on a whole signal. With `beams`, that is what `spatial.guide` makes of an array."""
        return self.start(rate).push(x, True)

    def rate_for(self, rate: int) -> int:
        """The lowest of `rates` that loses nothing of a signal at `rate`, or the highest."""
        return next((own for own in self.rates if own >= rate), self.rates[-1])

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        return self.reload or super().__reduce_ex__(protocol)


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


class Hops(Stage):
    """Feeds whole hops to `steps`, and takes its delay out."""

    def __init__(self, steps: Steps, channels: int, most_hops: int = MOST_HOPS_PER_CALL) -> None:
        self.steps, self.most_samples = steps, most_hops * steps.hop
        self.waiting = np.zeros((0, channels), np.float32)
        self.early = steps.delay  # samples still to come from before the start
        self.owed = 0

    def push(self, x: np.ndarray, last: bool) -> np.ndarray:
        if len(x) == self.steps.hop and not (last or self.early or len(self.waiting)):
            return self.steps(x)  # the usual live block; each NumPy call would add a few percent to its time
        self.owed += len(x)
        if len(self.waiting):
            x = np.concatenate([self.waiting, x])
        if last:
            flush = self.steps.delay + -(len(x) + self.steps.delay) % self.steps.hop
            x = np.pad(x, ((0, flush), (0, 0)))
        whole = len(x) - len(x) % self.steps.hop
        x, self.waiting = x[:whole], x[whole:].copy()  # the caller may reuse its buffer
        parts = [self.steps(x[start : start + self.most_samples]) for start in range(0, whole, self.most_samples)]
        y = parts[0] if len(parts) == 1 else np.concatenate([NOTHING, *parts])
        if self.early:
            y, self.early = y[self.early :], max(0, self.early - len(y))
        y = y[: self.owed]
        self.owed -= len(y)
        return y


class Windows(Stage):
    """Runs a function of whole signals on overlapping windows, and fades from each to the next.

    The last window takes what is left, up to one and a half windows, so that none is short.
    With a `crew`, several windows run at once. The samples are the same, and come later.
    """

    crew = ALONE

    def __init__(
        self,
        function: Callable[[np.ndarray], Any],
        seconds: float = WINDOW_SECONDS,
        overlap_seconds: float = OVERLAP_SECONDS,
        rate: int = RATE,
    ) -> None:
        self.function = function
        self.size, self.overlap = round(seconds * rate), round(overlap_seconds * rate)
        self.fade = np.sin(np.linspace(0, np.pi / 2, self.overlap, dtype=np.float32)) ** 2
        self.waiting: list[np.ndarray] = []
        self.tasks: deque[Task] = deque()
        self.tail: np.ndarray | None = None

    def in_turn(self, result: Any) -> np.ndarray:
        """A window's samples, from the function's result. Unlike the function, this may depend on earlier windows."""
        return result

    def push(self, x: np.ndarray, last: bool) -> np.ndarray:
        self.waiting.append(x.copy())  # the caller may reuse its buffer
        if not last and sum(map(len, self.waiting)) <= 1.5 * self.size:
            return NOTHING
        x, done = np.concatenate(self.waiting), [NOTHING]
        while len(x) > 1.5 * self.size:
            self.tasks.append(self.crew.start(partial(self.function, x[: self.size])))
            x = x[self.size - self.overlap :]
            if len(self.tasks) > self.crew.lead:
                done.append(self._next(False))
        if last and len(x):
            self.tasks.append(self.crew.start(partial(self.function, x)))
            while self.tasks:
                done.append(self._next(len(self.tasks) == 1))
        self.waiting = [x]
        return np.concatenate(done)

    def _next(self, last: bool) -> np.ndarray:
        y = np.array(self.in_turn(pop_result(self.tasks)), np.float32)
        if self.tail is not None:
            y[: self.overlap] = self.tail + self.fade * (y[: self.overlap] - self.tail)
        self.tail = y[-self.overlap :]
        return y if last else y[: -self.overlap]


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
