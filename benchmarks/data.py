"""Fixed utterances and mixtures, from a folder of LibriSpeech and a folder of noise."""

from argparse import ArgumentParser, Namespace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
from scipy import signal

from taer_brain.audio.reading import find_audio, load
from taer_brain.corpora.splits import fixed_choice
from taer_brain.data.clips import Clip, index
from taer_brain.data.pool import Pool
from taer_brain.framing import RATE
from taer_brain.simulation.augment import from_db, rms, unit
from taer_brain.simulation.draws import generator
from taer_brain.simulation.rooms.responses import from_onset
from taer_brain.text.transcripts import read_transcripts


class Utterance(NamedTuple):
    name: str
    clean: np.ndarray
    text: str


def add_data(parser: ArgumentParser, count: int, seconds: tuple[float, float]) -> None:
    parser.add_argument("speech", type=Path, help="LibriSpeech files of speakers that training did not use")
    parser.add_argument("noise", type=Path, help="noises that training did not use")
    parser.add_argument("--count", type=int, default=count, help="utterances (%(default)s)")
    parser.add_argument("--seconds", type=float, nargs=2, default=seconds, help="their lengths %(default)s")
    parser.add_argument("--model", help="default: the shipped one")


@cache
def _clips(folder: Path) -> list[Clip]:
    with TemporaryDirectory() as scratch:
        return index(find_audio(folder), Path(scratch))


def pool(folder: Path) -> Pool:
    return Pool(_clips(folder), folder.name)


def load_data(options: Namespace) -> tuple[list[Utterance], Pool]:
    speech = _clips(options.speech)
    fitting = {clip.name: clip for clip in speech if options.seconds[0] <= clip.samples / RATE <= options.seconds[1]}
    names, texts = sorted(fixed_choice(fitting, options.count)), read_transcripts(options.speech)
    return [Utterance(name, fitting[name].read()[:, 0], texts[name]) for name in names], pool(options.noise)


def mix(name: str, speech: np.ndarray, noise: Pool, snr_db: float) -> np.ndarray:
    """An utterance meets the same noise at every SNR. An infinite SNR leaves it clean."""
    return speech + unit(noise.segment(generator(0, name, 0, 0), len(speech))) * (rms(speech) / from_db(snr_db))


def snr_in_turn(number: int) -> int:
    """Successive utterances get 0, 5, 10 and 15 dB."""
    return 5 * (number % 4)


def in_a_room(speech: np.ndarray, response_file: Path) -> np.ndarray:
    """As the first microphone of a measured response hears it, at the same level. The direct sound is not delayed."""
    heard = signal.fftconvolve(speech, from_onset(load(response_file)[:, 0], RATE))[: len(speech)]
    return heard * (rms(speech) / rms(heard))
