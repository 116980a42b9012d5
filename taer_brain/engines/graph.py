"""An exported graph in ONNX Runtime. It knows no architecture: the state's sizes come from the graph's inputs."""

from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime as ort

from taer_brain.engines.stages import Hops, Model, Stage
from taer_brain.errors import ModelError
from taer_brain.framing import HOP
from taer_brain.storage.sources import first_line

FORMAT_VERSION = 1
AUDIO, ENHANCED = "audio", "enhanced"
STATES = {"state": np.float32, "state64": np.float64}


class Graph(Model):
    causal = True

    def __init__(self, source: Path | bytes, threads: int = 1) -> None:
        options = ort.SessionOptions()
        options.intra_op_num_threads, options.inter_op_num_threads = threads, 1
        options.log_severity_level = 3
        name = str(source) if isinstance(source, Path) else "the graph"
        try:
            self.session = ort.InferenceSession(source, options, ["CPUExecutionProvider"])
        except Exception as error:  # ONNX Runtime's errors share no narrower base
            raise ModelError(f"{name} cannot be loaded ({first_line(error)}); export or copy it again") from error
        facts = self.session.get_modelmeta().custom_metadata_map
        if not all(facts.get(key, "").isdigit() for key in ("taer_format_version", "channels", "order")):
            raise ModelError(f"{name} is not a TaEr graph; make one with `taer export`")
        if int(facts["taer_format_version"]) > FORMAT_VERSION:
            raise ModelError(f"{name} has a newer format than this release reads; upgrade taer-brain")
        self.channels, self.order = int(facts["channels"]), int(facts["order"])
        self.sizes = {entry.name: entry.shape[0] for entry in self.session.get_inputs() if entry.name in STATES}

    def start(self) -> Stage:
        return Hops(Steps(self), self.channels)


class Steps:
    """One signal's state. (hops * HOP, channels) -> (hops * HOP,), one hop late.

    Two sets of state buffers take turns as input and output, and stay bound while the block size stays.
    """

    def __init__(self, graph: Graph) -> None:
        self.session = graph.session
        self.states = [{name: np.zeros(size, STATES[name]) for name, size in graph.sizes.items()} for _ in range(2)]
        self.bindings = [self.session.io_binding() for _ in range(2)]
        self.turn = 0
        for binding, old, new in zip(self.bindings, self.states, self.states[::-1], strict=True):
            for name in graph.sizes:
                binding.bind_input(name, *_buffer(old[name]))
                binding.bind_output(f"next_{name}", *_buffer(new[name]))
        self._bind_audio((HOP, graph.channels))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        if x.shape != self.audio.shape:
            self._bind_audio(x.shape)
        self.audio[:] = x
        self.session.run_with_iobinding(self.bindings[self.turn])
        self.turn = 1 - self.turn
        return self.enhanced.copy()

    def _bind_audio(self, shape: tuple[int, ...]) -> None:
        self.audio, self.enhanced = np.zeros(shape, np.float32), np.zeros(shape[0], np.float32)
        for binding in self.bindings:
            binding.bind_input(AUDIO, *_buffer(self.audio))
            binding.bind_output(ENHANCED, *_buffer(self.enhanced))


def _buffer(array: np.ndarray) -> tuple[Any, ...]:
    return "cpu", 0, array.dtype.type, array.shape, array.ctypes.data
