"""One signal's way through a model: channels, attenuation limit and rate. Files, arrays and streams all take it."""

import warnings
from array import array
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from taer_brain.engines.stages import Hops, Model, Stage, Windows
from taer_brain.errors import AudioWarning, InputError
from taer_brain.framing import RATE
from taer_brain.runtime.limit import Limited
from taer_brain.runtime.live_array import live_array
from taer_brain.runtime.rates import AtRate
from taer_brain.spatial.guide import refine
from taer_brain.spatial.wiener import beamform

LOWEST_RATE, HIGHEST_RATE = 8000, 192000
MOST_CHANNELS = 64
CHANNEL_MODES = ("each", "mix", "beamform")
# Far beyond 32-bit integers kept as floats. Larger values are damage, and their squares would overflow.
LARGEST_SAMPLE = 1e12
BEAM_SECONDS, BEAM_OVERLAP_SECONDS = 10.0, 1.0


@dataclass(frozen=True)
class Options:
    channels: str = "each"
    max_attenuation: float | None = None  # dB
    reference: int = 0
    second_pass: bool = False

    def __post_init__(self) -> None:
        if self.channels not in CHANNEL_MODES:
            raise InputError(
                f"channels says what to do with several channels: each, mix or beamform, not {self.channels!r}; "
                "their number is taken from the audio"
            )
        limit: Any = self.max_attenuation
        if limit is not None and not (isinstance(limit, Real) and float(limit) >= 0):
            raise InputError(f"the attenuation limit must be a number of dB, zero or more, not {limit!r}")
        if not isinstance(self.reference, Integral) or self.reference < 0:
            raise InputError(f"the reference must be a channel's number, counted from 0, not {self.reference!r}")
        if (self.reference or self.second_pass) and self.channels != "beamform":
            raise InputError("a reference channel and a second pass belong to the array path; choose channels beamform")

    @property
    def floor(self) -> float:
        """The share of the input that stays in the output."""
        return 0.0 if self.max_attenuation is None else float(10 ** (-self.max_attenuation / 20))

    def check(self, model: Model) -> None:
        if model.channels > 1 and self.channels != "each" and not (model.beams and self.channels == "beamform"):
            raise InputError(
                f"channels {self.channels} needs a mono model, and this one takes {model.channels} channels "
                "as they are; leave the option out"
            )


def check_rate(rate: float) -> int:
    if not (isinstance(rate, Real) and LOWEST_RATE <= rate <= HIGHEST_RATE and rate == int(rate)):
        raise InputError(
            f"the sample rate is {rate!r}, and must be a whole number of Hz from {LOWEST_RATE} to {HIGHEST_RATE}; "
            "resample the audio first"
        )
    return int(rate)


def as_samples(audio: Any) -> np.ndarray:
    """An array, list or tensor as float32 of (samples,) or (samples, channels). Integers become -1 to 1."""
    if hasattr(audio, "detach"):
        audio = (audio.float() if audio.is_floating_point() else audio).detach().cpu()
    try:
        x = np.asarray(audio)
    except ValueError as error:
        raise InputError("the audio's rows differ in length; give (samples,) or (samples, channels)") from error
    if x.dtype == np.uint8 and not (hasattr(audio, "__array__") or isinstance(audio, list | tuple | array)):
        raise InputError(
            f"a {type(audio).__name__} of bytes does not say what its samples are; "
            'for 16-bit PCM, pass numpy.frombuffer(audio, "<i2")'
        )
    if x.ndim not in (1, 2) or x.dtype.kind not in "fiu":
        raise InputError(
            f"audio must be real numbers shaped (samples,) or (samples, channels), not {x.dtype} shaped {x.shape}; "
            "use enhance_file for a path, and numpy.frombuffer for bytes"
        )
    if x.dtype.kind == "f":
        return x.astype(np.float32, copy=False)
    # No recorder makes 64-bit integers: they are what a list of 16-bit samples becomes.
    scale = 2.0 ** (15 if x.itemsize == 8 else 8 * x.itemsize - 1)
    return (x / scale - (x.dtype.kind == "u")).astype(np.float32)


def _array_stage(model: Model, options: Options) -> Stage:
    def network(x: np.ndarray) -> np.ndarray:
        return Pipeline(model, RATE, 1, Options()).push(x[:, None], True)[:, 0]

    def run(x: np.ndarray) -> np.ndarray:
        if model.beams:
            return refine(np.roll(x, -options.reference, 1), model.one_pass, model.beams, not options.second_pass)
        y = beamform(x, network, options.reference)
        return network(y) if options.second_pass else y

    return Windows(run, BEAM_SECONDS, BEAM_OVERLAP_SECONDS)


class Pipeline(Stage):
    """A stage from float32 (samples, channels) to (samples, outputs), at the signal's own rate.

    `live` keeps an array from looking ahead.
    """

    def __init__(
        self, model: Model, rate: int, channels: int, options: Options, name: str = "the audio", live: bool = False
    ) -> None:
        options.check(model)
        rate = check_rate(rate)
        if not 1 <= channels <= MOST_CHANNELS:
            raise InputError(
                f"there are {channels} channels, and the limit is 1 to {MOST_CHANNELS}; "
                "split the recording, or transpose an array to (samples, channels)"
            )
        if model.channels not in (1, channels) and options.channels != "beamform":
            raise InputError(
                f"there are {channels} channel(s), and this model needs {model.channels}; "
                f"give it its own array's recording, or choose {'channels beamform' if model.beams else 'a mono model'}"
            )
        if options.reference >= channels:
            raise InputError(f"there is no channel {options.reference}; choose a reference from 0 to {channels - 1}")
        self.channels, self.name, self.warned = channels, name, False
        self.mixes = options.channels == "mix"
        self.separate = options.channels == "each" and model.channels == 1
        self.outputs = channels if self.separate else 1
        inputs = 1 if self.separate or self.mixes else channels

        beams = options.channels == "beamform" and inputs > 1
        model = model.for_one_channel() if inputs == 1 else model
        inner_rate = RATE if beams and not live else model.rate_for(rate)
        self.lanes: list[Limited] = []
        self.engines: list[Hops] = []  # those of the lanes that run hop by hop
        for _ in range(self.outputs):
            if not beams:
                stage = model.start(inner_rate)
            else:
                stage = live_array(model, inner_rate, inputs) if live else _array_stage(model, options)
            if isinstance(stage, Hops):
                self.engines.append(stage)
            if rate != inner_rate:
                stage = AtRate(stage, rate, inner_rate, inputs, options.reference)
            self.lanes.append(Limited(stage, options.floor, options.reference, rate))

    def put(self, x: np.ndarray, last: bool) -> None:
        # The energy is the cheaper test, and nearly always settles it.
        if not (np.vdot(x, x) < LARGEST_SAMPLE or np.abs(x).max() < LARGEST_SAMPLE):
            x = np.where(np.abs(x) < LARGEST_SAMPLE, x, np.float32(0))
            if not self.warned:
                warnings.warn(f"{self.name} holds NaN or infinite samples; they are taken as zero", AudioWarning, 4)
                self.warned = True
        if self.outputs == 1:
            self.lanes[0].put(x.mean(1, keepdims=True) if self.mixes else x, last)
            return
        for channel, lane in enumerate(self.lanes):
            lane.put(x[:, channel : channel + 1], last)

    def take(self) -> np.ndarray:
        if self.outputs == 1:
            return self.lanes[0].take()[:, None]
        return np.stack([lane.take() for lane in self.lanes], 1)
