"""WER against true transcripts without and with the front end: in noise, on calls, in measured rooms and clean.

Each transcript is kept on disk, so a repeated or interrupted run computes only what is missing.
"""

import hashlib
import io
import json
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import soundfile as sf
from scipy import signal

from benchmarks.data import Utterance, add_data, in_a_room, load_data, mix
from benchmarks.recognition import Recogniser, add_recognisers
from taer_brain import enhance_for_asr
from taer_brain.audio.reading import find_audio, resample
from taer_brain.data.pool import Pool
from taer_brain.evaluation.asr import CHALLENGE_MODEL
from taer_brain.evaluation.results import markdown
from taer_brain.evaluation.trial import LIMITS_DB, Trial
from taer_brain.framing import RATE
from taer_brain.runtime import load_model
from taer_brain.runtime.signals import ASR_MAX_ATTENUATION
from taer_brain.simulation.draws import generator
from taer_brain.storage.sources import DEFAULT_MODEL, DRY_MODEL, OFFLINE_MODEL, WEIGHTS_FILE, locate

SNR_DB = {"noise": (-5, 3), "calls": (5, 15), "rooms": (15, 25)}
CONDITIONS = (*SNR_DB, "clean")
CALL_RATE, CALL_BAND_HZ = 8000, (300, 3400)

Setting = dict[str, Any]  # arguments of `enhance_for_asr`
_model = cache(load_model)


def through_a_telephone(x: np.ndarray) -> np.ndarray:
    """At 8 kHz, in the telephone band and through G.711."""
    band = signal.butter(4, CALL_BAND_HZ, "bandpass", fs=CALL_RATE, output="sos")
    narrow = signal.sosfilt(band, resample(x, RATE, CALL_RATE))
    line = io.BytesIO()
    sf.write(line, narrow * (0.5 / np.abs(narrow).max()), CALL_RATE, "ULAW", format="WAV")
    line.seek(0)
    return sf.read(line, dtype="float32")[0]


def record(
    utterance: Utterance, condition: str, noise: Pool, rooms: Sequence[Path], snr_db: Sequence[float] | None
) -> np.ndarray:
    """At 8 kHz for a call, and otherwise at 16."""
    name, speech, _ = utterance
    if condition == "clean":
        return speech
    rng = generator(1, name, 0, 0)
    if condition == "rooms":
        speech = in_a_room(speech, rooms[int(rng.integers(len(rooms)))])
    low, high = snr_db or SNR_DB[condition]
    noisy = mix(name, speech, noise, rng.uniform(low, high)).astype(np.float32)
    return through_a_telephone(noisy) if condition == "calls" else noisy


def settings(options: Namespace) -> list[Setting]:
    default = {"model": options.model or OFFLINE_MODEL, "max_attenuation": ASR_MAX_ATTENUATION}
    changes = options.settings or [{}]
    if options.validate:
        models = dict.fromkeys([default["model"], DEFAULT_MODEL, DRY_MODEL])
        changes = [{"model": model, "max_attenuation": limit} for model in models for limit in LIMITS_DB]
        changes += options.settings
    return [default | change for change in changes]


def hear(recogniser: Recogniser, signals: Sequence[np.ndarray], rate: int, setting: Setting | None) -> list[str]:
    if setting is None:
        return [recogniser.hear(resample(x, rate)) for x in signals]
    source = locate(setting["model"])
    weights = hashlib.sha256((source / WEIGHTS_FILE if source.is_dir() else source).read_bytes()).hexdigest()
    arguments = {name: value for name, value in sorted(setting.items()) if name != "model"}
    front_end = partial(enhance_for_asr, rate=rate, model=_model(source), **arguments)
    return [recogniser.hear(x, f"{weights} {arguments}", front_end) for x in signals]


def run_cell(
    recogniser: Recogniser, signals: Sequence[np.ndarray], rate: int, texts: Sequence[str], tried: Sequence[Setting]
) -> tuple[int, Trial]:
    """The number of words, and the outcome."""

    def errors(setting: Setting | None) -> list[int]:
        pairs = zip(texts, hear(recogniser, signals, rate, setting), strict=True)
        return [recogniser.transcriber.errors(*pair).word_errors for pair in pairs]

    words = [recogniser.transcriber.errors(text, "").words for text in texts]
    return sum(words), Trial(words, errors(None), {" ".join(map(str, own.values())): errors(own) for own in tried})


def main(arguments: Sequence[str] | None = None) -> None:
    parser = ArgumentParser(description=__doc__)
    add_data(parser, 72, (8, 15))
    add_recognisers(parser, [CHALLENGE_MODEL, "openai/whisper-base", "openai/whisper-small"])
    parser.add_argument("--conditions", nargs="+", choices=CONDITIONS, default=CONDITIONS)
    parser.add_argument("--rooms", type=Path, help="a folder of measured room responses")
    parser.add_argument("--snr", type=float, nargs=2, metavar="DB", help="a range, in place of each condition's own")
    parser.add_argument("--validate", action="store_true", help="try each model at each limit, and name the best")
    parser.add_argument(
        "--settings",
        nargs="+",
        type=partial(json.loads, parse_int=float),
        default=[],
        help='changes to the defaults of enhance_for_asr, such as {"max_attenuation": 18}',
    )
    options = parser.parse_args(arguments)
    rooms = find_audio(options.rooms) if options.rooms else []
    if "rooms" in options.conditions and not rooms:
        parser.error("the condition rooms needs --rooms, a folder of room responses; or choose other --conditions")
    utterances, noise = load_data(options)
    texts = [utterance.text for utterance in utterances]
    recognisers = (Recogniser(name, options.device, options.dtype) for name in options.recognisers)
    for recogniser, condition in product(recognisers, options.conditions):
        signals = [record(utterance, condition, noise, rooms, options.snr) for utterance in utterances]
        rate = CALL_RATE if condition == "calls" else RATE
        words, trial = run_cell(recogniser, signals, rate, texts, settings(options))
        print(f"\n{recogniser.name}, {condition}: {len(texts)} utterances, {words} words\n")
        print(markdown(trial.rows()), flush=True)
        if options.validate:
            print(f"\n{trial.verdict()}", flush=True)


if __name__ == "__main__":
    main()
