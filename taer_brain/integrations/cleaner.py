"""What the adapters share: a stream of 16-bit PCM whose format the framework tells late, and may change."""

import numpy as np

from taer_brain.engines.stages import Model
from taer_brain.errors import InputError
from taer_brain.framing import RATE
from taer_brain.runtime import Stream
from taer_brain.runtime.loading import as_model
from taer_brain.storage.sources import ModelSource, focused

FULL_SCALE = 32768


def missing_extra(name: str) -> ImportError:
    return ImportError(
        f'this adapter needs a recent {name}; in the checkout, run: pip install ".[{name}]", '
        f'or for the light install: pip install "./deploy/runtime[{name}]"'
    )


class Cleaner:
    """Cleans one talker's signal. The arguments are as for `Stream`."""

    def __init__(
        self,
        model: Model | ModelSource = None,
        *,
        max_attenuation: float | None = None,
        order: int | None = None,
        latency: float | None = None,
        focus: bool = False,
    ) -> None:
        self._model = as_model(focused(model, focus), order, latency)
        if self._model.channels != 1:
            raise InputError(f"this model takes an array of {self._model.channels} microphones; choose a mono model")
        self._max_attenuation = max_attenuation
        self._bypassed = False
        self._restart(RATE, 1)  # so that a wrong setting fails here, and not in a call

    @property
    def max_attenuation(self) -> float | None:
        """The most dB by which noise is lowered, or None for no limit. It can be set while audio flows."""
        return self._max_attenuation

    @max_attenuation.setter
    def max_attenuation(self, decibels: float | None) -> None:
        self._stream.max_attenuation = decibels  # refuses a wrong value, even while bypassed
        self._max_attenuation = decibels
        self._bypass(self._bypassed)

    @property
    def speech_probability(self) -> float | None:
        """Of the latest frame, from 0 to 1. None if the model has no detector."""
        return self._stream.speech_probability

    def _bypass(self, bypassed: bool) -> None:
        """A bypass keeps the delay, so that no sample is dropped or repeated."""
        self._bypassed = bypassed
        self._stream.max_attenuation = 0 if bypassed else self._max_attenuation

    def _restart(self, rate: int, channels: int) -> None:
        self._stream = Stream(rate, self._model, max_attenuation=self._max_attenuation, fixed_blocks=True)
        self._channels = channels
        self._bypass(self._bypassed)

    def _clean(self, pcm: bytes, rate: int, channels: int) -> bytes:
        """Interleaved 16-bit samples -> as many, late by the stream's latency."""
        if (rate, channels) != (self._stream.rate, self._channels):
            self._restart(rate, channels)
        if len(pcm) % (2 * channels):
            raise InputError(f"{len(pcm)} bytes are not 16-bit samples in {channels} channel(s); check the format")
        noisy = np.frombuffer(pcm, np.int16).reshape(-1, channels)
        cleaned = np.rint(FULL_SCALE * self._stream.process(noisy))
        return cleaned.clip(-FULL_SCALE, FULL_SCALE - 1).astype(np.int16).tobytes()
