"""One of our graphs in ONNX Runtime, and the facts that it states about itself."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime as ort

from taer_brain.errors import ModelError
from taer_brain.storage.sources import first_line

# Version 1 is waveform to waveform at 16 kHz. Version 2 adds other rates, and graphs for many signals.
FORMAT_VERSION = 2
LAST_HOP_INDEX = "last_hop_state_index"  # where the state holds the hop that starts the next frame

Arrays = Mapping[str, np.ndarray]


class Session:
    def __init__(self, source: Path | bytes, threads: int = 1) -> None:
        self.source = source.absolute() if isinstance(source, Path) else source
        self.name = str(source) if isinstance(source, Path) else "the graph"
        self.threads = threads
        options = ort.SessionOptions()
        options.intra_op_num_threads, options.inter_op_num_threads = threads, 1
        options.log_severity_level = 3
        # The last level only rearranges the data of convolutions on many channels, which we do not have.
        options.graph_optimization_level = ort.GraphOptimizationLevel.ORT_ENABLE_EXTENDED
        try:
            self.ort = ort.InferenceSession(source, options, ["CPUExecutionProvider"])
        except Exception as error:  # ONNX Runtime's errors share no narrower base
            raise ModelError(f"{self.name} cannot be loaded ({first_line(error)}); export or copy it again") from error
        self.facts = self.ort.get_modelmeta().custom_metadata_map
        if self.count("taer_format_version") > FORMAT_VERSION:
            raise ModelError(f"{self.name} has a newer format than this release reads; upgrade taer-brain")

    def count(self, fact: str, least: int = 0) -> int:
        text = self.facts.get(fact, "")
        if not text.isdecimal() or int(text) < least:
            raise ModelError(f"{self.name} is not a TaEr graph, as it states no {fact}; make one with `taer export`")
        return int(text)

    def bind(self, inputs: Arrays, outputs: Arrays, first: Arrays, second: Arrays) -> list[ort.IOBinding]:
        """Two calls that read and write these very arrays, which must outlive them. The two states take turns."""
        bindings = []
        for old, new in ((first, second), (second, first)):
            binding = self.ort.io_binding()
            following = {f"next_{name}": entry for name, entry in new.items()}
            for name, array in {**inputs, **old}.items():
                binding.bind_input(name, *_buffer(array))
            for name, array in {**outputs, **following}.items():
                binding.bind_output(name, *_buffer(array))
            bindings.append(binding)
        return bindings

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.source, self.threads)


def _buffer(array: np.ndarray) -> tuple[Any, ...]:
    return "cpu", 0, array.dtype.type, array.shape, array.ctypes.data
