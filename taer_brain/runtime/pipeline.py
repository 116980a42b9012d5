"""One signal's way through a model: channels, attenuation limit and rate. Files, signals and streams all take it."""

import warnings
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from io import BytesIO
from numbers import Integral, Real
from typing import IO, Any

import numpy as np

from taer_brain.engines.crew import ALONE, Crew
from taer_brain.engines.stages import Hops, Model, Stage, Windows
from taer_brain.errors import AudioWarning, InputError
from taer_brain.framing import RATE
from taer_brain.runtime.channels import Each, Linked, Mixed, fastest_link
from taer_brain.runtime.echo import AfterEchoFilter
from taer_brain.runtime.following import Followed, Weights
from taer_brain.runtime.keeping import Keeper, Stretch, set_aside
from taer_brain.runtime.limit import Limited
from taer_brain.runtime.live_array import listening_order, live_array
from taer_brain.runtime.loading import load_model
from taer_brain.runtime.mending import Mender
from taer_brain.runtime.rates import AtRate
from taer_brain.runtime.recorded_array import RecordedArray

LOWEST_RATE, HIGHEST_RATE = 8000, 192000
MOST_CHANNELS = 64
LOWEST_LUFS, HIGHEST_LUFS = -50, -9
MOST_METERED_CHANNELS = 8  # loudness is defined for layouts of loudspeakers
CHANNEL_MODES = ("linked", "each", "mix", "beamform")

Progress = Callable[[float], None]  # is told of each further stretch of input that is done, in seconds
Observe = Callable[[np.ndarray, np.ndarray, np.ndarray], None]  # see `Observer.add`


def unwatched(seconds: float) -> None:
    pass


@dataclass(frozen=True)
class Options:
    channels: str = "linked"
    max_attenuation: float | None = None  # dB
    reference: int = 0
    second_pass: bool = False
    loudness: float | None = None  # LUFS
    keep: tuple[Stretch, ...] = ()

    def __post_init__(self) -> None:
        if self.channels not in CHANNEL_MODES:
            raise InputError(
                f"channels says what to do with several channels: linked, each, mix or beamform, "
                f"not {self.channels!r}; their number is taken from the audio"
            )
        limit: Any = self.max_attenuation
        if limit is not None and not (isinstance(limit, Real) and float(limit) >= 0):
            raise InputError(f"the attenuation limit must be a number of dB, zero or more, not {limit!r}")
        lufs: Any = self.loudness
        if lufs is not None and not (isinstance(lufs, Real) and LOWEST_LUFS <= float(lufs) <= HIGHEST_LUFS):
            raise InputError(f"the loudness must be {LOWEST_LUFS} to {HIGHEST_LUFS} LUFS, such as -16, not {lufs!r}")
        if not isinstance(self.reference, Integral) or self.reference < 0:
            raise InputError(f"the reference must be a channel's number, counted from 0, not {self.reference!r}")
        if (self.reference or self.second_pass) and self.channels != "beamform":
            raise InputError("a reference channel and a second pass belong to the array path; choose channels beamform")

    @property
    def floor(self) -> float:
        """The share of the input that stays in the output."""
        return 0.0 if self.max_attenuation is None else float(10 ** (-self.max_attenuation / 20))

    @property
    def separate(self) -> bool:
        """Whether a mono model gives back as many channels as it gets."""
        return self.channels in ("linked", "each")

    def check(self, model: Model) -> None:
        if model.channels > 1 and not self.separate and not (model.beams and self.channels == "beamform"):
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


class Pipeline(Stage):
    """A stage from float32 (samples, channels) to (samples, outputs), at the signal's own rate.

    `live` keeps an array from looking ahead. `helper` gives the live mono model that finds an array's faulty
    microphones, links channels and finds the speech for a loudness; it is called only for those.
    `crew` shares the work on windows.
    """

    def __init__(
        self,
        model: Model,
        rate: int,
        channels: int,
        options: Options,
        name: str = "the audio",
        live: bool = False,
        helper: Callable[..., Model] = load_model,
        speakers: Sequence[str] | None = None,
        crew: Crew = ALONE,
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
        self.channels, self.speakers, self.name = channels, speakers, name
        self.mend, self.warned = Mender(live), False
        self.separate = options.separate and model.channels == 1
        self.outputs = channels if self.separate else 1
        self.rate, self.loudness, self.keep, self.helper = rate, options.loudness, options.keep, helper
        if self.loudness is not None and self.outputs > MOST_METERED_CHANNELS:
            raise InputError(
                f"there are {channels} channels, and a loudness can be set for at most {MOST_METERED_CHANNELS}; "
                "split the recording, or choose channels mix"
            )
        self.weights = None if self.separate else Weights(channels, options.reference)

        is_array = channels > 1 and (options.channels == "beamform" or model.beams > 0)
        inner_rate = RATE if is_array and not live else model.rate_for(rate)
        core = self._core(model, inner_rate, options, is_array, live, helper)
        self.engines = [lane for lane in core.lanes if isinstance(lane, Hops)]  # those that run hop by hop
        for lane in core.lanes:
            if isinstance(lane, Windows):
                lane.crew = crew
        stage: Stage = AfterEchoFilter(core, inner_rate, channels) if model.is_dry and not is_array else core
        if rate != inner_rate:
            stage = AtRate(stage, rate, inner_rate, channels, self.weights)
        self.limit = Limited(stage, options.floor, Followed(channels, self.weights, rate))

    def _core(
        self, model: Model, rate: int, options: Options, is_array: bool, live: bool, helper: Callable[..., Model]
    ) -> Each:
        if self.weights is not None and is_array:
            if live:
                listener = helper(order=listening_order(self.channels))
                return Each([live_array(model, listener, rate, self.channels, weights=self.weights)])
            linear = options.channels == "beamform" and not options.second_pass
            return Each([RecordedArray(model, helper(), options.reference, linear, self.weights)])
        if self.channels in (1, model.channels):
            return Each([model.start(rate)])
        lanes = [model.start(rate) for _ in range(self.channels)]
        if self.weights is not None:
            return Mixed(lanes, rate, self.weights, self.speakers)
        if options.channels == "linked":
            return Linked(lanes, rate, fastest_link(helper, rate, self.channels))
        return Each(lanes)

    def push(self, x: np.ndarray, last: bool) -> np.ndarray:
        mended = self.mend(x)
        if mended is not x and not self.warned:
            message = f"{self.name} holds NaN or infinite samples, or some far above the rest; they are taken as zero"
            warnings.warn(message, AudioWarning, 4)
            self.warned = True
        y = self.limit.push(mended, last)
        if self.weights is not None:
            self.weights.forget(self.limit.queue.samples, self.rate)
        return y

    def run(
        self,
        blocks: Iterable[np.ndarray],
        spool: Callable[[], IO[bytes]] = BytesIO,
        progress: Progress = unwatched,
        layout: str | None = None,
        lossy: bool = False,
        observe: Observe = lambda given, voice, cleaned: None,
    ) -> Iterator[np.ndarray]:
        """A whole signal, in blocks. Setting its loudness takes further passes, over a copy in a new `spool`.

        `layout` is FFmpeg's name for the output's channels, by which they count towards the loudness.
        `lossy` leaves room above the peaks for a codec's error.
        """
        keeper = Keeper(self.keep, self.rate)
        if self.loudness is None:
            for y in self._cleaned(blocks, progress):
                yield self._with_kept(y, keeper.advance(len(y)), observe)
            return
        from taer_brain.runtime.loudness import Finisher  # FFmpeg is slow to import

        with spool() as file, spool() as kept:
            finisher = Finisher(self.rate, self.outputs, layout, self.helper(), file, partial(progress, 0))
            for y in self._cleaned(blocks, progress):
                parts, share = (*self.limit.latest, y), keeper.advance(len(y))
                self._with_kept(y, share, observe)
                if share is not None:
                    set_aside(parts[0], share, kept)
                finisher.add(*(part if share is None else (1 - share) * part for part in parts))
            yield from keeper.restored(finisher.finish(self.loudness, self.name, lossy), kept)

    def _with_kept(self, y: np.ndarray, share: np.ndarray | None, observe: Observe) -> np.ndarray:
        given, voice = self.limit.latest
        y = y if share is None else (1 - share) * y + share * given
        observe(given, voice, y)
        return y

    def _cleaned(self, blocks: Iterable[np.ndarray], progress: Progress) -> Iterator[np.ndarray]:
        for block in blocks:
            yield self.push(block, False)
            progress(len(block) / self.rate)
        yield self.push(np.zeros((0, self.channels), np.float32), True)
