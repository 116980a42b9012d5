"""Each feature of cleaning, and how each Python interface is asked for it. `benchmarks.speed --features` times them."""

import inspect
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import soundfile as sf

from taer_brain.framing import RATE
from taer_brain.runtime import enhance_file
from taer_brain.storage.sources import or_default

INTERFACES = ("runtime", "TaErEnhancer", "FrontEnd")
UTTERANCE = 12 * RATE  # a front end gets a long recording in such pieces, as its recogniser does


class Feature(NamedTuple):
    options: dict[str, Any]
    rate: int = RATE
    channels: int = 1

    @property
    def flags(self) -> list[str]:
        words = {f"--{key.replace('_', '-')}": value for key, value in self.options.items()}
        return [flag if value is True else f"{flag}={value}" for flag, value in words.items()]


FEATURES = {
    "The default": Feature({}),
    "48 kHz": Feature({}, 48000),
    "22.05 kHz, which is resampled": Feature({}, 22050),
    "taerband": Feature({"model": "taerband"}),
    "taer": Feature({"model": "taer"}),
    "taerlite": Feature({"model": "taerlite"}),
    "Order 0": Feature({"order": 0}),
    "Without echo": Feature({"dereverb": True}),
    "taerband at 40 ms": Feature({"model": "taerband", "order": 4}),
    "The nearest voice": Feature({"focus": True}),
    "An attenuation limit": Feature({"max_attenuation": 12}),
    "A loudness": Feature({"loudness": -16}),
    "Stereo, linked": Feature({"channels": "linked"}, channels=2),
    "Stereo, each": Feature({"channels": "each"}, channels=2),
    "Stereo, mixed": Feature({"channels": "mix"}, channels=2),
    "An array of 4": Feature({"channels": "beamform"}, channels=4),
    "The same, with a second pass": Feature({"channels": "beamform", "second_pass": True}, channels=4),
}


def cpu_seconds(call: Callable[[], object]) -> float:
    start = time.process_time()
    call()
    return time.process_time() - start


def times(feature: Feature, source: Path, target: Path) -> Iterator[float | None]:
    """For each of INTERFACES, with the loading of its model. None where it lacks the feature."""
    import torch

    from taer_brain import FrontEnd, TaErEnhancer
    from taer_brain.runtime.loading import _shipped

    torch.set_num_threads(1)
    options = feature.options

    def through_enhancer() -> None:
        rest = dict(options)
        model = or_default(
            rest.pop("model", None), rest.get("channels"), rest.pop("dereverb", False), rest.pop("focus", False)
        )
        TaErEnhancer.from_hparams(model).enhance_file(source, target, **rest)

    def through_front_end() -> None:
        front_end, x = FrontEnd(**options), sf.read(source, dtype="float32")[0]
        for piece in np.split(x, range(UTTERANCE, len(x), UTTERANCE)):
            front_end(torch.from_numpy(piece)[None])

    _shipped.cache_clear()
    yield cpu_seconds(partial(enhance_file, source, target, **options))
    yield cpu_seconds(through_enhancer)
    known = set(options) <= set(inspect.signature(FrontEnd).parameters)
    fits = known and feature.rate == RATE and options.get("channels") not in ("linked", "each")
    yield cpu_seconds(through_front_end) if fits else None
