"""An exported graph, waveform to waveform. It knows no architecture: rate, hop, delay and state come from the graph."""

from pathlib import Path
from typing import Any

import numpy as np

from taer_brain.engines.session import LAST_HOP_INDEX, Session
from taer_brain.engines.stages import CANNOT_AMEND, Hops, Model, Stage, Steps
from taer_brain.errors import ModelError
from taer_brain.framing import RATE

AUDIO, ENHANCED = "audio", "enhanced"
STATES = {"state": np.float32, "state64": np.float64}
SPEECH_INDEX = "speech_state_index"
LOWEST_RATE = 8000


class Graph(Model):
    causal = True

    def __init__(self, source: Path | bytes, threads: int = 1) -> None:
        self.session = session = Session(source, threads)
        inputs = {entry.name: entry.shape for entry in session.ort.get_inputs()}
        if AUDIO not in inputs:
            raise ModelError(f"{session.name} is a part of a model; name its folder, or use `taer export`")
        self.sizes = {name: shape[0] for name, shape in inputs.items() if name in STATES}
        self.channels, self.order = session.count("channels", 1), session.count("order")
        self.rates = (session.count("sample_rate", LOWEST_RATE),)
        self.hop, self.delay = session.count("hop_samples", 1), session.count("delay_samples")
        self.latency = (self.hop + self.delay) / self.rates[0]
        self.detects_speech = SPEECH_INDEX in session.facts
        self.speech_index = session.count(SPEECH_INDEX) if self.detects_speech else 0

    def start(self, rate: int = RATE) -> Stage:
        return Hops(GraphSteps(self), self.channels)


class GraphSteps(Steps):
    """Two sets of state buffers take turns as input and output, and stay bound while the block size stays."""

    def __init__(self, graph: Graph) -> None:
        self.graph, self.hop, self.delay = graph, graph.hop, graph.delay
        self.states = [{name: np.zeros(size, STATES[name]) for name, size in graph.sizes.items()} for _ in range(2)]
        self.turn = 0
        self._bind(self.hop)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        if len(x) != len(self.audio):
            self._bind(len(x))
        self.audio[:] = x
        self.graph.session.ort.run_with_iobinding(self.bindings[self.turn])
        self.turn = 1 - self.turn
        if self.graph.detects_speech:
            self.speech_probability = self.states[self.turn]["state"].item(self.graph.speech_index)
        return self.enhanced.copy()

    def amend(self, change: np.ndarray) -> None:
        if LAST_HOP_INDEX not in self.graph.session.facts:
            raise ModelError(CANNOT_AMEND)
        start = self.graph.session.count(LAST_HOP_INDEX)
        self.states[self.turn]["state"][start : start + self.hop] += change

    def _bind(self, samples: int) -> None:
        self.audio = np.zeros((samples, self.graph.channels), np.float32)
        self.enhanced = np.zeros(samples, np.float32)
        self.bindings = self.graph.session.bind({AUDIO: self.audio}, {ENHANCED: self.enhanced}, *self.states)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "bindings"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._bind(self.hop)
