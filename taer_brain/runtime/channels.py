"""A mono model on several channels: each on its own, linked, or mixed to one."""

from abc import abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from taer_brain.engines.native import Native, NativeLink, core
from taer_brain.engines.stages import Model, Queue, Stage
from taer_brain.framing import FRAMES_PER_SECOND, HOP
from taer_brain.runtime.following import Weights
from taer_brain.spatial.downmix import Downmix
from taer_brain.spatial.faults import without_spikes
from taer_brain.spatial.stereo import Link


class Each(Stage):
    """(samples, channels) -> the same. Each of `lanes` takes an equal share of the channels, and gives one."""

    def __init__(self, lanes: list[Stage]) -> None:
        self.lanes = lanes

    def push(self, x: np.ndarray, last: bool) -> np.ndarray:
        if len(self.lanes) == 1:
            return self.lanes[0].push(x, last)[:, None]
        return np.array([lane.push(x[:, n : n + 1], last) for n, lane in enumerate(self.lanes)]).T.copy()


def each(model: Model, rate: int, channels: int) -> Each:
    return Each([model.start(rate) for _ in range(channels)])


class _Joined(Each):
    """Joins the lanes hop by hop. That adds no delay: a model gives a hop only when it has heard the next."""

    def __init__(self, lanes: list[Stage], rate: int, outputs: int) -> None:
        super().__init__(lanes)
        self.hop = rate // FRAMES_PER_SECOND
        self.heard, self.cleaned = (Queue(np.zeros((0, len(lanes)), np.float32)) for _ in range(2))
        self.nothing = np.zeros((0, outputs), np.float32)

    @abstractmethod
    def join(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """This hop and the next of the input, and this hop of the lanes' outputs -> this hop of the result."""

    def joined(self, x: np.ndarray, for_lanes: np.ndarray, last: bool) -> np.ndarray:
        """What is ready after the input `x`, which the lanes hear as `for_lanes`."""
        self.heard.add(x)
        self.cleaned.add(Each.push(self, for_lanes, last))
        owed, hops = len(self.cleaned.held), [self.nothing]
        if last:
            for queue in (self.heard, self.cleaned):
                queue.add(np.zeros((2 * self.hop, len(self.lanes)), np.float32))
        while len(self.cleaned.held) >= self.hop and len(self.heard.held) >= 2 * self.hop:
            hops.append(self.join(self.heard.held[: 2 * self.hop], self.cleaned.pop(self.hop)))
            self.heard.pop(self.hop)
        return np.concatenate(hops, dtype=np.float32)[:owed]


def fastest_link(helper: Callable[[], Model], rate: int, channels: int) -> Link | NativeLink:
    """The C core links within a stream, and so needs a model that streams."""
    if core() and isinstance(live := helper(), Native) and rate in live.rates:
        return NativeLink(live, rate, channels)
    return Link(channels, rate // FRAMES_PER_SECOND)


class Linked(_Joined):
    def __init__(self, lanes: list[Stage], rate: int, link: Link | NativeLink) -> None:
        super().__init__(lanes, rate, len(lanes))
        self.link = link
        self.missing = 0  # samples, to a whole hop

    def push(self, x: np.ndarray, last: bool) -> np.ndarray:
        # The C library is not told where a stream ends, and so links a whole last hop. This gives its result.
        self.missing = (self.missing - len(x)) % self.hop
        x = np.pad(x, ((0, self.missing), (0, 0))) if last else x
        y = self.joined(x, x, last)
        return y[: len(y) - self.missing] if last else y

    def join(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self.link(x, y)


class Mixed(_Joined):
    """The channels are cleaned before they are mixed, so that a faulty one cannot spoil what the model hears."""

    def __init__(self, lanes: list[Stage], rate: int, weights: Weights, speakers: Sequence[str] | None) -> None:
        super().__init__(lanes, rate, 1)
        self.downmix, self.weights, self.hops = Downmix(len(lanes), speakers), weights, 0
        self.waiting = Queue(self.heard.held)

    def push(self, x: np.ndarray, last: bool) -> np.ndarray:
        self.waiting.add(x)
        count = len(self.waiting.held)
        x = self.waiting.pop(count if last else count - count % self.hop)
        return self.joined(x, without_spikes(x, self.hop), last)

    def join(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        old, new = self.downmix(x[: self.hop], y)
        self.weights.move(self.hops, self.hops + 1, old, new)
        self.hops += 1
        return (y * _ramp(old, new, self.hop)).sum(1, keepdims=True)


def _ramp(old: np.ndarray, new: np.ndarray, hop: int) -> np.ndarray:
    """Each channel's weight over one hop, (hop, channels)."""
    return old + np.arange(hop)[:, None] / hop * (new - old)


def mixing_weights(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """What `Mixed` multiplies `y` by, for a whole signal at 16 kHz. All three are (samples, channels)."""
    downmix = Downmix(x.shape[1])
    heard, cleaned = (np.pad(own, ((0, HOP - len(x) % HOP), (0, 0))).reshape(-1, HOP, x.shape[1]) for own in (x, y))
    hops = [_ramp(old, new, HOP) for old, new in map(downmix, heard, cleaned)]
    return np.concatenate(hops, dtype=np.float32)[: len(x)]
