"""Live enhancement, block by block."""

from typing import Any

import numpy as np

from taer_brain.engines.stages import Model
from taer_brain.errors import InputError
from taer_brain.framing import RATE, WINDOW
from taer_brain.runtime.loading import as_model
from taer_brain.runtime.pipeline import Options, Pipeline, as_samples, check_rate
from taer_brain.runtime.resampling import REACH
from taer_brain.storage.sources import ModelSource


class Stream:
    """Cleans one live signal. Joined, its outputs equal the file result, whatever the block sizes.

    `model` is what `load_model` takes or returns; one loaded model serves any number of streams.
    `channels` is "each" or "mix". `max_attenuation` is in dB.
    """

    _pipeline: Pipeline | None

    def __init__(
        self,
        rate: int = RATE,
        model: Model | ModelSource = None,
        *,
        channels: str = "each",
        max_attenuation: float | None = None,
        order: int | None = None,
    ) -> None:
        self.rate = check_rate(rate)
        self._options = Options(channels, max_attenuation)
        self._model = as_model(model, order)
        self._options.check(self._model)
        if not self._model.causal or channels == "beamform":
            raise InputError(
                "a non-causal model and the array path look seconds ahead, so they cannot stream; "
                "use a causal model with channels each or mix, or enhance a file"
            )
        self.reset()

    @property
    def latency(self) -> float:
        """The most seconds by which the output trails the input, computing time aside."""
        resampling = 0 if self.rate == RATE else 2 * (REACH + 1) / min(self.rate, RATE)
        return WINDOW / RATE + resampling

    def process(self, block: Any) -> np.ndarray:
        """(samples,) or (samples, channels) -> the float32 output that is ready, which may be none.

        Mixing and array models give (samples,). Otherwise the output has the block's channels.
        """
        x = as_samples(block)
        channels = 1 if x.ndim == 1 else x.shape[1]
        if self._pipeline is None:
            self._pipeline = Pipeline(self._model, self.rate, channels, self._options, "the stream")
        elif channels != self._pipeline.channels:
            raise InputError(
                f"this block has {channels} channel(s) and the first had {self._pipeline.channels}; "
                "keep the shape (samples, channels), or call reset()"
            )
        self._flat = x.ndim == 1 or not self._pipeline.separate
        return self._shaped(self._pipeline.push(x.reshape(-1, channels), False))

    def flush(self) -> np.ndarray:
        """End the signal: return what is still held, and reset."""
        if self._pipeline is None:
            return np.zeros(0, np.float32)
        rest = self._shaped(self._pipeline.push(np.zeros((0, self._pipeline.channels), np.float32), True))
        self.reset()
        return rest

    def reset(self) -> None:
        """Drop what is held, and start a new signal."""
        self._pipeline = None
        self._flat = True

    def _shaped(self, y: np.ndarray) -> np.ndarray:
        return y[:, 0] if self._flat else y
