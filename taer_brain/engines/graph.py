"""Our graphs in ONNX Runtime. This knows no architecture: rate, hop, delay and state come from the graph."""

import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime as ort

from taer_brain.engines.metadata import metadata
from taer_brain.engines.stages import CANNOT_AMEND, Hops, Model, Stage, Steps, Windows
from taer_brain.errors import ModelError, check_order
from taer_brain.framing import OVERLAP_SECONDS, RATE, WINDOW_SECONDS
from taer_brain.storage.sources import first_line

# Version 1 is at 16 kHz. Version 2 adds the other rates.
FORMAT_VERSION = 2
AUDIO, ORDER, ENHANCED = "audio", "order", "enhanced"
STATES = {"state": np.float32, "state64": np.float64}
SPEECH_INDEX = "speech_state_index"
LAST_HOP_INDEX = "last_hop_state_index"  # where the state holds the hop that starts the next frame
OVERLAP = "overlap_samples"  # of the windows of a long file
LATE_ORDER, NEAREST = "late_order", "nearest"
LOWEST_RATE = 8000


class _Stated(Model):
    """What a graph says of itself. Reading that takes a hundredth of the time that opening the graph does."""

    engine = "ONNX Runtime"

    def __init__(self, source: Path | bytes) -> None:
        self.name = str(source) if isinstance(source, Path) else "the graph"
        try:
            stated = metadata(source.read_bytes() if isinstance(source, Path) else source)
        except (OSError, ValueError) as error:
            raise self.unreadable(error) from error
        self.facts = {"causal": "1", "beams": "0", LATE_ORDER: "0", NEAREST: "0", **stated}
        if self.count("taer_format_version") > FORMAT_VERSION:
            raise ModelError(f"{self.name} has a newer format than this release reads; upgrade taer-brain")
        self.channels, self.order = self.count("channels", 1), self.count("order")
        self.causal, self.beams = bool(self.count("causal")), self.count("beams")
        self.late_order, self.nearest = self.count(LATE_ORDER) or None, bool(self.count(NEAREST))
        self.detects_speech = SPEECH_INDEX in self.facts

    def unreadable(self, error: Exception) -> ModelError:
        return ModelError(f"{self.name} cannot be loaded ({first_line(error)}); export or copy it again")

    def count(self, fact: str, least: int = 0) -> int:
        text = self.facts.get(fact, "")
        if not text.isdecimal() or int(text) < least:
            raise ModelError(f"{self.name} is not a TaEr graph, as it states no {fact}; make one with `taer export`")
        return int(text)

    def cut(self, order: int | None) -> None:
        check_order(order, self.order)
        self.order = self.order if order is None else order


class Graph(_Stated):
    """One graph, at one rate. Those of the shipped models take the order as an input."""

    def __init__(self, source: Path | bytes, threads: int = 1, order: int | None = None) -> None:
        super().__init__(source)
        self.reload = Graph, (source.absolute() if isinstance(source, Path) else source, threads, order)
        self.session = self._open(source, threads)
        inputs = {entry.name: entry.shape for entry in self.session.get_inputs()}
        if AUDIO not in inputs:
            raise ModelError(f"{self.name} is a part of a model; name its folder, or use `taer export`")
        self.sizes = {name: shape[0] for name, shape in inputs.items() if name in STATES}
        self.inputs = inputs[AUDIO][1]
        rate = self.count("sample_rate", LOWEST_RATE)
        self.rates, self.hop, self.delay = (rate,), self.count("hop_samples", 1), self.count("delay_samples")
        self.overlap_seconds = self.count(OVERLAP, 1) / rate if OVERLAP in self.facts else OVERLAP_SECONDS
        if self.overlap_seconds > WINDOW_SECONDS / 2:
            raise ModelError(f"{self.name} states an overlap of more than half a window; export it again")
        self.speech_index = self.count(SPEECH_INDEX) if self.detects_speech else 0
        if ORDER not in inputs and order not in (None, self.order):
            raise ModelError(f"{self.name} is fixed at order {self.order}; export another, with --order or --latency")
        self.cut(order)
        self.settings = {ORDER: np.array([self.order], np.int64)} if ORDER in inputs else {}

    @property
    def latency(self) -> float:
        return (self.hop + self.delay) / self.rates[0]

    def _open(self, source: Path | bytes, threads: int) -> ort.InferenceSession:
        options, levels = ort.SessionOptions(), ort.GraphOptimizationLevel
        options.intra_op_num_threads, options.inter_op_num_threads = threads, 1
        options.log_severity_level = 3
        # The last level rearranges the data of convolutions, which pays on a window and not on a hop.
        options.graph_optimization_level = levels.ORT_ENABLE_EXTENDED if self.causal else levels.ORT_ENABLE_ALL
        options.enable_mem_pattern = self.causal  # a plan for each length of window would take its memory twice
        try:
            return ort.InferenceSession(source, options, ["CPUExecutionProvider"])
        except Exception as error:  # ONNX Runtime's errors share no narrower base
            raise self.unreadable(error) from error

    def start(self, rate: int = RATE) -> Stage:
        if self.causal:
            return Hops(GraphSteps(self), self.channels)
        return Windows(self.one_pass, overlap_seconds=self.overlap_seconds, rate=self.rates[0])

    def one_pass(self, x: np.ndarray, rate: int = RATE) -> np.ndarray:
        return Hops(GraphSteps(self), self.inputs, most_hops=len(x) + 1).push(x, True)


class GraphSteps(Steps):
    def __init__(self, graph: Graph) -> None:
        self.graph, self.hop, self.delay = graph, graph.hop, graph.delay
        self.states = {name: np.zeros(size, STATES[name]) for name, size in graph.sizes.items()}
        self.outputs = [ENHANCED, *(f"next_{name}" for name in self.states)]

    def __call__(self, x: np.ndarray) -> np.ndarray:
        feed = {AUDIO: np.ascontiguousarray(x, np.float32), **self.states, **self.graph.settings}
        enhanced, *states = self.graph.session.run(self.outputs, feed)
        self.states = dict(zip(self.states, states, strict=True))
        if self.graph.detects_speech:
            self.speech_probability = self.states["state"].item(self.graph.speech_index)
        return enhanced

    def amend(self, change: np.ndarray) -> None:
        if LAST_HOP_INDEX not in self.graph.facts:
            raise ModelError(CANNOT_AMEND)
        start = self.graph.count(LAST_HOP_INDEX)
        self.states["state"][start : start + self.hop] += change


class Graphs(_Stated):
    """A model with a graph for each rate. Each is opened when the first signal at its rate starts."""

    def __init__(
        self, source: Callable[[int], Path | bytes], rates: tuple[int, ...], threads: int = 1, order: int | None = None
    ) -> None:
        self.rates, self._source, self._options = rates, source, (threads, order)
        self._first = source(RATE)
        super().__init__(self._first)
        self.cut(order)
        self._graphs: dict[int, Graph] = {}
        self._opening = threading.Lock()

    def graph(self, rate: int) -> Graph:
        with self._opening:
            if rate not in self._graphs:
                self._graphs[rate] = Graph(self._first if rate == RATE else self._source(rate), *self._options)
                self._graphs[rate].reload = Graphs.graph, (self, rate)
            return self._graphs[rate]

    def start(self, rate: int = RATE) -> Stage:
        return self.graph(rate).start(rate)

    def one_pass(self, x: np.ndarray, rate: int = RATE) -> np.ndarray:
        return self.graph(rate).one_pass(x)

    def __reduce__(self) -> tuple[Any, ...]:
        return Graphs, (self._source, self.rates, *self._options)
