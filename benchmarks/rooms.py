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
from taer_brain.simulation.rooms.distant import Distant
from taer_brain.simulation.rooms.microphones import ambisonic, spaced
from taer_brain.simulation.settings import DistantSettings

HARD = DistantSettings(rt60_range=(0.4, 1.2), distance_range=(1, 5), snr_db_range=(-5, 10), quiet_share=0)


def add_rooms(parser: ArgumentParser, count: int) -> None:
    add_data(parser, count, (3, 10))
    parser.add_argument("--microphones", type=int, help="so many on a circle of 6 to 20 cm, in place of B-format")


def load_rooms(options: Namespace) -> tuple[list[Utterance], Distant]:
    utterances, noise = load_data(options)
    build = partial(spaced, options.microphones) if options.microphones else ambisonic
    return utterances, Distant(pool(options.speech), noise, HARD, build)


class Measured:
    """Ambisonic room responses and background recordings that someone made, of which the first order is used."""

    def __init__(self, responses: Sequence[Path], backgrounds: Sequence[Path]) -> None:
        self.responses, self.backgrounds = ([load(path)[:, :4] for path in paths] for paths in (responses, backgrounds))

    def mix(self, dry: np.ndarray, rng: Generator) -> np.ndarray:
        response, background = (own[rng.integers(len(own))] for own in (self.responses, self.backgrounds))
        arrival = np.abs(response[:, 0]).argmax()
        heard = signal.fftconvolve(dry[:, None], response, axes=0)[arrival:][: len(dry)]
        noise = background.take(rng.integers(len(background)) + np.arange(len(dry)), 0, mode="wrap")
        return heard + noise * (rms(heard[:, 0]) / rms(noise[:, 0]) / from_db(rng.uniform(*HARD.snr_db_range)))
