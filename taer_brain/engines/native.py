"""The C library of native/, which runs a mono TaErBand. ctypes releases the GIL for each call."""

import ctypes
import struct
import weakref
from ctypes import POINTER, byref, c_char_p, c_float, c_int, c_size_t, c_void_p
from functools import cache, partial
from importlib.util import find_spec
from typing import Any

import numpy as np

from taer_brain.engines.stages import Hops, Model, Stage, Steps, Windows
from taer_brain.errors import ModelError, check_order
from taer_brain.framing import FRAMES_PER_SECOND, FULL_BAND_RATES, RATE

MAGIC = b"TAER"
BOTH_WAYS, LATE, NEAREST = 1, 2, 4  # the bits of the header's last word. Version 1 has only the first
HEADER = struct.Struct("<4s8I")
NO_MEMORY = 1

_FUNCTIONS: dict[str, tuple[Any, ...]] = {  # the result, then the arguments
    "taer_status_text": (c_char_p, c_int),
    "taer_model_from_bytes": (c_int, c_char_p, c_size_t, POINTER(c_void_p)),
    "taer_model_free": (None, c_void_p),
    "taer_model_kernels": (c_char_p, c_void_p),
    "taer_stream_create": (c_int, c_void_p, c_int, c_int, c_int, POINTER(c_void_p)),
    "taer_stream_free": (None, c_void_p),
    "taer_process_hops": (None, c_void_p, c_void_p, c_void_p, c_size_t),
    "taer_speech_probability": (c_float, c_void_p),
    "taer_link_channels": (None, c_void_p, c_void_p, c_void_p),
    "taer_amend": (None, c_void_p, c_void_p),
    "taer_state": (POINTER(c_float), c_void_p, POINTER(c_size_t)),
    "taer_process_whole": (c_int, c_void_p, c_int, c_int, c_int, c_void_p, c_void_p, c_size_t),
}


@cache
def core() -> Any:
    """The library, or None if the install found no compiler."""
    spec = find_spec("taer_brain.engines.libtaer")
    if spec is None:
        return None
    library = ctypes.CDLL(spec.origin)
    for name, (result, *arguments) in _FUNCTIONS.items():
        getattr(library, name).restype, getattr(library, name).argtypes = result, arguments
    return library


class Native(Model):
    """`weights` are the bytes of a `.taer` file."""

    channels = 1

    def __init__(self, weights: bytes, order: int | None = None, name: str = "the model") -> None:
        if core() is None:
            raise ModelError(
                f"{name} needs the C core, which this install lacks; "
                "install again with a C compiler at hand, or export a graph, as FILE.onnx"
            )
        self.name, self.handle, self.reload = name, c_void_p(), (Native, (weights, order, name))
        self.check(core().taer_model_from_bytes(weights, len(weights), byref(self.handle)))
        weakref.finalize(self, core().taer_model_free, self.handle).atexit = False  # a daemon thread may still run it
        _, _, highest, _, _, _, full_band, detects_speech, parts = HEADER.unpack_from(weights)
        self.late_order, self.nearest = highest + 1 if parts & LATE else None, bool(parts & NEAREST)
        check_order(order, self.late_order or highest)
        self.order = order if order is not None else (self.nearest and self.late_order) or highest
        self.rates = FULL_BAND_RATES if full_band else (RATE,)
        self.detects_speech, self.causal = bool(detects_speech), not parts & BOTH_WAYS
        self.engine = f"the C core, on {core().taer_model_kernels(self.handle).decode()} kernels"

    def check(self, status: int) -> None:
        if status:
            kind = MemoryError if status == NO_MEMORY else ModelError
            raise kind(f"{self.name}: {core().taer_status_text(status).decode()}")

    def start(self, rate: int = RATE) -> Stage:
        if not self.causal:
            return Windows(partial(self.one_pass, rate=rate), rate=rate)
        return Hops(NativeSteps(self, rate), 1)

    def one_pass(self, x: np.ndarray, rate: int = RATE) -> np.ndarray:
        y = np.array(x, np.float32).reshape(len(x))
        self.check(core().taer_process_whole(self.handle, rate, 1, self.order, y.ctypes, y.ctypes, len(y)))
        return y


def _samples(x: np.ndarray) -> Any:
    """A pointer to a float32 array of our own. It is made several times as fast as `x.ctypes`."""
    return byref(c_float.from_buffer(x))  # type: ignore[arg-type]


class _Stream:
    """A `taer_stream`, which a copy or a pickle takes along."""

    def __init__(self, model: Native, rate: int, channels: int = 1) -> None:
        self.arguments, self.handle, self.hop = (model, rate, channels), c_void_p(), rate // FRAMES_PER_SECOND
        model.check(core().taer_stream_create(model.handle, rate, channels, model.order, byref(self.handle)))
        weakref.finalize(self, core().taer_stream_free, self.handle).atexit = False

    def state(self) -> np.ndarray:
        """The library's own memory, which lives as long as this object."""
        count = c_size_t()
        floats = core().taer_state(self.handle, byref(count))
        return np.ctypeslib.as_array(floats, (count.value,))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self.arguments, self.state().copy()

    def __setstate__(self, state: np.ndarray) -> None:
        self.state()[:] = state


class NativeSteps(_Stream, Steps):
    @property
    def delay(self) -> int:  # type: ignore[override]
        return (1 + self.arguments[0].lag) * self.hop

    @property
    def speech_probability(self) -> float:  # type: ignore[override]
        return max(0.0, core().taer_speech_probability(self.handle))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        y = x[:, 0].astype(np.float32)
        samples = _samples(y)
        core().taer_process_hops(self.handle, samples, samples, len(y) // self.hop)
        return y

    def amend(self, change: np.ndarray) -> None:
        core().taer_amend(self.handle, _samples(change.astype(np.float32).reshape(self.hop)))


class NativeLink:
    """`spatial.stereo.Link`, several times as fast. `model` is any that streams at `rate`, and is not run."""

    def __init__(self, model: Native, rate: int, channels: int) -> None:
        self.stream, self.started = _Stream(model, rate, channels), False

    def __call__(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        if not self.started:
            self._step(x[: len(y)], y)
            self.started = True
        return self._step(x[len(y) :], y)

    def _step(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        x, y = x.astype(np.float32, order="C"), y.astype(np.float32, order="C")
        core().taer_link_channels(self.stream.handle, _samples(x), _samples(y))
        return y
