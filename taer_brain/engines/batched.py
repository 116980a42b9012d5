"""A model as one graph for each of its rates, each of which takes many signals in a call."""

import json
import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from taer_brain.engines.session import LAST_HOP_INDEX, Session
from taer_brain.engines.stages import Hops, Model, Stage, Steps, Windows
from taer_brain.framing import RATE
from taer_brain.spatial.guide import SIGNALS, refine

HOPS, ENHANCED, SPEECH = "hops", "enhanced", "speech"
MOST_BOUND_SIZES = 3


class BatchedGraph(Session):
    """One rate's graph, and where each entry of its state lies in a signal's one vector."""

    def __init__(self, source: Path | bytes, threads: int) -> None:
        super().__init__(source, threads)
        self.beams, self.hop = self.count("beams"), self.count("hop_samples")
        self.channels = SIGNALS if self.beams else self.count("channels")
        self.last_hop = slice(self.count(LAST_HOP_INDEX), self.count(LAST_HOP_INDEX) + self.hop)
        self.detects_speech = SPEECH in (entry.name for entry in self.ort.get_outputs())
        self.entries: dict[str, tuple[slice, list[int]]] = {}
        self.size = 0
        for name, shape in json.loads(self.facts["state_shapes"]).items():
            self.entries[name] = slice(self.size, self.size + math.prod(shape)), shape
            self.size += math.prod(shape)

    def unpack(self, states: np.ndarray) -> dict[str, np.ndarray]:
        """(signals, size) -> the graph's inputs, with the signals on their second axis. For one, these are views."""
        entries = {}
        for name, (place, (frames, _, *rest)) in self.entries.items():
            entry = states[:, place].reshape(len(states), frames, -1).swapaxes(0, 1)
            entries[name] = np.ascontiguousarray(entry).reshape(frames, -1, *rest)
        return entries

    def pack(self, entries: Iterable[np.ndarray], signals: int) -> np.ndarray:
        rows = [entry.reshape(len(entry), signals, -1).swapaxes(0, 1).reshape(signals, -1) for entry in entries]
        return np.concatenate(rows, 1)


class BatchedModel(Model):
    """`source` gives the graph for a rate, when the first signal at that rate starts."""

    def __init__(self, source: Callable[[int], Path | bytes], threads: int = 1) -> None:
        self._source, self._threads = source, threads
        self._graphs: dict[int, BatchedGraph] = {}
        graph = self.graph(RATE)
        self.channels, self.order = graph.count("channels"), graph.count("order")
        self.causal, self.beams = bool(graph.count("causal")), graph.beams
        self.rates = tuple(json.loads(graph.facts["model_rates"]))
        self.detects_speech = graph.detects_speech

    def graph(self, rate: int) -> BatchedGraph:
        if rate not in self._graphs:
            self._graphs.setdefault(rate, BatchedGraph(self._source(rate), self._threads))
        return self._graphs[rate]

    def start(self, rate: int = RATE) -> Stage:
        if not self.causal:
            return Windows(partial(self._whole, rate), rate=rate)
        return Hops(BatchedSteps(self, rate), self.channels)

    def _whole(self, rate: int, x: np.ndarray) -> np.ndarray:
        network = partial(self.one_pass, rate=rate)
        return refine(x, network, self.beams) if self.beams else network(x)

    def one_pass(self, x: np.ndarray, rate: int = RATE) -> np.ndarray:
        return Hops(BatchedSteps(self, rate), x.shape[1], most_hops=len(x) + 1).push(x, True)


class BatchedSteps(Steps):
    """Two state vectors take turns as input and output."""

    def __init__(self, model: BatchedModel, rate: int) -> None:
        self.model, self.rate = model, rate
        self.hop = self.delay = self.graph.hop
        self.states = np.zeros((2, self.graph.size), np.float32)
        self.turn = 0
        self._calls = {self.hop: _Call(self.graph, 1, self.states)}

    @cached_property
    def graph(self) -> BatchedGraph:
        return self.model.graph(self.rate)

    @property
    def kind(self) -> Hashable:
        return self.graph

    def __call__(self, x: np.ndarray) -> np.ndarray:
        call = self._calls.get(len(x)) or self._bind(len(x))
        call.audio[...] = x if x.shape == call.audio.shape else x.reshape(call.audio.shape)
        self.graph.ort.run_with_iobinding(call.bindings[self.turn])
        self.turn = 1 - self.turn
        self.speech_probability = call.speech.item(-1)
        return call.enhanced.copy()

    def amend(self, change: np.ndarray) -> None:
        self.states[self.turn, self.graph.last_hop] += change

    def together(self, signals: Sequence[Self], inputs: Sequence[np.ndarray]) -> Iterable[np.ndarray]:
        if len(signals) == 1:
            return [self(inputs[0])]
        graph = self.graph
        hops = np.array(inputs).reshape(len(signals), -1, self.hop, graph.channels).transpose(1, 0, 3, 2)
        state = graph.unpack(np.array([steps.states[steps.turn] for steps in signals]))
        enhanced, *entries = graph.ort.run(None, {HOPS: np.ascontiguousarray(hops), **state})
        speech = entries.pop()[-1, :, 0].tolist() if graph.detects_speech else [0.0] * len(signals)
        for steps, vector, probability in zip(signals, graph.pack(entries, len(signals)), speech, strict=True):
            steps.states[steps.turn] = vector
            steps.speech_probability = probability
        return enhanced.swapaxes(0, 1).reshape(len(signals), -1)

    def _bind(self, samples: int) -> "_Call":
        # Blocks that are no multiple of the hop give calls of two sizes in turn.
        if len(self._calls) == MOST_BOUND_SIZES:
            self._calls.clear()
        self._calls[samples] = _Call(self.graph, samples // self.hop, self.states)
        return self._calls[samples]

    def __getstate__(self) -> dict[str, Any]:
        state: dict[str, Any] = vars(self) | {"_calls": {}}
        state.pop("graph", None)  # it belongs to the model, which copies share
        return state


class _Call:
    """The buffers of one signal's calls of one size, bound to the graph once for each turn of the state."""

    def __init__(self, graph: BatchedGraph, count: int, states: np.ndarray) -> None:
        hops = np.zeros((count, 1, graph.channels, graph.hop), np.float32)
        self.audio = hops.reshape(-1, 1) if graph.channels == 1 else hops[:, 0].swapaxes(1, 2)
        self.enhanced = np.zeros(count * graph.hop, np.float32)
        self.speech = np.zeros((count, 1, 1), np.float32)
        outputs = {ENHANCED: self.enhanced.reshape(count, 1, graph.hop)}
        if graph.detects_speech:
            outputs[SPEECH] = self.speech
        self.bindings = graph.bind({HOPS: hops}, outputs, graph.unpack(states[:1]), graph.unpack(states[1:]))
