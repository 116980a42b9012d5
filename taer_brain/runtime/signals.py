"""Whole signals in memory."""

from typing import Any

import numpy as np

from taer_brain.audio.reading import BLOCK_SAMPLES
from taer_brain.engines.stages import Model
from taer_brain.errors import InputError
from taer_brain.framing import RATE
from taer_brain.runtime.keeping import Keep, as_stretches, check_within
from taer_brain.runtime.loading import as_model
from taer_brain.runtime.pipeline import Options, Pipeline, as_samples, check_rate
from taer_brain.runtime.resampling import Resampler
from taer_brain.storage.sources import ModelSource, or_default

ASR_MAX_ATTENUATION = 12.0  # dB; docs/results.md says how it was chosen


def enhance(
    audio: Any,
    rate: int = RATE,
    model: Model | ModelSource = None,
    *,
    channels: str = "linked",
    max_attenuation: float | None = None,
    order: int | None = None,
    reference: int = 0,
    second_pass: bool = False,
    loudness: float | None = None,
    dereverb: bool = False,
    keep: Keep = None,
    focus: bool = False,
    latency: float | None = None,
) -> np.ndarray:
    """(samples,) or (samples, channels) -> float32 of the same rate and length.

    `channels` is "linked", which keeps a voice in its place, or "each", which cleans each channel on its own.
    "mix" and "beamform" give (samples,), as an array model does. `reference` and `second_pass` belong to "beamform".
    `loudness`, in LUFS, also evens out the talkers and keeps true peaks under -1 dBTP.
    `dereverb` also takes out the room's echo, by choosing the model for that. `focus` likewise keeps only the nearest
    voice. `latency` is as for `Stream`, with a model that streams.
    `keep` names stretches that stay as they are: "0:00-0:15 41:30-", or in seconds [(0, 15), (2490, None)].
    """
    options = Options(channels, max_attenuation, reference, second_pass, loudness, as_stretches(keep))
    x = as_samples(audio)
    check_within(options.keep, len(x) / check_rate(rate), "the audio")
    columns = x[:, None] if x.ndim == 1 else x
    loaded = as_model(or_default(model, channels, dereverb, focus), order, latency)
    pipeline = Pipeline(loaded, rate, columns.shape[1], options)
    blocks = (columns[start : start + BLOCK_SAMPLES] for start in range(0, len(x), BLOCK_SAMPLES))
    y = np.concatenate([np.zeros((0, pipeline.outputs), np.float32), *pipeline.run(blocks)])
    return y if x.ndim == 2 and pipeline.separate else y[:, 0]


def asr_options(
    channels: str | None, max_attenuation: float | None, reference: int, model: Model | None = None
) -> Options:
    """Beams have no limit by default, which would bring the reverberation back. Nor has focus, for other talkers.

    A model that has learnt rooms gets the last word after a beam. Any other's artefacts cost words.
    """
    beams, is_dry, nearest = (model.beams, model.is_dry, model.nearest) if model else (0, False, False)
    if channels in ("linked", "each"):
        raise InputError("a recogniser takes one channel; choose channels mix or beamform")
    default = None if channels == "beamform" or beams or nearest else ASR_MAX_ATTENUATION
    limit = default if max_attenuation is None else max_attenuation
    return Options(channels or "linked", limit, reference, second_pass=channels == "beamform" and (beams > 0 or is_dry))


def require_one_output(options: Options, channels: int, model_channels: int) -> None:
    if options.separate and model_channels == 1 and channels > 1:
        raise InputError(f"there are {channels} channels and a recogniser takes one; choose channels mix or beamform")


def enhance_for_asr(
    audio: Any,
    rate: int = RATE,
    model: Model | ModelSource = None,
    *,
    channels: str | None = None,
    max_attenuation: float | None = None,
    order: int | None = None,
    reference: int = 0,
    dereverb: bool = False,
    focus: bool = False,
    latency: float | None = None,
) -> np.ndarray:
    """Audio at any rate -> (samples,) at 16 kHz, with the attenuation limit that suits recognisers.

    Several channels need `channels` "mix" or "beamform". `max_attenuation=math.inf` lifts the limit.
    """
    loaded, x = as_model(or_default(model, channels, dereverb, focus), order, latency), as_samples(audio)
    options = asr_options(channels, max_attenuation, reference, loaded)
    require_one_output(options, x.shape[1] if x.ndim == 2 else 1, loaded.channels)
    y = enhance(x, rate, loaded, **vars(options)).reshape(-1, 1)
    return (y if rate == RATE else Resampler(check_rate(rate), RATE, 1).push(y, True))[:, 0]
