"""Fixed scenes of a distant talker, hard enough that the raw first channel has a Task-Metric of about 0.4."""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from numpy.random import Generator
from scipy import signal

from benchmarks.data import Utterance, add_data, load_data, pool
from taer_brain.audio.reading import load
from taer_brain.simulation.augment import from_db, rms
from taer_brain.simulation.distant import Distant
from taer_brain.simulation.microphones import ambisonic, spaced

RT60, DISTANCE, SNR_DB = (0.4, 1.2), (1, 5), (-5, 10)


def add_rooms(parser: ArgumentParser, count: int) -> None:
    add_data(parser, count, (3, 10))
    parser.add_argument("--microphones", type=int, help="so many on a circle of 6 to 20 cm, in place of B-format")


def load_rooms(options: Namespace) -> tuple[list[Utterance], Distant]:
    utterances, noise = load_data(options)
    build = partial(spaced, options.microphones) if options.microphones else ambisonic
    return utterances, Distant(pool(options.speech), noise, RT60, DISTANCE, SNR_DB, quiet_share=0, build=build)


class Measured:
    """Ambisonic room responses and background recordings that someone made, of which the first order is used."""

    def __init__(self, responses: Sequence[Path], backgrounds: Sequence[Path]) -> None:
        self.responses, self.backgrounds = ([load(path)[:, :4] for path in paths] for paths in (responses, backgrounds))

    def mix(self, dry: np.ndarray, rng: Generator) -> np.ndarray:
        response, background = (own[rng.integers(len(own))] for own in (self.responses, self.backgrounds))
        arrival = np.abs(response[:, 0]).argmax()
        heard = signal.fftconvolve(dry[:, None], response, axes=0)[arrival:][: len(dry)]
        noise = background.take(rng.integers(len(background)) + np.arange(len(dry)), 0, mode="wrap")
        return heard + noise * (rms(heard[:, 0]) / rms(noise[:, 0]) / from_db(rng.uniform(*SNR_DB)))
