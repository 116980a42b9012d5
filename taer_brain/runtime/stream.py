"""Live enhancement, block by block."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from taer_brain.engines.stages import Model, Queue
from taer_brain.errors import InputError
from taer_brain.framing import RATE
from taer_brain.runtime.loading import as_model
from taer_brain.runtime.pipeline import Options, Pipeline, as_samples, check_rate
from taer_brain.runtime.resampling import REACH
from taer_brain.storage.sources import ModelSource, focused

WARM_UP_SECONDS = 0.01


class Stream:
    """Cleans one live signal. Joined, its outputs equal the file result, whatever the block sizes.

    `model` is what `load_model` takes or returns; one loaded model serves any number of streams.
    `channels` is as for `enhance`, but "beamform" does not look ahead. `max_attenuation` is in dB.
    A `latency` of 0.04 s cleans better than the usual 0.02. `focus` keeps only the nearest voice, by default at 0.04.
    With `fixed_blocks`, each output is as long as its block, and the result starts with `self.latency` of silence.
    """

    def __init__(
        self,
        rate: int = RATE,
        model: Model | ModelSource = None,
        *,
        channels: str = "linked",
        max_attenuation: float | None = None,
        order: int | None = None,
        latency: float | None = None,
        focus: bool = False,
        fixed_blocks: bool = False,
    ) -> None:
        self.rate = check_rate(rate)
        self._options = Options(channels, max_attenuation)
        self._model = as_model(focused(model, focus), order, latency)
        self._options.check(self._model)
        if not self._model.causal:
            raise InputError(
                "a non-causal model looks seconds ahead, so it cannot stream; "
                "enhance a file, or use a causal model such as taerband, with channels beamform for an array"
            )
        self._fixed_blocks = fixed_blocks
        # The first calls allocate and plan, which must not happen in an audio callback.
        self.reset()
        silence = np.zeros((round(WARM_UP_SECONDS * self.rate), 2 if channels == "beamform" else self._model.channels))
        for _ in range(3):
            self.process(silence)
        self.reset()

    @property
    def latency(self) -> float:
        """The most seconds by which the output trails the input, computing time aside. A whole number of samples."""
        inner_rate = self._model.rate_for(self.rate)
        resampling = 0 if self.rate == inner_rate else 2 * (REACH + 1) / min(self.rate, inner_rate)
        return math.ceil(round((self._model.latency + resampling) * self.rate, 6)) / self.rate

    @property
    def speech_probability(self) -> float | None:
        """Of the latest frame, from 0 to 1, in the channel where it is highest. None if the model has no detector."""
        if not self._model.detects_speech:
            return None
        return max(engine.steps.speech_probability for engine in self._pipeline.engines)

    @property
    def max_attenuation(self) -> float | None:
        """In dB. A new value takes effect over 30 ms. None lifts the limit, and 0 only delays the input."""
        return self._options.max_attenuation

    @max_attenuation.setter
    def max_attenuation(self, limit: float | None) -> None:
        self._options = replace(self._options, max_attenuation=limit)

    def process(self, block: Any) -> np.ndarray:
        """(samples,) or (samples, channels) -> the float32 output that is ready, which may be none.

        Mixing, beamforming and array models give (samples,). Otherwise the output has the block's channels.
        """
        return self._push(self._accept(block))

    def flush(self) -> np.ndarray:
        """End the signal: return what is still held, and reset."""
        if not self._started:
            return np.zeros(0, np.float32)
        rest = self._pipeline.push(np.zeros((0, self._pipeline.channels), np.float32), True)
        rest = self._shaped(np.concatenate([self._ready.held, rest]))
        self.reset()
        return rest

    def reset(self) -> None:
        """Drop what is held, and start a new signal."""
        self._started = False
        self._flat = True
        self._build(self._model.channels)

    def __copy__(self) -> Self:
        """A stream that goes on from here on its own. The model is shared."""
        return copy.deepcopy(self)

    # With out-of-band buffers, a pickle and all that is loaded from it would share the arrays that a stream writes to.
    def __getstate__(self) -> dict[str, Any]:
        return copy.deepcopy(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(copy.deepcopy(state))

    def _build(self, channels: int) -> None:
        self._pipeline = Pipeline(self._model, self.rate, channels, self._options, "the stream", live=True)
        self._applied = self._options
        delay = round(self.latency * self.rate) if self._fixed_blocks else 0
        self._ready = Queue(np.zeros((delay, self._pipeline.outputs), np.float32))

    def _accept(self, block: Any) -> np.ndarray:
        """Everything that can refuse a block, before any of it is taken."""
        x = as_samples(block)
        channels = 1 if x.ndim == 1 else x.shape[1]
        if not len(x):
            return x
        if self._started and channels != self._pipeline.channels:
            raise InputError(
                f"this block has {channels} channel(s) and the first had {self._pipeline.channels}; "
                "keep the shape (samples, channels), or call reset()"
            )
        if not self._started and (channels != self._pipeline.channels or self._applied is not self._options):
            self._build(channels)
        return x

    def _push(self, x: np.ndarray) -> np.ndarray:
        if not len(x):
            if self._started:
                return self._shaped(self._ready.held[:0])
            return np.zeros(x.shape if self._pipeline.separate else 0, np.float32)
        # Taken over here, so that another thread may set the limit at any moment.
        if self._applied is not self._options:
            self._applied = self._options
            self._pipeline.limit.glide_to(self._applied.floor)
        self._started = True
        self._flat = x.ndim == 1 or not self._pipeline.separate
        y = self._pipeline.push(x[:, None] if x.ndim == 1 else x, False)
        if self._fixed_blocks:
            self._ready.add(y)
            y = self._ready.pop(len(x))
        return self._shaped(y)

    def _shaped(self, y: np.ndarray) -> np.ndarray:
        return y[:, 0] if self._flat else y


def process_streams(streams: Sequence[Stream], blocks: Sequence[Any]) -> list[np.ndarray]:
    """`[stream.process(block), ...]`, except that no stream advances if a block is refused.

    Streams may join and leave between calls, and blocks may differ in size.
    """
    if len(streams) != len(blocks):
        raise InputError(f"there are {len(streams)} stream(s) and {len(blocks)} block(s); give one block for each")
    if len(set(streams)) != len(streams):
        raise InputError("a stream is listed twice; join its blocks into one")
    accepted = [(stream, stream._accept(block)) for stream, block in zip(streams, blocks, strict=True)]
    return [stream._push(x) for stream, x in accepted]
